# Single shooting with second-order dynamics: classical DDP.
solver:
  order: 2
  segments: 1
  rollout: nonlinear
  merit: cost
  merit_weight: 10.0
  expected_change: exact
