"""Shares the planned ground forces out among the feet that can bear them now.

A plan learns of a lost foothold 20 to 40 ms late. By then, the one foot that still pushes has
rolled the trunk.
"""

from typing import NamedTuple

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import MeasuredRobot

# How much of each part of the wrench may stay missing: it is better to sink than to spin.
_TOLERANCES = [0.003, 0.03, 0.3, 3.0, 3.0, 3.0]  # roll, pitch, yaw and force


class Support(NamedTuple):
    """What one foot can do for the trunk."""

    bears: ca.SX  # the share of its planned force that reaches the ground
    can_push: ca.SX  # 0 to 1; a foot that has landed early can too
    unplanned_world: ca.SX  # the force on it in its swing


def share_out(
    measured: MeasuredRobot, lever_m: float, forces_world: list[ca.SX], supports: list[Support]
) -> list[ca.SX]:
    """The least changes to the forces that make up the wrench which is missing."""
    wrenches = [
        ca.vertcat(
            ca.skew(leg.foot - measured.moving.com) @ measured.rotation.T / lever_m, ca.SX.eye(3)
        )
        for leg in measured.legs
    ]
    feet = list(zip(wrenches, forces_world, supports, strict=True))
    missing = sum(g @ ((1 - s.bears) * force - s.unplanned_world) for g, force, s in feet)
    normal = ca.diag(sym.constant(_TOLERANCES)) + sum(s.can_push * g @ g.T for g, _, s in feet)
    multipliers = ca.ldl_solve(missing, *ca.ldl(normal, False))
    return [s.can_push * g.T @ multipliers for g, _, s in feet]
