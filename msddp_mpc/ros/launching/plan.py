"""Checks a launch's files and says what to start: a request in, a plan out, as JSON."""

import json
import logging
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from msddp_mpc import files
from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.mpc.task_controller import configured
from msddp_mpc.paths import data_path
from msddp_mpc.robot import load_robot
from msddp_mpc.ros.launching import gazebo, graph
from msddp_mpc.ros.launching.arguments import ARGUMENTS
from msddp_mpc.settings import config_files
from msddp_mpc.settings.config import Config, TaskConfig
from msddp_mpc.settings.sources import apply_layers, checked_config, layers
from msddp_mpc.sim.scenarios.scenario import load_scenario
from msddp_mpc.sim.tasks.loop import Trial
from msddp_mpc.sim.tasks.scenario import load_task_scenario
from msddp_mpc.tasks.catalog import load_task

ROBOT_MPC_RATE_HZ = 100.0
_TRUTHS = {"true": True, "True": True, "false": False, "False": False}
_FOR_QUADRUPEDS = ("simulator", "plant", "scene", "rviz", "lcm_url", "enable_stamped_cmd_vel")
Row = dict[str, Any]  # the arguments of launch_ros's Node, or of ExecuteProcess if it has `cmd`


class Launch:
    """Plans a launch. Arguments override a parent file's parameters, and those the config file."""

    def __init__(
        self,
        which: str,
        arguments: Mapping[str, str],
        pushed_namespace: str = "",
        inherited: Sequence[Any] = (),
    ) -> None:
        defaults = {argument.name: argument.default for argument in ARGUMENTS[which]}
        self.which, self.arguments = which, defaults | dict(arguments)
        values = {name: _TRUTHS.get(text, text) for name, text in self.arguments.items()}
        self._given = {k: v for k, v in values.items() if v and self.arguments[k] != defaults[k]}
        self.own_namespace, self.namespace = _namespaces(
            self.arguments["namespace"], pushed_namespace
        )
        self._inherited = _inherited_values(inherited)
        self._file = config_files.ConfigFile()
        if path := self.value("config", ""):
            self._file = config_files.read_config_file(path, self.namespace)
        ours = {
            k: v for k, v in self._inherited.items() if "." in k and config_files.is_meant_for_us(k)
        }
        self.task = self.value("task", "")
        if self.task:
            self._check_task(ours)
            return
        if self.given("tool"):
            raise InputError("tool is given, but that needs task:=arm")
        self.robot = load_robot(self.value("robot", self._file.robot or "mini_cheetah"))
        self._layers = layers(self.value("variant", ""), self._file, robot=self.robot)
        self._layers.append(("the parent launch file's parameters", ours))
        # The gait's file need only be where the MPC is.
        onboard = self.arguments.get("nodes") == "onboard"
        self.config = (
            apply_layers(Config(), self._layers) if onboard else checked_config(self._layers)
        )

    def value(self, name: str, default: Any, node: str = config_files.ANY_NODE) -> Any:
        """What a node will have for one of its read-only parameters."""
        return (self._file.of_node(node) | self._inherited | self._given).get(name, default)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these arguments that are not at their defaults, which must override nothing."""
        return {name: self._given[name] for name in names if name in self._given}

    def nodes(self) -> list[graph.NodeSpec]:
        """The nodes of this package that the launch starts."""
        common = self.given("task", "tool", "robot", "variant", "config", "enable_stamped_cmd_vel")
        if self.task:
            return self._task_nodes(common)
        return self._sim_nodes(common) if self.which == "sim" else self._robot_nodes(common)

    def processes(self) -> list[graph.NodeSpec]:
        """Our nodes, grouped into the processes that run them."""
        nodes = self.nodes()
        return nodes if self.given("separate_processes") else graph.share_a_process(nodes)

    def _check_task(self, inherited: dict[str, Any]) -> None:
        for name in self.given(*_FOR_QUADRUPEDS):
            raise InputError(f"{name} is for a quadruped, but task is {self.task!r}")
        if self.arguments.get("driver") not in (None, "ros2_control", "topics"):
            raise InputError(
                f"driver is {self.arguments['driver']!r}: a task takes ros2_control or topics"
            )
        task = load_task(self.task, self.value("robot", self._file.robot), self.value("tool", ""))
        given = layers(self.value("variant", ""), self._file, schema=TaskConfig)
        config = configured(task, [*given, ("the parent launch file's parameters", inherited)])
        self._has_joints = bool(task.joint_names)
        if self.which == "sim":
            Trial(task, config, load_task_scenario(self.value("scenario", "", "simulator")), 0)

    def _task_nodes(self, common: dict[str, Any]) -> list[graph.NodeSpec]:
        if self.which == "sim":
            own = self.given("scenario", "endless", "viewer")
            return graph.task_nodes(common, own, self._new_recording())
        mpc, low_level = graph.task_nodes(common | self.given("use_sim_time"))
        if self._has_joints and self.arguments["driver"] == "ros2_control":
            low_level = low_level.given(
                controller=self.value("controller", self.arguments["controller"])
            )
        low_level = self._with_priority(low_level)
        choices = {"all": [mpc, low_level], "onboard": [low_level], "mpc": [_remote(mpc)]}
        return choices[self.arguments["nodes"]]

    def _new_recording(self) -> str:
        if record := self.arguments["record"]:
            from msddp_mpc.bags.writer import check_new  # rosbags is slow to import

            check_new(record)
        return record

    def _sim_nodes(self, common: dict[str, Any]) -> list[graph.NodeSpec]:
        in_gazebo, record = self.arguments["simulator"] == "gazebo", self._new_recording()
        if in_gazebo or self.given("rviz"):  # our description is rooted at the trunk
            common["tf_child_frame"] = self.robot.base_link
        if in_gazebo:
            for name in self.given("scenario", "plant", "scene"):
                raise InputError(f"{name} needs simulator:=mujoco; in Gazebo, publish cmd_vel")
            if self.config.low_level.motor_loop:
                raise InputError("low_level.motor_loop is true, but Gazebo takes only efforts")
            common["use_sim_time"] = True
            recorder = [graph.NodeSpec("recorder", common | {"folder": record})] if record else []
            return graph.driver_nodes("ros2_control", self.config, common) + recorder
        name = self.value("scenario", "", graph.MUJOCO)
        scenario = load_scenario(name) if name else None
        delays_policy = bool(scenario and scenario.world.policy_delay)
        bridge = self.given("scenario", "plant", "scene", "endless", "viewer")
        start = scenario.start if scenario else "standing"
        bridge["start"] = self.value("start", start, graph.MUJOCO)
        bridge["wait"] = self.value("wait", True, graph.MUJOCO)
        return graph.mujoco_nodes(self.config, common, bridge, delays_policy, record)

    def _robot_nodes(self, common: dict[str, Any]) -> list[graph.NodeSpec]:
        if self.value("start_standing", False, "low_level"):
            raise InputError("start_standing is true, but a robot must start passive")
        common |= self.given("use_sim_time")
        driver, defaults = self.arguments["driver"], {"mpc.rate_hz": ROBOT_MPC_RATE_HZ}
        if driver in ("unitree", "cheetah"):
            defaults["low_level.motor_loop"] = True
        common |= {
            key: value
            for key, value in defaults.items()
            if not any(key in values for _, values in self._layers)
        }
        if self.given("lcm_url") and driver != "cheetah":
            raise InputError(f"lcm_url is given, but driver is {driver!r}: it needs 'cheetah'")
        if driver in graph.DRIVERS:
            own = self.given("controller", "lcm_url")
            nodes = graph.driver_nodes(driver, self.config, common, **own)
        else:
            nodes = graph.controller_nodes(self.config, common)
        mpc, *onboard = nodes
        onboard = list(map(self._with_priority, onboard))
        choices = {"all": [mpc, *onboard], "onboard": onboard, "mpc": [_remote(mpc)]}
        return choices[self.arguments["nodes"]]

    def _with_priority(self, node: graph.NodeSpec) -> graph.NodeSpec:
        """Give a node real-time priority, unless time is simulated or the user has set any."""
        names = config_files.NODE_PARAMETERS
        is_given = any(self.value("realtime_priority", None, name) is not None for name in names)
        if is_given or self.value("use_sim_time", False):
            return node
        return node.given(realtime_priority=graph.ONBOARD_PRIORITY)

    def plan(self, folder: Path) -> dict[str, Any]:
        """The environment and the processes. The files that those read are written to `folder`."""
        nodes, environment = self.processes(), dict[str, str | None]()
        if in_gazebo := self.arguments.get("simulator") == "gazebo":
            robot_file = gazebo.robot_file(self.robot, folder)
            nodes = [node.given(robot=robot_file) for node in nodes]
        rows = [_row(node, folder) for node in nodes]
        if self.which == "sim":
            environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = self.arguments["discovery_range"]
            if self.arguments["discovery_range"] == "LOCALHOST":
                environment |= dict.fromkeys(graph.FAR_REACHING_VARIABLES)
        if in_gazebo:
            environment |= gazebo.environment(folder)
            gives_odom = self.config.estimator.source == "odom"
            viewer = bool(self.given("viewer"))
            rows += gazebo.rows(self.robot, folder, self.namespace, viewer, gives_odom)
        if self.given("rviz"):
            rows += self._rviz(nodes[0], folder, describe=self.which == "sim" and not in_gazebo)
        for row in (row for row in rows if "cmd" not in row):
            row["namespace"] = self.own_namespace or None
            if self.namespace:  # the robots' frames have the same names
                own_tf = [("/tf", "tf"), ("/tf_static", "tf_static")]
                row["remappings"] = [*row.get("remappings", ()), *own_tf]
        return {"environment": environment, "processes": rows}

    def check_installed(self) -> None:
        """Raise SetupError if Gazebo or RViz is asked for but missing, since both are optional."""
        if self.arguments.get("simulator") == "gazebo":
            _require_packages("simulator:=gazebo", gazebo.PACKAGES)
        if self.given("rviz"):
            _require_packages("rviz:=true", ["rviz2"])

    def _rviz(self, beside: graph.NodeSpec, folder: Path, describe: bool) -> list[Row]:
        """RViz, and with `describe` a robot_state_publisher, which a robot or Gazebo has anyway."""
        time = {"use_sim_time": self.which == "sim" or self.value("use_sim_time", False)}
        programs = [("rviz2", ["-d", str(data_path("resource/view.rviz"))], time)]
        if describe:
            described = time | {"robot_description": self.robot.urdf}
            programs.append(("robot_state_publisher", [], described))
        return [
            {
                "package": name,
                "executable": name,
                "arguments": arguments,
                "parameters": [graph.parameter_file(folder, name, parameters)],
                "remappings": list(beside.remappings.items()),
            }
            for name, arguments, parameters in programs
        ]


def _require_packages(argument: str, names: Sequence[str]) -> None:
    from ament_index_python.packages import get_packages_with_prefixes

    if missing := [name for name in names if name not in get_packages_with_prefixes()]:
        distro = os.environ.get("ROS_DISTRO") or "jazzy"
        debs = " ".join(f"ros-{distro}-{name.replace('_', '-')}" for name in missing)
        raise SetupError(f"{argument} needs ROS packages that are missing: sudo apt install {debs}")


def _namespaces(given: str, pushed: str) -> tuple[str, str]:
    """What to add to a parent's PushRosNamespace, and the outcome, without its first slash."""
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", given, re.ASCII):
        raise InputError(
            f"namespace is {given!r}: use letters, digits and underscores, with no digit first"
        )
    # A parent that pushes its own argument `namespace` also hands it down.
    if not given.strip("/") or f"/{pushed.strip('/')}".endswith(f"/{given.strip('/')}"):
        return "", pushed.strip("/")
    return given.rstrip("/"), (given if given[0] == "/" else f"{pushed}/{given}").strip("/")


