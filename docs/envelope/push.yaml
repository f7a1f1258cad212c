description: A push from any side, at any phase of the trot. Vary pushes.speed.
duration: 4.5
commands:
  - {time: 0.0, gait: trot, vx: 0.5}
pushes:
  - {time: [1.0, 1.32], speed: 1.0, direction: any}
expect: {tracking: end, feet_only: false}
