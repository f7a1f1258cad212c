# For motors with a PD loop of their own, if low_level.motor_loop is set. At their own rate they apply
#   feedforward + stiffness (positions - q) + damping (velocities - qd)
# and clip that to their torque limits. Every value is finite and within the robot's limits.

# The stamp is that of the joint sample that this command answers.
std_msgs/Header header

string[] joint_names
float64[12] feedforward         # N m, in the order of joint_names
float64[12] positions           # rad
float64[12] velocities          # rad/s
float64[12] stiffness           # N m/rad
float64[12] damping             # N m s/rad