def _inherited_values(inherited: Sequence[Any]) -> dict[str, Any]:
    """The parameters that a parent has set with SetParameter or SetParametersFromFile."""
    values: dict[str, Any] = {}
    for entry in inherited:
        if isinstance(entry, str):
            for block in config_files.split_blocks(files.read_yaml(entry), entry)[1]:
                if block.node in (config_files.ANY_NODE, *config_files.NODE_PARAMETERS):
                    values |= block.values
        else:
            name, value = entry
            values[name] = _TRUTHS.get(value, value) if isinstance(value, str) else value
    return values


def _remote(node: graph.NodeSpec) -> graph.NodeSpec:
    """Give a node our Fast DDS profile for lossy links, unless the user has their own."""
    if any(name.endswith("_DEFAULT_PROFILES_FILE") for name in os.environ):
        return node
    profile = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(data_path("config/fastdds_remote.xml"))}
    return replace(node, environment={**node.environment, **profile})


def _row(node: graph.NodeSpec, folder: Path) -> Row:
    python, *arguments = node.program()
    return {
        "executable": python,
        "exec_name": node.name,
        "arguments": arguments,
        "parameters": [graph.parameter_file(folder, node.name, node.parameters)],
        "remappings": list(node.remappings.items()),
        "additional_env": dict(node.environment),
        "ends_launch": "always"
        if {graph.MUJOCO, graph.SIMULATOR} & {*node.nodes}
        else "on_bad_input",
    }


def main() -> None:
    """Answer the request on standard input."""
    logging.disable(logging.WARNING)  # the nodes read the same files, and say the same
    request = json.load(sys.stdin)
    folder = Path(request.pop("folder"))
    try:
        launch = Launch(**request)
        answer = launch.plan(folder)
        launch.check_installed()
    except (InputError, SetupError) as error:
        answer = {"error": str(error)}
    print(json.dumps(answer))


if __name__ == "__main__":
    main()
