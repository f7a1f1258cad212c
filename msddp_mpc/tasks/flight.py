"""The quadrotor of the paper's experiments, with a quaternion, so that it can take any attitude."""

from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc import Task, Term
from msddp_mpc.problems.quadrotor import ARM_M, MASS_KG, accelerations

_HOVER_N = MASS_KG * GRAVITY / 4
_MOST_N = 4 * _HOVER_N
_NEAR_M, _CRUISE_M_S, _APPROACH_PER_S = 0.5, 4.0, 0.7


def quadrotor() -> Task:
    """It flies to `terms.position.target`, and hovers there.

    The states are `position` and `velocity` in the world, `orientation` (x, y, z, w) and
    `angular_velocity` in the body. The controls are the four `thrusts`, in N.
    """
    return _Quadrotor(
        states={"position": 3, "orientation": 4, "velocity": 3, "angular_velocity": 3},
        controls={"thrusts": 4},
        dynamics=_rates,
        terms=[
            Term("position", "residual", _way, 20.0, {"target": [0.0, 0.0, 0.0]}, terminal=True),
            Term("attitude", "residual", _attitude, 100.0, terminal=True),
            Term("spin", "residual", lambda knot: knot.angular_velocity, 3.0, terminal=True),
            Term("effort", "residual", lambda knot: knot.thrusts - _HOVER_N, 0.02),
        ],
        horizon=40,
        step_s=0.08,
        bounds={"thrusts": (0, _MOST_N)},
        outputs={"skeleton": _frame},
        fallback=_level_off,
        start={"orientation": [0, 0, 0, 1]},
        config={"solver.order": 1},
    )


class _Quadrotor(Task):
    def _unwrapped(self, state: Array, last: Array) -> Array:
        state[3:7] *= np.copysign(1, state[3:7] @ last[3:7])
        return state


def _rotation(knot: Any) -> ca.SX:
    return sym.rotation_from_quaternion(knot.orientation)


def _rates(knot: Any) -> list[ca.SX]:
    thrust, turning = accelerations(knot.angular_velocity, knot.thrusts)
    spinning = sym.quaternion_product(knot.orientation, ca.vertcat(knot.angular_velocity / 2, 0))
    return [knot.velocity, spinning, _rotation(knot) @ thrust - GRAVITY * sym.UP, turning]


def _way(knot: Any, target: ca.SX) -> list[ca.SX]:
    """The errors of position and of the velocity towards it. Both level off, since with any thrust
    an upturned craft falls faster, and it would rather not turn."""
    error = knot.position - target
    lag = knot.velocity + _CRUISE_M_S * sym.saturated(_APPROACH_PER_S / _CRUISE_M_S * error, 1.0)
    return [sym.saturated(error, _NEAR_M), lag / 2 / (1 + ca.sumsqr(lag)) ** 0.25]


def _attitude(knot: Any) -> list[ca.SX]:
    """The last entry has a slope even upside down, where the others have none."""
    return [knot.orientation[:3], ca.fabs(knot.orientation[3]) - 1]


def _frame(knot: Any) -> list[ca.SX]:
    corners = ARM_M * np.array([[1, -1, 0, 0, 0], [0, 0, 0, 1, -1], [0] * 5])
    return [knot.position + _rotation(knot) @ corner for corner in corners.T]


def _level_off(knot: Any, held: Any) -> ca.SX:
    """Lean against the velocity, and so come to a hover."""
    braking = -ca.vertcat(sym.limit_norm(0.3 * knot.velocity[:2], 2.0), 2 * knot.velocity[2])
    wanted = _rotation(knot).T @ (GRAVITY * sym.UP + sym.limit_norm(braking, GRAVITY / 2))
    turning = 4 * ca.cross(sym.UP, wanted / ca.norm_2(wanted)) - 4 * knot.angular_velocity
    thrusts = ca.SX.sym("thrusts", 4)
    thrust, spin = accelerations(ca.SX.zeros(3), thrusts)
    mixer = np.linalg.inv(ca.evalf(ca.jacobian(ca.vertcat(thrust[2], spin), thrusts)).full())
    return mixer @ ca.vertcat(ca.fmax(wanted[2], GRAVITY / 2), turning)
