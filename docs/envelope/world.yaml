description: Trot at 0.5 m/s. Vary a key of the world.
duration: 5.0
commands:
  - {time: 0.0, gait: trot, vx: 0.5}
expect: {tracking: end, feet_only: false}
