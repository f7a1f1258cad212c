"""From a quadruped's URDF to its kinematics, inertia, limits and standing pose."""

from msddp_mpc.robot.load import load_robot, robot_from_urdf
from msddp_mpc.robot.model import LEGS, Robot

__all__ = ["LEGS", "Robot", "load_robot", "robot_from_urdf"]
