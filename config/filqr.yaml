# Feasibility-driven iLQR, as in Crocoddyl's FDDP: the cost alone judges a step.
solver:
  order: 1
  segments: 0
  rollout: nonlinear
  merit: cost
  merit_weight: 10.0
  expected_change: approximate
