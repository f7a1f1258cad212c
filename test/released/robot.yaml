urdf: mini_cheetah
forward: x
up: z
knees: backward
stand_height: 0.28
mass: 10
joints:
  "*_knee_joint": {effort: 24, velocity: 25, armature: 0.006, damping: 0.02, friction: 0.1}
links:
  base_link: {com: [0.01, 0, 0]}
config:
  weights: {roll: 7}
