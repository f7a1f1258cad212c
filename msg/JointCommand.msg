# Torques for the motors: always finite and within the robot's limits.

# The stamp is that of the joint sample that this command answers.
std_msgs/Header header

string[] joint_names
float64[12] torques             # N m, in the order of joint_names
float64[4] contacts             # how far each foot (FR, FL, HR, HL) can be trusted to be planted, 0 to 1
