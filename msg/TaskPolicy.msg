# The start of a task's plan, n steps long. Arrays are row-major.
#
# In step k, apply controls[k] + gains[k] (state - planned), where `planned` moves along a straight
# line from states[k] to states[k + 1].

# The stamp is that of the state that was solved for, where step 0 begins.
std_msgs/Header header

uint32 steps            # n
float64[] states        # (n + 1, nx)
float64[] controls      # (n, nu) feedforward
float64[] gains         # (n, nu, nx)

float64 step_s
float64 cost
float64 defect
float64 cycle_time_s    # wall-clock time from state in to policy out
