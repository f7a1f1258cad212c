description: Roll, pitch, turn and lower the trunk, then walk crouched.
duration: 9.0
commands:
  - {time: 0.5, roll: 0.3}
  - {time: 1.5, roll: 0.0, pitch: -0.3}
  - {time: 2.5, pitch: 0.0, yaw: 0.3}
  - {time: 3.5, yaw: 0.0, height: -0.08}
  - {time: 4.5, vx: 0.5}
  - {time: 7.0, height: 0.0}
expect: {tracking: end}
