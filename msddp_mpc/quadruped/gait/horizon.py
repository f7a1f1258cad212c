"""The grid of knots that every model plans on."""

STEP_S = 0.01
HORIZON = 50
POLICY_KNOTS = 18  # enough for a gap of 100 ms between late policies at 50 Hz
