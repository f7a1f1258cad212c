# The start of an MPC plan, n knots long. Units are SI; arrays are row-major.
#
# From times[k] on, a stance leg applies torques[k] + gains[k] (state - states[k]). A state is roll,
# pitch, yaw, the centre of mass (world), angular velocity (body) and the velocity of the centre of
# mass (world). Legs are ordered FR, FL, HR, HL, and their joints from the trunk outwards.
#
# With mpc.model whole_body, this holds for swinging legs too, and each 12 of a state below is 36: it
# goes on with the joints' angles and speeds. Its position and velocity are then those of the trunk's
# point where the standing robot has its centre of mass.

# The stamp is that of the state that was solved for; the frame is the world.
std_msgs/Header header

float64[] times                 # (n) counted from the stamp
float64[] states                # (n, 12)
float32[] torques               # (n, 12) feedforward
uint8[] has_gains               # (n, 4) 0 where a leg's gains are zero, as in swing
float32[] gains                 # (m, 3, 12) joint torque per state error, for each 1 in has_gains
float32[] joint_positions       # (n, 12) the angles that torques and gains assume
float64[48] swings              # (4, 2, 6) each leg's next two: take-off, touchdown, foothold xyz, clearance
float64[3] ground_normal_world

float64 cost
float64 defect
float64 cycle_time_s            # wall-clock time from state in to policy out
