"""The symbolic inverse dynamics of any serial chain of revolute joints, such as a leg or an arm."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym


class ChainLink(NamedTuple):
    """A link and the joint that carries it. Its frame is the joint's, and turns with it."""

    origin: Array  # in the link before it, or in the base
    rotation: Array  # likewise, at zero angle
    axis: Array
    mass: float
    com: Array
    inertia: Array  # about the centre of mass


class RigidBody:
    """Mass, first moment and inertia about a frame's origin."""

    def __init__(self, mass: float, com: ca.SX, inertia_com: ca.SX) -> None:
        self.mass, self.moment = mass, mass * com
        self.inertia = symmetric(inertia_com - mass * ca.skew(com) @ ca.skew(com))

    def wrench(self, omega: ca.SX, alpha: ca.SX, linear: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The force and moment that give it this motion."""
        force = self.mass * linear + relative_acceleration(self.moment, omega, alpha)
        spin = self.inertia @ alpha + ca.cross(omega, self.inertia @ omega)
        return force, spin + ca.cross(self.moment, linear)

    def matrix(self) -> ca.SX:
        cross = ca.skew(self.moment)
        return ca.blockcat([[self.mass * ca.SX.eye(3), -cross], [cross, self.inertia]])


def newton_euler(
    links: Sequence[ChainLink],
    base: tuple[ca.SX, ca.SX, ca.SX],
    angles: ca.SX,
    speeds: ca.SX,
    accelerations: ca.SX,
    tip: Any = (0, 0, 0),
    tip_force: Any = (0, 0, 0),
    braking_per_s: float = 0.0,
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The joint torques, the tip's specific force, and the base's wrench on the chain.

    `base` is its angular velocity, angular acceleration and specific force. `tip` is a point in the
    last link's frame, and the other vectors are in the base's. The second result includes
    `braking_per_s` times the tip's velocity relative to the base's origin.
    """
    # The recursion runs in each link's own frame, where the derivatives are shortest.
    omega, alpha, linear = base
    velocity, push, loads = ca.SX.zeros(3), ca.SX(tip_force), []
    for j, link in enumerate(links):
        origin, axis, com = map(sym.constant, (link.origin, link.axis, link.com))
        rotation = sym.constant(link.rotation) @ sym.rotation_about(link.axis, angles[j])
        turning = axis * speeds[j]
        linear = rotation.T @ (linear + relative_acceleration(origin, omega, alpha))
        velocity, push = rotation.T @ (velocity + ca.cross(omega, origin)), rotation.T @ push
        omega = rotation.T @ omega
        alpha = rotation.T @ alpha + axis * accelerations[j] + ca.cross(omega, turning)
        omega += turning
        body = RigidBody(float(link.mass), com, sym.constant(link.inertia))
        loads.append((origin, rotation, axis, body.wrench(omega, alpha, linear)))
    tip = sym.constant(tip)
    at_tip = linear + relative_acceleration(tip, omega, alpha)
    at_tip += braking_per_s * (velocity + ca.cross(omega, tip))
    force, moment, torques = -push, -ca.cross(tip, push), []
    for origin, rotation, axis, (own_force, own_moment) in reversed(loads):
        torques.append(ca.dot(axis, moment := moment + own_moment))
        force, at_tip = rotation @ (force + own_force), rotation @ at_tip
        moment = rotation @ moment + ca.cross(origin, force)
    return ca.vertcat(*reversed(torques)), at_tip, ca.vertcat(force, moment)


def relative_acceleration(arm: ca.SX, omega: ca.SX, alpha: ca.SX) -> ca.SX:
    """The acceleration of a rigid body's point at `arm`, less that of its origin."""
    return ca.cross(alpha, arm) + ca.cross(omega, ca.cross(omega, arm))


def symmetric(matrix: ca.SX) -> ca.SX:
    """The matrix mirrored from its lower triangle, so that the upper is never computed."""
    return ca.tril2symm(ca.tril(ca.densify(matrix)))
