description: Stand, trot forward, sidestep, turn and stop.
duration: 12.0
commands:
  - {time: 0.0, gait: stand}
  - {time: 0.5, gait: trot, vx: 1.0}
  - {time: 3.5, vx: 0.0, vy: 0.3}
  - {time: 6.0, vx: 0.5, vy: 0.0, yaw_rate: 1.0}
  - {time: 9.0, vx: 0.0, yaw_rate: 0.0, gait: stand}
expect: {tracking: all}
