# Something that changed a node's controller between two steps. Recordings need these to replay.

builtin_interfaces/Time stamp   # of the newest measurement that the node had seen
string node                     # mpc, low_level or estimator
uint32 step                     # the node's first step after the event
string kind
string data                     # a JSON object, whose keys depend on the kind:

string START=start              # format_version, config (dotted keys), robot, urdf; mode in low_level
string PARAMETERS=parameters    # the dotted keys that changed, with their new values
string GAIT=gait                # name
string JUMP=jump                # flight_time
string REQUEST=request          # name: stand_up, lie_down, stop or release
string FAILURE=failure          # cycle `step` gave no policy: reason, state_ns, joints_ns, velocity_command, engaged
