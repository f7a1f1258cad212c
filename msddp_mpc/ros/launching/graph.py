"""Which nodes run, with which parameters. The launch files and `msddp-mpc run` both read this."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from msddp_mpc.control.config import Config
from msddp_mpc.ros.nodes.names import DELAYED_POLICY

MODULES = {
    "estimator": "msddp_mpc.ros.nodes.estimator",
    "low_level": "msddp_mpc.ros.nodes.low_level",
    "mpc": "msddp_mpc.ros.nodes.mpc",
    "recorder": "msddp_mpc.ros.nodes.recorder",
    "mujoco_bridge": "msddp_mpc.ros.bridges.mujoco.node",
    "ros2_control_bridge": "msddp_mpc.ros.bridges.ros2_control",
}
# The matrices are tiny: BLAS threads would only spin on cores that other nodes need.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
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
    """A process that runs one of the nodes in `MODULES`."""

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    remappings: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=lambda: _ONE_THREAD)

    def given(self, **parameters: Any) -> "NodeSpec":
        """A copy with more parameters."""
        return replace(self, parameters={**self.parameters, **parameters})

    def remapped(self, names: Mapping[str, str]) -> "NodeSpec":
        """A copy with more remappings."""
        return replace(self, remappings={**self.remappings, **names})

    def command(self, namespace: str = "") -> list[str]:
        """Its command line. Values go as JSON, so that ROS reads text as text."""
        words = [sys.executable, "-m", MODULES[self.name], "--ros-args"]
        remappings = dict(self.remappings)
        if namespace.strip("/"):
            remappings |= {"__ns": f"/{namespace.strip('/')}", "/tf": "tf"}
        for old, new in remappings.items():
            words += ["-r", f"{old}:={new}"]
        for name, value in self.parameters.items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def controller_nodes(config: Config, common: Mapping[str, Any]) -> list[NodeSpec]:
    """The controller. `common` holds the parameters that all get, such as `robot` and `config`."""
    estimator = ["estimator"] if config.estimator.source == "sensors" else []
    return [NodeSpec(name, common) for name in ("mpc", "low_level", *estimator)]


def ros2_control_nodes(config: Config, common: Mapping[str, Any], **bridge: Any) -> list[NodeSpec]:
    """The controller, then the bridge to ros2_control (Gazebo or a robot) with its parameters."""
    return [
        *controller_nodes(config, common),
        NodeSpec("ros2_control_bridge", {**common, **bridge}),
    ]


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
    nodes.insert(0, NodeSpec("mujoco_bridge", {**common, "await_nodes": names, **bridge}))
    # Each namespace has a simulator, and so a clock, of its own.
    table = {node.name: node.remapped({"/clock": "clock"}) for node in nodes}
    standing = bridge.get("start", "standing") == "standing"
    table["low_level"] = table["low_level"].given(start_standing=standing)
    if delays_policy:
        table["low_level"] = table["low_level"].remapped({"policy": DELAYED_POLICY})
    return list(table.values())
