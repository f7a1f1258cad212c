"""Replaced on import by the package generated from msg/, which colcon installs beside it."""

from typing import Any

from msddp_mpc.ros.launching.interfaces import replace_module

ContactReport: Any
JointCommand: Any
LegReport: Any
MotorCommand: Any
Policy: Any
TaskControls: Any
TaskPolicy: Any
TaskState: Any

replace_module(__name__)
