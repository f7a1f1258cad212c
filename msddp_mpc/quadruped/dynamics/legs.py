"""Symbolic kinematics and dynamics of the legs. A leg's vectors are in the trunk's frame."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.robot import Robot

_LEAST_BEND_RAD = 0.35
_SWING_RAMP_S = 0.075


@dataclass(frozen=True)
class TrunkMotion:
    angular_velocity: ca.SX
    angular_acceleration: ca.SX
    specific_force: ca.SX  # what an accelerometer at the trunk's origin reads


@dataclass(frozen=True)
class _Link:
    origin: ca.SX
    axis: ca.SX
    rotation: ca.SX
    com: ca.SX
    mass: float
    inertia_link: ca.SX

    def times_inertia(self, vector: ca.SX) -> ca.SX:
        return self.rotation @ (self.inertia_link @ (self.rotation.T @ vector))


class Leg:
    """One leg at the given joint angles."""

    def __init__(self, robot: Robot, index: int, angles: ca.SX) -> None:
        self.joints = slice(3 * index, 3 * index + 3)
        self._robot, self.angles = robot, angles
        self.links: list[_Link] = []
        rotation, origin = ca.SX.eye(3), ca.SX.zeros(3)
        for j in range(3):
            placement, axis = robot.joint_origins[index, j], robot.joint_axes[index, j]
            origin = origin + rotation @ sym.constant(placement[:3, 3])
            rotation = rotation @ sym.constant(placement[:3, :3])
            axis_trunk = rotation @ sym.constant(axis)
            rotation = rotation @ sym.rotation_about(axis, angles[j])
            com = origin + rotation @ sym.constant(robot.link_coms[index, j])
            mass, inertia = robot.link_masses[index, j], robot.link_inertias[index, j]
            self.links.append(
                _Link(origin, axis_trunk, rotation, com, float(mass), sym.constant(inertia))
            )
        self.hip = self.links[1].origin
        self.foot = origin + rotation @ sym.constant(robot.foot_offsets[index])

    def sole(self, up: ca.SX) -> ca.SX:
        """Where the round foot touches ground whose normal is `up`."""
        return self.foot - self._robot.foot_radius * up

    def within_reach(self, foot: ca.SX) -> ca.SX:
        """The nearest place for the foot that keeps the knee bent, but not folded."""
        distance, length = ca.norm_2(foot - self.hip) + 1e-9, self._robot.leg_length
        return (
            self.hip
            + (foot - self.hip) * sym.clip(distance, 0.3 * length, 0.96 * length) / distance
        )

    def knee_beside_trunk(self, depth_legs: float) -> ca.SX:
        """1 for a knee less than this far under its hip, and 0 for one twice as far."""
        under_hip = (self.hip - self.links[2].origin)[2] / self._robot.leg_length
        return sym.smoothstep(2 - under_hip / depth_legs)

    def jacobian(self, point: ca.SX) -> ca.SX:
        """Of a point on the last link."""
        return ca.horzcat(*(ca.cross(link.axis, point - link.origin) for link in self.links))

    def force_to_torque(self, rotation: ca.SX) -> ca.SX:
        """From the ground's force on the foot (world) to the torques that bear it: -J' R'."""
        return -self.jacobian(self.sole(rotation.T @ sym.UP)).T @ rotation.T

    def solve(self, jacobian: ca.SX, vector: ca.SX) -> ca.SX:
        """Apply the inverse of a Jacobian or its transpose; safe with the knee straight."""
        return sym.solve_damped(jacobian, vector, 0.02 * self._robot.leg_length**3)

    def inverse_dynamics(
        self, trunk: TrunkMotion, speeds: ca.SX, accelerations: ca.SX
    ) -> tuple[ca.SX, ca.SX]:
        """Joint torques with the foot free, and the foot's specific force (Newton-Euler)."""
        omega, alpha = trunk.angular_velocity, trunk.angular_acceleration
        origin, linear = ca.SX.zeros(3), trunk.specific_force

        def at(point: ca.SX) -> ca.SX:
            arm = point - origin
            return linear + ca.cross(alpha, arm) + ca.cross(omega, ca.cross(omega, arm))

        wrenches = []
        for j, link in enumerate(self.links):
            origin, linear = link.origin, at(link.origin)
            alpha = alpha + link.axis * accelerations[j] + ca.cross(omega, link.axis * speeds[j])
            omega = omega + link.axis * speeds[j]
            force = link.mass * at(link.com)
            spin = link.times_inertia(alpha) + ca.cross(omega, link.times_inertia(omega))
            wrenches.append((force, spin + ca.cross(link.com, force)))
        torques = []
        for j, link in enumerate(self.links):
            force, moment = (sum(parts) for parts in zip(*wrenches[j:], strict=True))
            torques.append(ca.dot(link.axis, moment - ca.cross(link.origin, force)))
        rotors = sym.constant(self._robot.armature[self.joints]) * accelerations
        return ca.vertcat(*torques) + rotors, at(self.foot)


