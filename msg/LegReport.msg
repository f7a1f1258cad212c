# What the low-level law has learnt of the legs, for the MPC.

float64 foot_mass               # kg that each foot weighs beyond the URDF's figure
float64 saturation              # the share of recent swings' time spent at a torque limit, 0 to 1
