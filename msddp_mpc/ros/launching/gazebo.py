"""What sim.launch.py starts for Gazebo, beside our own nodes."""

import json
import os
from pathlib import Path
from typing import Any

from msddp_mpc.paths import data_path
from msddp_mpc.robot import Robot
from msddp_mpc.ros.bridges.gazebo import controller_urdf, controllers, description, spawn_height
from msddp_mpc.ros.launching.graph import parameter_file

PACKAGES = (
    "ros_gz_sim",
    "ros_gz_bridge",
    "gz_ros2_control",
    "controller_manager",
    "forward_command_controller",
    "joint_state_broadcaster",
    "robot_state_publisher",
)
_PLUGIN_PATH = "GZ_SIM_SYSTEM_PLUGIN_PATH"


def environment(folder: Path) -> dict[str, str]:
    """Gazebo's variables: our plugin path, and a partition that no other launch shares."""
    paths = (os.environ.get(name, "") for name in (_PLUGIN_PATH, "LD_LIBRARY_PATH"))
    return {
        "GZ_PARTITION": os.environ.get("GZ_PARTITION") or folder.name,
        _PLUGIN_PATH: os.pathsep.join(filter(None, paths)),
    }


def robot_file(robot: Robot, folder: Path) -> str:
    """Write a robot file that has rotors as in Gazebo. With armature, the legs would ring."""
    (folder / "robot.urdf").write_text(controller_urdf(robot), encoding="utf-8")
    content = {"urdf": "robot.urdf", "config": dict(robot.config_overrides)}
    (folder / "robot.yaml").write_text(json.dumps(content, ensure_ascii=False), encoding="utf-8")
    return str(folder / "robot.yaml")


def rows(
    robot: Robot, folder: Path, namespace: str, viewer: bool, gives_odom: bool
) -> list[dict[str, Any]]:
    """The processes that run Gazebo and spawn the robot. `gives_odom`: its truth is `odom`."""
    controllers_file = folder / "controllers.yaml"
    controllers_file.write_text(controllers(robot), encoding="utf-8")
    parameters = {
        "use_sim_time": True,
        "robot_description": description(robot, controllers_file, namespace),
    }
    spawn = ["-topic", "robot_description", "-name", "quadruped"]
    load = ["joint_state_broadcaster", "effort_controller", "--param-file", str(controllers_file)]
    world = str(data_path("config/gazebo/world.sdf"))
    nodes: list[dict[str, Any]] = [
        {
            "package": "robot_state_publisher",
            "executable": "robot_state_publisher",
            "parameters": [parameter_file(folder, "robot_state_publisher", parameters)],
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
    # Not through gz_sim.launch.py, whose shell takes launch's signals and leaves Gazebo running.
    command = ["gz", "sim", "-r", *([] if viewer else ["-s"]), world]
    return [
        {"cmd": command, "name": "gazebo", "ends_launch": "always"},
        *(node | {"ends_launch": "on_failure"} for node in nodes),
    ]
