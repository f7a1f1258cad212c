description: Two rooms with a door, a table and stairs. Steer by the viewer's keys, or by cmd_vel.
duration: 1
endless: true
world: {scene: indoor}
depth_sensor: {frame: camera}
lidar: {points: 6000}
