"""Replaced on import by the package generated from srv/, which colcon installs beside it."""

from typing import Any

from msddp_mpc.ros.launching.interfaces import replace_module

Jump: Any
SetGait: Any

replace_module(__name__)
