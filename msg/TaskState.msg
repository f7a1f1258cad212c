# The state of a task's robot. The stamp is the time of the measurement.
std_msgs/Header header

float64[] state     # the task's states, in the order in which it declares them
float64[] learnt    # what the low-level node has learnt of the model; only on `estimate`
