# What a task's robot is to do now. The stamp is that of the state that this answers.
std_msgs/Header header

float64[] controls  # in the order in which the task declares them; for an arm, its joints' efforts
