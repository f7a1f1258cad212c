"""Tasks for robots other than the quadruped. See docs/tasks.md."""

from msddp_mpc.tasks.flight import quadrotor
from msddp_mpc.tasks.manipulation.task import arm
from msddp_mpc.tasks.swing_up import acrobot

__all__ = ["acrobot", "arm", "quadrotor"]
