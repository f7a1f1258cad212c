description: A barrel roll from standing, and a trot. It needs --set mpc.model=whole_body.
duration: 5.0
commands:
  - {time: 1.0, barrel_roll: true}
  - {time: 3.0, vx: 0.5}
expect: {flight_time: 0.35, tracking: end}
