# Single shooting with first-order dynamics: classical iLQR.
solver:
  order: 1
  segments: 1
  rollout: nonlinear
  merit: cost
  merit_weight: 10.0
  expected_change: exact
