"""The grid of knots that every model plans on."""

STEP_S = 0.01
HORIZON = 50
