description: Bound up to 2 m/s, take a sideways kick, jump for 0.35 s, land and bound on.
duration: 6.0
commands:
  - {time: 0.0, gait: bound, vx: 2.0}
  - {time: 2.5, jump: 0.35}
pushes:
  - {time: [1.9, 2.9], speed: 0.4, direction: side}
expect: {flight_time: 0.32, jump_speed: 1.8, tracking: end}
