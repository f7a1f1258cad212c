"""Symbolic kinematics and dynamics of the legs. A leg's vectors are in the trunk's frame."""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.robot import Robot
from msddp_mpc.robot.newton_euler import ChainLink, newton_euler

_LEAST_BEND_RAD = 0.35
_SWING_RAMP_S = 0.075
_TUCKED = 0.22  # leg lengths that a foot stays under its hip


class TrunkMotion(NamedTuple):
    angular_velocity: ca.SX
    angular_acceleration: ca.SX
    specific_force: ca.SX  # what an accelerometer at the trunk's origin reads


class _Link(NamedTuple):
    origin: ca.SX
    axis: ca.SX
    rotation: ca.SX
    com: ca.SX
    mass: float
    inertia_link: ca.SX


class Leg:
    """One leg at the given joint angles."""

    def __init__(self, robot: Robot, index: int, angles: ca.SX) -> None:
        self.joints = slice(3 * index, 3 * index + 3)
        self.robot, self.index, self.angles = robot, index, angles
        placements = robot.joint_origins[index, :, :3]
        columns = (robot.joint_axes, robot.link_masses, robot.link_coms, robot.link_inertias)
        self._chain = [
            ChainLink(placement[:, 3], placement[:, :3], *(column[index, j] for column in columns))
            for j, placement in enumerate(placements)
        ]
        self.links: list[_Link] = []
        rotation, origin = ca.SX.eye(3), ca.SX.zeros(3)
        for j, link in enumerate(self._chain):
            origin = origin + rotation @ sym.constant(link.origin)
            rotation = rotation @ sym.constant(link.rotation)
            axis = rotation @ sym.constant(link.axis)
            rotation = rotation @ sym.rotation_about(link.axis, angles[j])
            com, inertia = origin + rotation @ sym.constant(link.com), sym.constant(link.inertia)
            self.links.append(_Link(origin, axis, rotation, com, float(link.mass), inertia))
        self.hip = self.links[1].origin
        self.foot = origin + rotation @ sym.constant(robot.foot_offsets[index])

    def sole(self, up: ca.SX) -> ca.SX:
        """Where the round foot touches ground whose normal is `up`."""
        return self.foot - self.robot.foot_radius * up

    def within_reach(self, foot: ca.SX) -> ca.SX:
        """The nearest place for the foot that keeps the knee bent, but not folded."""
        distance, length = ca.norm_2(foot - self.hip) + 1e-9, self.robot.leg_length
        reach = sym.clip(distance, 0.23 * length, 0.96 * length)
        return self.hip + (foot - self.hip) * reach / distance

    def too_high_m(self, foot: ca.SX) -> ca.SX:
        """How far a foot is above its highest place, from where it would not come back."""
        return ca.fmax(foot[2] - self.hip[2] + _TUCKED * self.robot.leg_length, 0)

    def knee_beside_trunk(self, depth_legs: float) -> ca.SX:
        """1 for a knee less than this far under its hip, and 0 for one twice as far."""
        under_hip = (self.hip - self.links[2].origin)[2] / self.robot.leg_length
        return sym.smoothstep(2 - under_hip / depth_legs)

    def jacobian(self, point: ca.SX) -> ca.SX:
        """The Jacobian of a point on the last link, in the joint angles."""
        return ca.horzcat(*(ca.cross(link.axis, point - link.origin) for link in self.links))

    def force_to_torque(self, rotation: ca.SX) -> ca.SX:
        """The matrix -J' R', from the ground's force (world) to the torques that bear it."""
        return -self.jacobian(self.sole(rotation.T @ sym.UP)).T @ rotation.T

    def solve(self, jacobian: ca.SX, vector: ca.SX) -> ca.SX:
        """Apply the inverse of a Jacobian or its transpose; safe with the knee straight."""
        return sym.solve_damped(jacobian, vector, 0.02 * self.robot.leg_length**3)

    def inverse_dynamics(
        self, trunk: TrunkMotion, speeds: ca.SX, accelerations: ca.SX
    ) -> tuple[ca.SX, ca.SX]:
        """The joint torques for this motion with the foot free, and the foot's specific force."""
        return self.newton_euler(trunk, speeds, accelerations, ca.SX.zeros(3))[:2]

    def newton_euler(
        self,
        trunk: TrunkMotion,
        speeds: ca.SX,
        accelerations: ca.SX,
        foot_force: ca.SX,
        trunk_origin: Any = 0.0,
        braking_per_s: float = 0.0,
    ) -> tuple[ca.SX, ca.SX, ca.SX]:
        """`newton_euler` with the rotors, for a trunk whose motion is given at `trunk_origin`."""
        first, *rest = self._chain
        chain = [first._replace(origin=first.origin - trunk_origin), *rest]
        tip = self.robot.foot_offsets[self.index]
        torques, foot, wrench = newton_euler(
            chain, trunk, self.angles, speeds, accelerations, tip, foot_force, braking_per_s
        )
        rotors = sym.constant(self.robot.armature[self.joints]) * accelerations
        return torques + rotors, foot, wrench


def all_legs(robot: Robot, angles: ca.SX) -> list[Leg]:
    return [Leg(robot, i, leg_angles) for i, leg_angles in enumerate(sym.triples(angles))]


@sym.per_robot
def standing_jacobians(robot: Robot) -> Array:
    """The feet's Jacobians in the standing pose, of shape (4, 3, 3)."""
    legs = all_legs(robot, ca.SX(robot.stand_angles))
    return np.array([np.array(ca.DM(leg.jacobian(leg.foot))) for leg in legs])


def bearing_torques(robot: Robot) -> Array:
    """The joint torques that hold the standing robot's weight on four feet."""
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
    leg = Leg(robot, index, ca.SX(robot.stand_angles[3 * index : 3 * index + 3]))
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
    """Move the slope `old` by `part` towards the footprints', in the directions that they span."""
    spread = ca.horzcat(*footprints) - middle(footprints)
    across, prior = spread[:2, :], (0.05 * length_scale) ** 2
    misfit = spread[2, :].T - across.T @ old
    step = ca.inv_minor(across @ across.T + prior * ca.SX.eye(2)) @ (across @ misfit)
    return sym.limit_norm(old + ca.fmin(part, 1) * step, 1.0)
