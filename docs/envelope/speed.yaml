description: Trot at one speed. Vary commands.vx.
duration: 6.0
commands:
  - {time: 0.0, gait: trot, vx: 1.0}
expect: {tracking: all}
