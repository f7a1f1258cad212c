"""Which nodes run, with which parameters. The launch files and `msddp-mpc run` both read this."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from msddp_mpc.control.config import Config
from msddp_mpc.ros.nodes.names import DELAYED_POLICY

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
    """A process that runs one of the nodes in `host.NODES`."""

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

    def program(self) -> list[str]:
        """Its command line, up to ROS's arguments."""
        return [sys.executable, "-m", "msddp_mpc.ros.launching.host", self.name]

    def command(self, namespace: str = "") -> list[str]:
        """Its command line. Values go as JSON, so that ROS reads text as text."""
        words = [*self.program(), "--ros-args"]
        remappings = dict(self.remappings)
        if namespace.strip("/"):
            remappings |= {"__ns": f"/{namespace.strip('/')}", "/tf": "tf"}
        for old, new in remappings.items():
            words += ["-r", f"{old}:={new}"]
        for name, value in self.parameters.items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def parameter_file(folder: Path, name: str, parameters: Mapping[str, Any]) -> str:
    """In a file and quoted, neither launch nor ROS takes a user's text for anything else."""
    path = folder / f"{name}.yaml"
    path.write_text(
        json.dumps({"/**": {"ros__parameters": dict(parameters)}}, ensure_ascii=False), "utf-8"
    )
    return str(path)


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
