"""The dynamics of the trunk and all twelve links, on feet that are point contacts.

Vectors are in the trunk's frame, about the point of the trunk where the standing robot has its
centre of mass. Each leg's equations are eliminated onto six of the trunk, so no matrix is larger.
"""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import BODY, MeasuredRobot
from msddp_mpc.quadruped.dynamics.legs import Leg, TrunkMotion, all_legs
from msddp_mpc.robot import Robot
from msddp_mpc.robot.newton_euler import RigidBody, symmetric

STATE = sym.Layout(body=BODY.size, angles=12, speeds=12)
# What the equations of motion are solved for. A planted foot has a force, and no acceleration.
RESPONSE = sym.Layout(specific_force=3, angular_acceleration=3, accelerations=12, forces=12)
# `foot_bias` adds gravity, and the braking of the trunk's velocity, to a foot's specific force.
_CAUSES = sym.Layout(angular_velocity=3, foot_bias=3, angles=12, speeds=12, torques=12)
_SOFTNESS = 1e-9  # 1/kg; it keeps a straight knee solvable


def whole_state(robot: Robot, measured: MeasuredRobot) -> ca.SX:
    """The measured `STATE`. Its position and velocity are of the standing centre of mass."""
    point, omega = sym.constant(robot.com), measured.angular_velocity
    velocity = measured.rotation @ (measured.linear_velocity + ca.cross(omega, point))
    body = [measured.state[:3], measured.to_world(point), omega, velocity]
    return sym.column([body, [leg.angles for leg in measured.legs], measured.speeds])


def contact_forward_dynamics(
    robot: Robot,
    state: ca.SX,
    torques: ca.SX,
    contact: ca.SX,
    braking_per_s: float,
    wrench: ca.SX,
    variables: ca.SX | None = None,
) -> list[ca.SX]:
    """The accelerations and foot forces (`RESPONSE`), and their Jacobian in any `variables`.

    A planted foot that moves is slowed at `braking_per_s`. `wrench` acts on the trunk.
    """
    parts, body = STATE.split(state), BODY.split(state)
    world = braking_per_s * body.velocity_world - GRAVITY * sym.UP
    values = _CAUSES.join(
        angular_velocity=body.angular_velocity_body,
        foot_bias=sym.rotation_from_rpy(body.rpy).T @ world,
        angles=parts.angles,
        speeds=parts.speeds,
        torques=torques - sym.constant(robot.joint_damping) * parts.speeds,
    )
    causes, unknown = ca.SX.sym("causes", _CAUSES.size), ca.SX.sym("response", RESPONSE.size)
    errors = _errors(robot, _CAUSES.split(causes), RESPONSE.split(unknown), braking_per_s)
    errors[:6] -= wrench
    elimination = _Elimination(robot, _CAUSES.split(causes).angles, contact)
    results = [elimination.solve(ca.substitute(errors, unknown, 0 * unknown))]
    if variables is not None:
        # The errors stay zero, so their slopes go through the same solve. That is far less work
        # than differentiating the solve.
        slopes = ca.jacobian(errors, causes, {"allow_reverse": False})
        jacobian = elimination.solve(slopes) @ ca.jacobian(values, variables)
        results.append(ca.substitute(jacobian, unknown, results[0]))
    return list(ca.substitute(results, [causes], [values]))


def _trunk(robot: Robot) -> RigidBody:
    com = sym.constant(robot.trunk_com - robot.com)
    return RigidBody(robot.trunk_mass, com, sym.constant(robot.trunk_inertia))


def _errors(
    robot: Robot, causes: SimpleNamespace, response: SimpleNamespace, braking: float
) -> ca.SX:
    """The residuals: the trunk's wrench, then each leg's torques and foot acceleration."""
    omega, alpha = causes.angular_velocity, response.angular_acceleration
    trunk, wrenches, legs = TrunkMotion(omega, alpha, response.specific_force), [], []
    for leg in all_legs(robot, causes.angles):
        speeds, wanted = causes.speeds[leg.joints], response.accelerations[leg.joints]
        force = response.forces[leg.joints]
        torques, foot, wrench = leg.newton_euler(trunk, speeds, wanted, force, robot.com, braking)
        wrenches.append(wrench)
        legs += [torques - causes.torques[leg.joints], foot + causes.foot_bias]
    return ca.vertcat(ca.vertcat(*_trunk(robot).wrench(*trunk)) + sum(wrenches), *legs)


class _Elimination:
    """Finds the response that cancels `_errors`, which are linear in it."""

    def __init__(self, robot: Robot, angles: ca.SX, contact: ca.SX) -> None:
        trunk, self._inverses, self._couplings = _trunk(robot).matrix(), [], []
        for leg, planted in zip(all_legs(robot, angles), ca.vertsplit(contact), strict=True):
            carried, mixed, joints = _mass_matrices(robot, leg)
            jacobian, free = leg.jacobian(leg.foot), _inverse(joints)
            mobility = jacobian @ free
            apparent = planted * _inverse(mobility @ jacobian.T + _SOFTNESS * ca.SX.eye(3))
            held = apparent @ mobility
            constrained = symmetric(free - mobility.T @ held)
            inverse = ca.blockcat([[constrained, held.T], [held, -apparent]])
            arm = ca.horzcat(ca.SX.eye(3), -ca.skew(leg.foot - sym.constant(robot.com)))
            link = ca.vertcat(mixed.T, arm)
            self._inverses.append(inverse)
            self._couplings.append(inverse @ link)
            trunk += carried - link.T @ self._couplings[-1]
        self._factors = ca.ldl(symmetric(trunk), False)

    def solve(self, errors: ca.SX) -> ca.SX:
        """The response that cancels each column of `errors`."""
        trunk, *legs = ca.vertsplit(errors, 6)
        load = sum(c.T @ leg for c, leg in zip(self._couplings, legs, strict=True)) - trunk
        motion = ca.ldl_solve(ca.densify(load), *self._factors)
        rows = [
            inverse @ leg + coupling @ motion
            for inverse, coupling, leg in zip(self._inverses, self._couplings, legs, strict=True)
        ]
        return ca.vertcat(motion, *(-row[:3, :] for row in rows), *(row[3:, :] for row in rows))


def _mass_matrices(robot: Robot, leg: Leg) -> tuple[ca.SX, ca.SX, ca.SX]:
    """A leg's blocks of the mass matrix: trunk by trunk, trunk by joints, and joints by joints."""
    composite, centre = ca.SX(6, 6), sym.constant(robot.com)
    axes, columns = list[ca.SX](), list[ca.SX]()
    for link in reversed(leg.links):
        inertia = link.rotation @ link.inertia_link @ link.rotation.T
        composite += RigidBody(link.mass, link.com - centre, inertia).matrix()
        axes.insert(0, ca.vertcat(ca.cross(link.origin - centre, link.axis), link.axis))
        columns.insert(0, composite @ axes[0])
    mixed, rotors = ca.horzcat(*columns), sym.constant(np.diag(robot.armature[leg.joints]))
    return composite, mixed, symmetric(mixed.T @ ca.horzcat(*axes)) + rotors


def _inverse(matrix: ca.SX) -> ca.SX:
    """The inverse of a symmetric 3 x 3 matrix."""
    a, b, c = ca.horzsplit(symmetric(matrix))
    adjugate = ca.horzcat(ca.cross(b, c), ca.cross(c, a), ca.cross(a, b))
    return symmetric(adjugate * (1 / ca.dot(a, adjugate[:, 0])))
