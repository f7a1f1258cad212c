description: Climb five stairs of 16 cm, by a depth camera.
duration: 7.5
commands:
  - {time: 0.0, gait: trot, vx: 0.5}
world: {step_height: 0.16, steps: 5, step_angle_deg: 8}
depth_sensor: {}
expect: {feet_only: false, distance: [3.0, 4.0], tracking: end}
