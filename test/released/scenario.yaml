description: Trot, take a push and jump.
duration: 4
commands:
  - {time: 0, gait: trot, vx: 0.5, vy: 0, yaw_rate: 0.1}
  - {time: 2, jump: 0.3}
pushes:
  - {time: [1, 1.5], speed: 0.5, direction: any}
  - {time: 3, velocity: [0, 0.4, 0]}
world: {friction: 0.7, payload: 1, slope_deg: 5, start_yaw: 1, policy_delay: 0.01, step_height: 0.04, step_distance: 1}
expect: {feet_only: false, flight_time: 0.25, jump_speed: 0.2, tracking: end, tolerance: 0.1, relative_tolerance: 0.1, drift: 0.1}
