# Multiple shooting with second-order dynamics: the paper's method, and the default.
solver:
  order: 2
  segments: 0
  rollout: nonlinear
  merit: adaptive
  merit_weight: 10.0
  expected_change: exact
