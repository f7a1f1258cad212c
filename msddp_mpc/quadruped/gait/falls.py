"""Tells a flight that was not planned, as when the ground gives way."""

from typing import Any

from msddp_mpc.quadruped.dynamics.scaling import Scale

ABSORBING_S = 0.15  # after the fall has been slowed, before it steps again
_FALLING_M_S = 1.1


def is_falling(scale: Scale, climb_m_s: Any, level_m_s: Any) -> Any:
    """For numbers or expressions. A robot under way may sink faster, since a step can catch it."""
    return -climb_m_s > _FALLING_M_S * scale.speed + level_m_s
