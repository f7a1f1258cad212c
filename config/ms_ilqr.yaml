# Multiple shooting with first-order dynamics.
solver:
  order: 1
  segments: 0
  rollout: nonlinear
  merit: adaptive
  merit_weight: 10.0
  expected_change: exact
