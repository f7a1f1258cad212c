"""What the launch files do, apart from declaring their arguments."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from msddp_mpc.control import settings
from msddp_mpc.control.config import Config
from msddp_mpc.errors import InputError
from msddp_mpc.paths import data_path
from msddp_mpc.robot import Robot, load_robot
from msddp_mpc.ros.launching import graph
from msddp_mpc.sim.scenario import load_scenario

Arguments = Mapping[str, str]

ROBOT_MPC_RATE_HZ = 100.0
_BOOLEAN = ("false", "true", "False", "True")


@dataclass(frozen=True)
class Argument:
    """A launch argument."""

    name: str
    default: str
    description: str
    choices: tuple[str, ...] | None = None


_SHARED = (
    Argument("robot", "mini_cheetah", "A robot's name, or a URDF or robot file"),
    Argument("variant", "", f"{', '.join(settings.VARIANTS)}, or your own YAML file"),
    Argument("config", "", "A YAML file of parameters"),
    Argument("namespace", "", "For every node, topic and service"),
    Argument("rviz", "false", "Open RViz", _BOOLEAN),
    Argument("enable_stamped_cmd_vel", "false", "cmd_vel is a TwistStamped", _BOOLEAN),
)
SIM_ARGUMENTS = (
    Argument("simulator", "mujoco", "The simulator", ("mujoco", "gazebo")),
    Argument("scenario", "", "A scenario's name or file (MuJoCo). Without one, follow cmd_vel"),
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
        ("ros2_control", "topics"),
    ),
    Argument("controller", "effort_controller", "The ForwardCommandController that takes efforts"),
    Argument("use_sim_time", "false", "Stamp diagnostics by /clock", _BOOLEAN),
    *_SHARED,
)


def _is_on(arguments: Arguments, name: str) -> bool:
    return arguments[name].lower() == "true"


def _load(arguments: Arguments) -> tuple[Robot, Config, dict[str, Any]]:
    """Checks the files before any node starts. The last result is every node's parameters."""
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", arguments["namespace"], re.ASCII):
        raise InputError(
            f"namespace is {arguments['namespace']!r}: use letters, digits and underscores, "
            "with no digit first"
        )
    robot = load_robot(arguments["robot"])
    config = settings.load_config(arguments["variant"], arguments["config"] or None, robot=robot)
    common: dict[str, Any] = {name: arguments[name] for name in ("robot", "variant", "config")}
    common["enable_stamped_cmd_vel"] = _is_on(arguments, "enable_stamped_cmd_vel")
    return robot, config, common


def sim_nodes(arguments: Arguments) -> list[graph.NodeSpec]:
    """Our nodes in sim.launch.py."""
    _, config, common = _load(arguments)
    if arguments["simulator"] == "gazebo":
        if arguments["scenario"]:
            raise InputError("scenario needs simulator:=mujoco; in Gazebo, publish cmd_vel")
        return graph.ros2_control_nodes(config, common | {"use_sim_time": True})
    name = arguments["scenario"]
    delays_policy = bool(name and load_scenario(name).world.policy_delay)
    bridge = {"scenario": name, "viewer": _is_on(arguments, "viewer")}
    return graph.mujoco_nodes(config, common, bridge, delays_policy)


def robot_nodes(arguments: Arguments) -> list[graph.NodeSpec]:
    """Our nodes in robot.launch.py."""
    robot, config, common = _load(arguments)
    common["use_sim_time"] = _is_on(arguments, "use_sim_time")
    layers = settings.layers(arguments["variant"], arguments["config"] or None, robot=robot)
    if not any("mpc.rate_hz" in values for _, values in layers):
        common["mpc.rate_hz"] = ROBOT_MPC_RATE_HZ
    if arguments["driver"] == "ros2_control":
        nodes = graph.ros2_control_nodes(config, common, controller=arguments["controller"])
    else:
        nodes = graph.controller_nodes(config, common)
    mpc, *onboard = nodes
    return {"all": nodes, "onboard": onboard, "mpc": [_remote(mpc)]}[arguments["nodes"]]


