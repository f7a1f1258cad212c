"""A rigid body with four thrusts, flown 5 m from rest to rest."""

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.problems.benchmark import STEP_S, Benchmark

MASS_KG = 3.0
INERTIA_KG_M2 = np.array([2.0, 2.0, 3.0])
ARM_M = 0.25
YAW_TORQUE_M = 0.7  # per newton of thrust
PAPERS_GRAVITY_M_S2 = 9.8


def build() -> Benchmark:
    """The state is roll, pitch, yaw; body rates; world position; body velocity."""
    x, u = ca.SX.sym("x", 12), ca.SX.sym("u", 4)
    start = np.zeros(12)
    start[6:9] = 5 / 3 * np.array([2.0, 2.0, -1.0])
    return Benchmark(
        ca.Function("dynamics", [x, u], [_step(x, u)]),
        start=start,
        goal=np.zeros(12),
        state_weights=np.repeat([1e3, 1e3, 1e3, 100.0], 3),
        control_weights=np.full(4, 0.5),
        terminal_weights=np.diag(np.repeat([1e6, 1e4, 1e6, 1e4], 3)),
        state_names=("roll", "pitch", "yaw", "wx", "wy", "wz", "x", "y", "z", "vx", "vy", "vz"),
        control_names=tuple(f"thrust {i}" for i in range(1, 5)),
    )


def accelerations(omega: ca.SX, thrusts: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The specific force and the angular acceleration. The rotors lie on +x, +y, -x and -y."""
    u = thrusts
    yaw_torque = YAW_TORQUE_M * (u[0] + u[2] - u[1] - u[3])
    torque = ca.vertcat(ARM_M * (u[1] - u[3]), ARM_M * (u[2] - u[0]), yaw_torque)
    turning = (torque - ca.cross(omega, INERTIA_KG_M2 * omega)) / INERTIA_KG_M2
    return ca.vertcat(0, 0, ca.sum1(u) / MASS_KG), turning


def _step(x: ca.SX, u: ca.SX) -> ca.SX:
    """Semi-implicit Euler."""
    angles, omega, position, velocity = ca.vertsplit(x, 3)
    world_from_body, (thrust, turning) = sym.rotation_from_rpy(angles), accelerations(omega, u)
    gravity = -PAPERS_GRAVITY_M_S2 * world_from_body[2, :].T
    velocity = velocity + STEP_S * (thrust + gravity - ca.cross(omega, velocity))
    omega = omega + STEP_S * turning
    position = position + STEP_S * world_from_body @ velocity
    return ca.vertcat(angles + STEP_S * sym.rpy_rates(angles, omega), omega, position, velocity)
