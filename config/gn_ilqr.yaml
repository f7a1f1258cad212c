# Gauss-Newton multiple shooting: hybrid roll-out, and any decrease of a constant merit.
solver:
  order: 1
  segments: 0
  rollout: hybrid
  merit: constant
  merit_weight: 10000.0
  expected_change: simple
