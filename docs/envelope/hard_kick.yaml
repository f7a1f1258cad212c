description: run_jump with a kick that is too hard for some seeds.
duration: 6.0
commands:
  - {time: 0.0, gait: bound, vx: 2.0}
  - {time: 2.5, jump: 0.35}
pushes:
  - {time: [1.9, 2.9], speed: 2.0, direction: side}
expect: {flight_time: 0.32, jump_speed: 1.8, tracking: end}
