"""Replaced on import by the package generated from msg/, which colcon installs beside it."""

from msddp_mpc.ros.interfaces import replace_module

replace_module(__name__)
