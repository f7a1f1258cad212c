"""Which nodes run, with which parameters. The launch files and `msddp-mpc run` both read this."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from msddp_mpc.ros.nodes.names import DELAYED_POLICY
from msddp_mpc.settings.config import Config

# The matrices are tiny: BLAS threads would only spin on cores that other nodes need.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_NO_CWD = {"PYTHONSAFEPATH": "1"}  # or a user's script there could pass for a library
MUJOCO = "mujoco_bridge"
SIMULATOR = "task_simulator"
ONBOARD_PRIORITY = 40  # below the kernel's interrupt threads and ros2_control
DRIVERS = {
    "ros2_control": "ros2_control_bridge",
    "unitree": "unitree_driver",
    "cheetah": "cheetah_driver",
}
# In this order: the low-level law then has its joint sample by the time the estimate comes.
_ONBOARD = (MUJOCO, *DRIVERS.values(), "low_level", "estimator")
# These could connect a simulation to a robot, whatever the discovery range.
FAR_REACHING_VARIABLES = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
)


@dataclass(frozen=True)
class NodeSpec:
    """A process that runs one of the nodes in `host.NODES`, or else those in `hosted`."""

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    remappings: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=lambda: _ONE_THREAD | _NO_CWD)
    hosted: tuple[str, ...] = ()

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.hosted or (self.name,)

    def given(self, **parameters: Any) -> "NodeSpec":
        """A copy with more parameters."""
        return replace(self, parameters={**self.parameters, **parameters})

    def remapped(self, names: Mapping[str, str]) -> "NodeSpec":
        """A copy with more remappings."""
        return replace(self, remappings={**self.remappings, **names})

    def program(self) -> list[str]:
        """Its command line, up to ROS's arguments."""
        return [sys.executable, "-m", "msddp_mpc.ros.launching.host", *self.nodes]

    def command(self, namespace: str = "") -> list[str]:
        """Its command line. Values go as JSON, so that ROS reads text as text."""
        words = [*self.program(), "--ros-args"]
        remappings = dict(self.remappings)
        if namespace.strip("/"):
            remappings |= {
                "__ns": f"/{namespace.strip('/')}",
                "/tf": "tf",
                "/tf_static": "tf_static",
            }
        for old, new in remappings.items():
            words += ["-r", f"{old}:={new}"]
        for name, value in self.parameters.items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def parameter_file(folder: Path, name: str, parameters: Mapping[str, Any]) -> str:
    """Write parameters to a file as JSON, whose quotes keep ROS from reinterpreting text."""
    path = folder / f"{name}.yaml"
    path.write_text(
        json.dumps({"/**": {"ros__parameters": dict(parameters)}}, ensure_ascii=False), "utf-8"
    )
    return str(path)


def controller_nodes(config: Config, common: Mapping[str, Any]) -> list[NodeSpec]:
    """The controller's nodes. `common` holds the parameters that all get, such as `robot`."""
    estimator = ["estimator"] if config.estimator.source == "sensors" else []
    return [NodeSpec(name, common) for name in ("mpc", "low_level", *estimator)]


def driver_nodes(
    driver: str, config: Config, common: Mapping[str, Any], **own: Any
) -> list[NodeSpec]:
    """The controller's nodes, then one of `DRIVERS` with its `own` parameters."""
    return [*controller_nodes(config, common), NodeSpec(DRIVERS[driver], {**common, **own})]


def share_a_process(nodes: list[NodeSpec]) -> list[NodeSpec]:
    """Put the nodes between sensor and motor in one process, `onboard`.

    A simulator that must not wait for them keeps its own, as a robot does.
    """
    # A command comes after its estimate here, so the simulator need not listen for both.
    nodes = [node.given(await_odom=False) if node.name == MUJOCO else node for node in nodes]
    joining = {node.name: node for node in nodes if node.parameters.get("wait", True)}
    members = [joining[name] for name in _ONBOARD if name in joining]
    onboard = NodeSpec("onboard", hosted=tuple(node.name for node in members))
    for node in members:
        onboard = onboard.given(**node.parameters).remapped(node.remappings)
    return [*(node for node in nodes if node not in members), *([onboard] if members else [])]


def mujoco_nodes(
    config: Config,
    common: Mapping[str, Any],
    bridge: Mapping[str, Any],
    delays_policy: bool = False,
    record: str = "",
) -> list[NodeSpec]:
    """The MuJoCo bridge with its own parameters, then the controller, then any recorder."""
    common = {**common, "use_sim_time": True}
    nodes = controller_nodes(config, common)
    if record:
        nodes.append(NodeSpec("recorder", {**common, "folder": record}))
    names = [node.name for node in nodes]
    nodes.insert(0, NodeSpec(MUJOCO, {**common, "await_nodes": names, **bridge}))
    # Each namespace has a simulator, and so a clock, of its own.
    table = {node.name: node.remapped({"/clock": "clock"}) for node in nodes}
    standing = bridge.get("start", "standing") == "standing"
    table["low_level"] = table["low_level"].given(start_standing=standing)
    if not bridge.get("wait", True):
        for name in table.keys() & _ONBOARD:
            table[name] = table[name].given(realtime_priority=ONBOARD_PRIORITY + (name == MUJOCO))
    if delays_policy:
        table["low_level"] = table["low_level"].remapped({"low_level:policy": DELAYED_POLICY})
    return list(table.values())


def task_nodes(
    common: Mapping[str, Any], simulator: Mapping[str, Any] | None = None, record: str = ""
) -> list[NodeSpec]:
    """A task's MPC and low-level law. With its parameters, the simulator too; then any recorder."""
    if simulator is not None:
        common = {**common, "use_sim_time": True}
    nodes = [NodeSpec("task_mpc", common), NodeSpec("task_low_level", common)]
    if simulator is not None:
        awaited = ["mpc", "low_level", *["recorder"] * bool(record)]
        nodes.append(NodeSpec(SIMULATOR, {**common, "await_nodes": awaited, **simulator}))
    return nodes + [NodeSpec("task_recorder", {**common, "folder": record})] * bool(record)
