"""What sim.launch.py starts for Gazebo, beside our own nodes."""

import atexit
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

import yaml

from msddp_mpc.errors import SetupError
from msddp_mpc.paths import data_path
from msddp_mpc.robot import Robot
from msddp_mpc.ros.bridges.gazebo import controllers, description, spawn_height

PACKAGES = (
    "ros_gz_sim",
    "ros_gz_bridge",
    "gz_ros2_control",
    "controller_manager",
    "forward_command_controller",
    "joint_state_broadcaster",
    "robot_state_publisher",
)


def launch_actions(
    robot: Robot, namespace: str, viewer: bool, gives_odom: bool = False
) -> list[Any]:
    """Gazebo with the robot lying in it. With `gives_odom`, its true state is `odom`."""
    from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
    from launch.actions import IncludeLaunchDescription
    from launch_ros.actions import Node

    if missing := [name for name in PACKAGES if name not in get_packages_with_prefixes()]:
        raise SetupError(f"simulator:=gazebo needs the ROS packages {', '.join(missing)}")
    folder = Path(tempfile.mkdtemp(prefix="msddp_mpc-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    world = shlex.quote(str(data_path("config/gazebo/world.sdf")))  # it passes through a shell
    gazebo = IncludeLaunchDescription(
        f"{get_package_share_directory('ros_gz_sim')}/launch/gz_sim.launch.py",
        launch_arguments=[
            ("gz_args", f"-r {'' if viewer else '-s '}{world}"),
            ("on_exit_shutdown", "true"),
        ],
    )
    table = nodes(robot, folder, namespace, gives_odom)
    return [gazebo, *(Node(namespace=namespace or None, output="screen", **row) for row in table)]


def nodes(robot: Robot, folder: Path, namespace: str, gives_odom: bool) -> list[dict[str, Any]]:
    """The arguments of each launch_ros Node. The files that they read are written to `folder`."""
    controllers_file = folder / "controllers.yaml"
    controllers_file.write_text(controllers(robot), encoding="utf-8")
    urdf = description(robot, controllers_file, namespace)
    # In a file, where launch cannot take any of the user's text for a substitution.
    publisher_file = folder / "state_publisher.yaml"
    parameters = {"use_sim_time": True, "robot_description": urdf}
    publisher_file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
    spawn = ["-topic", "robot_description", "-name", "quadruped"]
    load = ["joint_state_broadcaster", "effort_controller", "--param-file", str(controllers_file)]
    return [
        {
            "package": "robot_state_publisher",
            "executable": "robot_state_publisher",
            "parameters": [str(publisher_file)],
            "remappings": [("/tf", "tf"), ("/tf_static", "tf_static")],
        },
        {
            "package": "ros_gz_sim",
            "executable": "create",
            "arguments": [*spawn, "-z", f"{spawn_height(robot):.3f}"],
        },
        {
            "package": "controller_manager",
            "executable": "spawner",
            "arguments": [*load, "--controller-manager-timeout", "120"],
        },
        {
            "package": "ros_gz_bridge",
            "executable": "parameter_bridge",
            "parameters": [{"config_file": str(data_path("config/gazebo/bridge.yaml"))}],
            "remappings": [("ground_truth/odom", "odom")] if gives_odom else [],
        },
    ]