def _remote(node: graph.NodeSpec) -> graph.NodeSpec:
    """Set up for a lossy link, unless the user has Fast DDS profiles of their own."""
    if any(name.endswith("_DEFAULT_PROFILES_FILE") for name in os.environ):
        return node
    profile = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(data_path("config/fastdds_remote.xml"))}
    return replace(node, environment={**node.environment, **profile})


def sim_actions(arguments: Arguments) -> list[Any]:
    """All that sim.launch.py starts."""
    from launch.actions import SetEnvironmentVariable, UnsetEnvironmentVariable

    nodes = sim_nodes(arguments)
    in_gazebo = arguments["simulator"] == "gazebo"
    actions = [
        SetEnvironmentVariable("ROS_AUTOMATIC_DISCOVERY_RANGE", arguments["discovery_range"])
    ]
    if arguments["discovery_range"] == "LOCALHOST":
        actions += map(UnsetEnvironmentVariable, graph.FAR_REACHING_VARIABLES)
    actions += [_process(node, arguments["namespace"]) for node in nodes]
    if in_gazebo:
        from msddp_mpc.ros.launching.gazebo import launch_actions

        robot, config, _ = _load(arguments)
        viewer, gives_odom = _is_on(arguments, "viewer"), config.estimator.source == "odom"
        actions += launch_actions(robot, arguments["namespace"], viewer, gives_odom)
    return [*actions, *_rviz(arguments, nodes[0], describe=not in_gazebo)]


def robot_actions(arguments: Arguments) -> list[Any]:
    """All that robot.launch.py starts. The driver is expected to publish robot_description."""
    nodes = robot_nodes(arguments)
    actions = [_process(node, arguments["namespace"]) for node in nodes]
    return [*actions, *_rviz(arguments, nodes[0], describe=False)]


def _process(node: graph.NodeSpec, namespace: str) -> Any:
    from launch.actions import ExecuteProcess, Shutdown

    return ExecuteProcess(
        cmd=node.command(namespace),
        name=node.name,
        additional_env=dict(node.environment),
        output="screen",
        on_exit=Shutdown(reason="the simulation ended") if node.name == "mujoco_bridge" else None,
    )


def _rviz(arguments: Arguments, beside: graph.NodeSpec, describe: bool) -> list[Any]:
    from launch_ros.actions import Node
    from launch_ros.parameter_descriptions import ParameterValue

    if not _is_on(arguments, "rviz"):
        return []
    time = {"use_sim_time": beside.parameters["use_sim_time"]}
    shared = {
        "namespace": arguments["namespace"] or None,
        "remappings": [("/tf", "tf"), ("/tf_static", "tf_static"), *beside.remappings.items()],
    }
    view = ["-d", str(data_path("resource/view.rviz"))]
    actions = [
        Node(package="rviz2", executable="rviz2", arguments=view, parameters=[time], **shared)
    ]
    if describe:
        urdf = ParameterValue(load_robot(arguments["robot"]).urdf, value_type=str)
        name, parameters = "robot_state_publisher", [time, {"robot_description": urdf}]
        actions.append(Node(package=name, executable=name, parameters=parameters, **shared))
    return actions


def describe(declared: tuple[Argument, ...], actions: Callable[[Arguments], list[Any]]) -> Any:
    """A LaunchDescription that declares these arguments and starts `actions` of their values."""
    from launch.actions import DeclareLaunchArgument, OpaqueFunction

    from launch import LaunchDescription

    declarations = [
        DeclareLaunchArgument(
            a.name, default_value=a.default, description=a.description, choices=a.choices
        )
        for a in declared
    ]
    start = OpaqueFunction(function=lambda context: actions(context.launch_configurations))
    return LaunchDescription([*declarations, start])
