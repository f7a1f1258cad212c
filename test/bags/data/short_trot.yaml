# The scenario of the bag beside it; docs/bags.md says how to record that again.
duration: 0.5
commands:
  - {time: 0.0, vx: 0.5, yaw_rate: 0.3}
