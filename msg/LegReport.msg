# What the low-level law has learnt of the legs and the ground, for the MPC.

float64 foot_mass               # kg that each foot weighs beyond the URDF's figure
float64 saturation              # the share of recent swings' time spent at a torque limit, 0 to 1
uint32 strikes                  # how often a swinging foot has hit an edge
