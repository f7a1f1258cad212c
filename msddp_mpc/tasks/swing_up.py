"""The acrobot of the paper's experiments: two links, with a motor only at the elbow."""

import math
from typing import Any

import casadi as ca

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc import Task, Term
from msddp_mpc.problems.acrobot import COM_DISTANCES_M, UPPER_LENGTH_M, acceleration

_MOST_N_M = 30.0


def acrobot() -> Task:
    """It swings up and balances. The `angles` of shoulder and elbow are zero when it is upright."""
    return _Acrobot(
        states={"angles": 2, "rates": 2},
        controls={"torque": 1},
        dynamics=lambda k: [k.rates, acceleration(ca.vertcat(k.angles, k.rates), k.torque)],
        terms=[
            Term("upright", "residual", _from_upright, 1.0, terminal=True),
            Term("still", "residual", lambda knot: knot.rates, 0.1, terminal=True),
            Term("effort", "residual", lambda knot: knot.torque, 0.001),
        ],
        horizon=120,
        step_s=0.03,
        bounds={"torque": (-_MOST_N_M, _MOST_N_M)},
        terminal_weight=3000,
        outputs={"skeleton": _links},
        fallback=lambda knot, held: -knot.rates[1],
        start={"angles": [math.pi, 0]},
        config={"mpc.rate_hz": 100.0, "solver.order": 1},
    )


class _Acrobot(Task):
    def _unwrapped(self, state: Array, last: Array) -> Array:
        state[:2] = last[:2] + (state[:2] - last[:2] + math.pi) % math.tau - math.pi
        return state


def _from_upright(knot: Any) -> ca.SX:
    return sym.wrap_angle(knot.angles)


def _links(knot: Any) -> list[ca.SX]:
    points, angle = [ca.SX.zeros(3)], 0
    for length_m, own in zip(
        (UPPER_LENGTH_M, 2 * COM_DISTANCES_M[1]), ca.vertsplit(knot.angles), strict=True
    ):
        angle += own
        points.append(points[-1] + length_m * ca.vertcat(ca.sin(angle), 0, ca.cos(angle)))
    return points