def all_legs(robot: Robot, angles: ca.SX) -> list[Leg]:
    return [Leg(robot, i, leg_angles) for i, leg_angles in enumerate(sym.triples(angles))]


@sym.per_robot
def standing_jacobians(robot: Robot) -> Array:
    """(4, 3, 3), of the feet."""
    legs = all_legs(robot, ca.SX(robot.stand_angles))
    return np.array([np.array(ca.DM(leg.jacobian(leg.foot))) for leg in legs])


def bearing_torques(robot: Robot) -> Array:
    """What holds the robot's weight on four feet."""
    return -standing_jacobians(robot)[:, 2].ravel() * robot.mass * GRAVITY / 4


def beyond_usual_range(robot: Robot, angles: Array) -> Array:
    """How far (rad) each joint lies outside the range between its lying and standing angles."""
    usual = np.sort([robot.rest_angles, robot.stand_angles], axis=0)
    return np.abs(angles - angles.clip(*usual))


@sym.per_robot
def working_range(robot: Robot) -> tuple[Array, Array]:
    """The joint limits, narrowed so that no knee straightens and flips to its other side."""
    lower, upper = robot.lower_limits.copy(), robot.upper_limits.copy()
    for leg, j in enumerate(range(2, 12, 3)):
        straight = straight_knee_angle(robot, leg)
        if robot.stand_angles[j] > straight:
            lower[j] = max(lower[j], straight + _LEAST_BEND_RAD)
        else:
            upper[j] = min(upper[j], straight - _LEAST_BEND_RAD)
    return lower, upper


def straight_knee_angle(robot: Robot, index: int) -> float:
    leg = all_legs(robot, ca.SX(robot.stand_angles))[index]
    knee = leg.links[2]
    thigh, shank = knee.origin - leg.hip, leg.foot - knee.origin
    cosine = ca.dot(thigh, shank) - ca.dot(thigh, knee.axis) * ca.dot(shank, knee.axis)
    return float(leg.angles[2] - ca.atan2(ca.dot(knee.axis, ca.cross(thigh, shank)), cosine))


def swing_travel(progress: ca.SX, scaled_duration_s: ca.SX) -> ca.SX:
    """The part of its way that a swinging foot has gone: at a steady speed, between two ramps.

    In a long flight the foot so keeps pace with its hip, where a cubic would fling it far ahead.
    """
    ramp = ca.fmin(_SWING_RAMP_S / scaled_duration_s, 0.45)
    starting, ending = (
        ca.fmax(ramp - part, 0) ** 2 / (2 * ramp) for part in (progress, 1 - progress)
    )
    return (progress - ramp / 2 + starting - ending) / (1 - ramp)


def middle(points: list[ca.SX]) -> ca.SX:
    return ca.sum2(ca.horzcat(*points)) / len(points)


def fit_gradient(footprints: list[ca.SX], old: ca.SX, part: ca.SX, length_scale: float) -> ca.SX:
    """Move `part` of the way to the slope through these, keeping `old` where they are in a line."""
    spread = ca.horzcat(*footprints) - middle(footprints)
    across, prior = spread[:2, :], (0.05 * length_scale) ** 2
    misfit = spread[2, :].T - across.T @ old
    step = ca.inv_minor(across @ across.T + prior * ca.SX.eye(2)) @ (across @ misfit)
    return sym.limit_norm(old + ca.fmin(part, 1) * step, 1.0)
