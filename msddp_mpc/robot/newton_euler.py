"""The symbolic inverse dynamics of any serial chain, such as a leg or an arm."""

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
    slides: bool = False  # along the axis, as a prismatic joint does

    def placement(self, position: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Its origin and rotation in the link before it."""
        origin, rotation = sym.constant(self.origin), sym.constant(self.rotation)
        if self.slides:
            return origin + rotation @ sym.constant(self.axis) * position, rotation
        return origin, rotation @ sym.rotation_about(self.axis, position)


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

    def add(self, mass: ca.SX, point: ca.SX, moment: ca.SX) -> None:
        """Fix a small body to it: a mass near a point, with a first moment about that point."""
        lever, offset = ca.skew(point), ca.skew(moment)
        self.mass, self.moment = self.mass + mass, self.moment + mass * point + moment
        self.inertia = symmetric(self.inertia - lever @ (mass * lever + offset) - offset @ lever)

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
    payload: tuple[ca.SX, ca.SX] | None = None,
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The joint torques, the tip's specific force, and the base's wrench on the chain.

    `base` is its angular velocity, angular acceleration and specific force. `tip` is a point in the
    last link's frame, and the other vectors are in the base's. The second result includes
    `braking_per_s` times the tip's velocity relative to the base's origin. A `payload` is a mass
    at the tip, and its first moment about the tip in the last link's frame.
    """
    # The recursion runs in each link's own frame, where the derivatives are shortest.
    omega, alpha, linear = base
    velocity, push, loads = ca.SX.zeros(3), ca.SX(tip_force), []
    for j, link in enumerate(links):
        (origin, rotation), axis = link.placement(angles[j]), sym.constant(link.axis)
        rate = axis * speeds[j]
        linear = rotation.T @ (linear + relative_acceleration(origin, omega, alpha))
        velocity, push = rotation.T @ (velocity + ca.cross(omega, origin)), rotation.T @ push
        omega = rotation.T @ omega
        alpha, speeding = rotation.T @ alpha, axis * accelerations[j]
        if link.slides:
            linear, velocity = linear + speeding + 2 * ca.cross(omega, rate), velocity + rate
        else:
            alpha, omega = alpha + speeding + ca.cross(omega, rate), omega + rate
        body = RigidBody(float(link.mass), sym.constant(link.com), sym.constant(link.inertia))
        if payload and link is links[-1]:
            body.add(payload[0], sym.constant(tip), payload[1])
        loads.append((link, origin, rotation, body.wrench(omega, alpha, linear)))
    tip = sym.constant(tip)
    at_tip = linear + relative_acceleration(tip, omega, alpha)
    at_tip += braking_per_s * (velocity + ca.cross(omega, tip))
    force, moment, torques = -push, -ca.cross(tip, push), []
    for link, origin, rotation, (own_force, own_moment) in reversed(loads):
        force, moment = force + own_force, moment + own_moment
        torques.append(ca.dot(sym.constant(link.axis), force if link.slides else moment))
        force, at_tip = rotation @ force, rotation @ at_tip
        moment = rotation @ moment + ca.cross(origin, force)
    return ca.vertcat(*reversed(torques)), at_tip, ca.vertcat(force, moment)


def relative_acceleration(arm: ca.SX, omega: ca.SX, alpha: ca.SX) -> ca.SX:
    """The acceleration of a rigid body's point at `arm`, less that of its origin."""
    return ca.cross(alpha, arm) + ca.cross(omega, ca.cross(omega, arm))


def symmetric(matrix: ca.SX) -> ca.SX:
    """The matrix mirrored from its lower triangle, so that the upper is never computed."""
    return ca.tril2symm(ca.tril(ca.densify(matrix)))
