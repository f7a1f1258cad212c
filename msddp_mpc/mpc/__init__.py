"""Model predictive control of any robot, and costs and constraints of your own."""

from msddp_mpc.mpc.task import Task
from msddp_mpc.mpc.task_controller import TaskController
from msddp_mpc.mpc.terms import Term

__all__ = ["Task", "TaskController", "Term"]
