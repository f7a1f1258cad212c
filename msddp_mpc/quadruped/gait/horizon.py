"""The knots that the contact schedule counts in. A plan's grid takes some or all of them."""

STEP_S = 0.01
HORIZON = 50
POLICY_KNOTS = 18  # enough for a gap of 100 ms between late policies at 50 Hz
