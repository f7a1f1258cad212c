"""The controller with a simulated robot, in MuJoCo or Gazebo."""

from typing import Any

from msddp_mpc.ros.launching.launch import SIM_ARGUMENTS, describe, sim_actions


def generate_launch_description() -> Any:
    return describe(SIM_ARGUMENTS, sim_actions)
