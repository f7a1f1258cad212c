"""The controller against a robot's driver. The robot stays passive until told to stand up."""

from typing import Any

from msddp_mpc.ros.launching.launch import describe


def generate_launch_description() -> Any:
    return describe("robot")
