"""The launch files' arguments."""

from dataclasses import dataclass

_BOOLEAN = ("false", "true", "False", "True")


@dataclass(frozen=True)
class Argument:
    """A launch argument."""

    name: str
    default: str
    description: str
    choices: tuple[str, ...] | None = None


_SHARED = (
    Argument("task", "", "In place of a quadruped: arm, quadrotor, acrobot or file.py:NAME"),
    Argument("tool", "", "For task:=arm, the link that goes to the target"),
    Argument("robot", "", "A URDF, xacro or robot file. Empty: as in `config`, or mini_cheetah"),
    Argument("variant", "", "A solver variant, such as ms_ilqr, or your own YAML file"),
    Argument("config", "", "A YAML file of parameters"),
    Argument("namespace", "", "For every node, topic and service"),
    Argument("rviz", "false", "Open RViz", _BOOLEAN),
    Argument("enable_stamped_cmd_vel", "false", "cmd_vel is a TwistStamped", _BOOLEAN),
    Argument("separate_processes", "false", "Give each node a process of its own", _BOOLEAN),
)
SIM_ARGUMENTS = (
    Argument("simulator", "mujoco", "The simulator", ("mujoco", "gazebo")),
    Argument("scenario", "", "A scenario's name or file (MuJoCo). Without one, follow cmd_vel"),
    Argument("plant", "", "An MJCF file of the robot, in place of our model (MuJoCo)"),
    Argument("scene", "", "Scenery to walk in, by name or MJCF file (MuJoCo)"),
    Argument("endless", "false", "Go on after the scenario's end", _BOOLEAN),
    Argument("record", "", "A new folder for a rosbag2 of the run"),
    Argument("viewer", "false", "Open the simulator's window", _BOOLEAN),
    Argument(
        "discovery_range", "LOCALHOST", "SUBNET lets other computers in", ("LOCALHOST", "SUBNET")
    ),
    *_SHARED,
)
ROBOT_ARGUMENTS = (
    Argument("nodes", "all", "onboard: all but the MPC. mpc: only that", ("all", "onboard", "mpc")),
    Argument(
        "driver",
        "ros2_control",
        "topics: it takes joint_command itself",
        ("ros2_control", "unitree", "cheetah", "topics"),
    ),
    Argument("controller", "effort_controller", "The ros2_control controller to command"),
    Argument("lcm_url", "", "For driver:=cheetah. Empty: one that stays on this computer"),
    Argument("use_sim_time", "false", "The stamps are a simulator's", _BOOLEAN),
    *_SHARED,
)


ARGUMENTS = {"sim": SIM_ARGUMENTS, "robot": ROBOT_ARGUMENTS}
