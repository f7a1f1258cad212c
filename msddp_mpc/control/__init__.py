"""The quadruped's controller, for simulators and drivers that do without ROS."""

from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.controller import Controller
from msddp_mpc.quadruped.signals import JointCommand

__all__ = ["Controller", "InputError", "JointCommand"]
