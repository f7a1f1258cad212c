"""The controller with a simulated robot, in MuJoCo or Gazebo."""

from typing import Any

from msddp_mpc.ros.launching.launch import describe


def generate_launch_description() -> Any:
    return describe("sim")
