"""Runs nodes: `python -m msddp_mpc.ros.launching.host NAME... [--ros-args ...]`."""

import importlib
import os
import signal
import sys
from collections.abc import Iterable
from itertools import takewhile
from typing import Any

from msddp_mpc.errors import SetupError
from msddp_mpc.ros.support import check_ros

NODES = {
    "estimator": "nodes.estimator:EstimatorNode",
    "low_level": "nodes.low_level:LowLevelNode",
    "mpc": "nodes.mpc:MpcNode",
    "recorder": "nodes.recorder:RecorderNode",
    "mujoco_bridge": "bridges.mujoco.node:MujocoBridge",
    "ros2_control_bridge": "bridges.ros2_control.node:Ros2ControlBridge",
    "unitree_driver": "bridges.unitree.node:UnitreeDriver",
    "cheetah_driver": "bridges.cheetah.node:CheetahDriver",
    "task_mpc": "tasks.mpc:TaskMpcNode",
    "task_low_level": "tasks.low_level:TaskLowLevelNode",
    "task_simulator": "tasks.simulator:SimulatorNode",
    "task_recorder": "tasks.base:TaskRecorderNode",
}


def node_classes(names: Iterable[str]) -> list[Any]:
    """Import the classes of these nodes, and no others, since importing takes a second."""
    places = [NODES[name].split(":") for name in names]
    return [getattr(importlib.import_module(f"msddp_mpc.ros.{at}"), name) for at, name in places]


def main(*names: str) -> int:
    """Run these nodes until one finishes, or the process is told to end."""
    # There is nothing to leave safe yet, and an import that is interrupted prints a traceback.
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    try:
        check_ros()
    except SetupError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    from msddp_mpc.ros.nodes.spinning import spin

    return spin(node_classes(names))


if __name__ == "__main__":
    raise SystemExit(main(*takewhile(NODES.__contains__, sys.argv[1:])))
