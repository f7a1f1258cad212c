"""The Kuka iiwa 14, moved from upright to bent. Its numbers are from Drake's URDF."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from msddp_mpc.basics import GRAVITY
from msddp_mpc.problems.benchmark import STEP_S, Benchmark, semi_implicit_euler
from msddp_mpc.robot.newton_euler import ChainLink, newton_euler, symmetric

Triple = tuple[float, float, float]
JOINT_DAMPING_NM_S = 0.5


class Link(NamedTuple):
    """A link, and the joint about its own z axis that carries it."""

    origin_m: Triple  # in the parent
    rpy_deg: Triple
    mass_kg: float
    com_m: Triple
    inertia_kg_m2: Triple  # principal moments about the centre of mass

    def in_chain(self) -> ChainLink:
        rotation = Rotation.from_euler("xyz", self.rpy_deg, degrees=True).as_matrix()
        origin, com = np.array(self.origin_m), np.array(self.com_m)
        inertia = np.diag(self.inertia_kg_m2)
        return ChainLink(origin, rotation, np.eye(3)[2], self.mass_kg, com, inertia)


LINKS = (
    Link((0, 0, 0.1575), (0, 0, 0), 5.76, (0, -0.03, 0.12), (0.033, 0.0333, 0.0123)),
    Link((0, 0, 0.2025), (90, 0, 180), 6.35, (0.0003, 0.059, 0.042), (0.0305, 0.0304, 0.011)),
    Link((0, 0.2045, 0), (90, 0, 180), 3.5, (0, 0.03, 0.13), (0.025, 0.0238, 0.0076)),
    Link((0, 0, 0.2155), (90, 0, 0), 3.5, (0, 0.067, 0.034), (0.017, 0.0164, 0.006)),
    Link((0, 0.1845, 0), (-90, 180, 0), 3.5, (0.0001, 0.021, 0.076), (0.01, 0.0087, 0.00449)),
    Link((0, 0, 0.2155), (90, 0, 0), 1.8, (0, 0.0006, 0.0004), (0.0049, 0.0047, 0.0036)),
    Link((0, 0.081, 0), (-90, 180, 0), 1.2, (0, 0, 0.02), (0.001, 0.001, 0.001)),
)


def build() -> Benchmark:
    """The state is seven angles and their rates."""
    x, u = ca.SX.sym("x", 14), ca.SX.sym("u", 7)
    goal = np.zeros(14)
    goal[[1, 3]] = np.pi / 2
    joints = range(1, 8)
    return Benchmark(
        semi_implicit_euler(x, u, _acceleration(x[:7], x[7:], u)),
        start=np.zeros(14),
        goal=goal,
        state_weights=np.array([2.5, 5, 2.5, 5, 0.1, 0.05, 0.05, 0.5, 1, 0.5, 1, 0.5, 0.25, 0.25]),
        control_weights=np.array([0.5] * 6 + [5.0]),
        terminal_weights=np.diag([2000.0] * 3 + [1000.0] * 11),
        state_names=tuple(f"{kind} {i}" for kind in ("angle", "rate") for i in joints),
        control_names=tuple(f"torque {i}" for i in joints),
    )


def _acceleration(q: ca.SX, v: ca.SX, torque: ca.SX) -> ca.SX:
    """Solve M a = torque - bias. The damping is taken at the end of the step.

    The last link is so light that explicit damping would flip its rate ninefold in every step.
    """
    a = ca.SX.sym("a", len(LINKS))
    mass = ca.jacobian(_inverse_dynamics(q, ca.SX(7, 1), a, 0.0), a)
    bias = _inverse_dynamics(q, v, ca.SX(7, 1), GRAVITY) + JOINT_DAMPING_NM_S * v
    damped_mass = symmetric(mass) + STEP_S * JOINT_DAMPING_NM_S * ca.SX.eye(7)
    return ca.cse(ca.ldl_solve(torque - bias, *ca.ldl(damped_mass, False)))


def _inverse_dynamics(q: ca.SX, v: ca.SX, a: ca.SX, gravity: float) -> ca.SX:
    base = (ca.SX.zeros(3), ca.SX.zeros(3), ca.SX([0, 0, gravity]))
    return newton_euler([link.in_chain() for link in LINKS], base, q, v, a)[0]
