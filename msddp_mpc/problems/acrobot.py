"""A two-link arm with a motor only at the elbow, swung from hanging to upright."""

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

from msddp_mpc.basics import GRAVITY
from msddp_mpc.problems.benchmark import STEP_S, Benchmark, semi_implicit_euler

MASSES_KG = (1.0, 1.0)
UPPER_LENGTH_M = 1.0
COM_DISTANCES_M = (0.5, 1.0)
INERTIAS_KG_M2 = (0.083, 0.33)  # about each centre of mass


def build() -> Benchmark:
    """Angles are zero upright. The terminal cost is the LQR value function there."""
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 1)
    dynamics = semi_implicit_euler(x, u, acceleration(x, u))
    state_weights, control_weights = np.array([1.0, 0.5, 0.5, 0.5]), np.array([1.0])
    linearized = dynamics.factory("linearized", ["i0", "i1"], ["jac:o0:i0", "jac:o0:i1"])
    a, b = (matrix.full() for matrix in linearized(0, 0))
    q, r = STEP_S * np.diag(state_weights), STEP_S * np.diag(control_weights)
    return Benchmark(
        dynamics,
        start=np.array([np.pi, 0.0, 0.0, 0.0]),
        goal=np.zeros(4),
        state_weights=state_weights,
        control_weights=control_weights,
        # Rounded so that the kernel's hash does not depend on the last bits from LAPACK.
        terminal_weights=solve_discrete_are(a, b, q, r).round(6),
        state_names=("shoulder", "elbow", "shoulder rate", "elbow rate"),
        control_names=("elbow torque",),
    )


def acceleration(x: ca.SX, torque: ca.SX) -> ca.SX:
    """Of both joints, from their angles and rates."""
    q1, q2, v1, v2 = ca.vertsplit(x)
    (m1, m2), (c1, c2) = MASSES_KG, COM_DISTANCES_M
    upper = INERTIAS_KG_M2[0] + m1 * c1**2 + m2 * UPPER_LENGTH_M**2
    lower = INERTIAS_KG_M2[1] + m2 * c2**2
    coupling = m2 * UPPER_LENGTH_M * c2
    m11, m12 = upper + lower + 2 * coupling * ca.cos(q2), lower + coupling * ca.cos(q2)
    lower_weight = GRAVITY * m2 * c2 * ca.sin(q1 + q2)
    upper_weight = GRAVITY * (m1 * c1 + m2 * UPPER_LENGTH_M) * ca.sin(q1)
    f1 = upper_weight + lower_weight + coupling * ca.sin(q2) * v2 * (2 * v1 + v2)
    f2 = torque + lower_weight - coupling * ca.sin(q2) * v1**2
    return ca.vertcat(lower * f1 - m12 * f2, m11 * f2 - m12 * f1) / (m11 * lower - m12**2)
