"""The whole robot as one body: its centre of mass and momentum, with the legs' part in them.

`foot_mass` is what each foot has been found to weigh beyond the URDF's figure. It changes how the
robot moves about its standing pose, not its total mass.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.legs import Leg, TrunkMotion, all_legs
from msddp_mpc.quadruped.signals import BodyState
from msddp_mpc.robot import Robot

BODY = sym.Layout(rpy=3, com_world=3, angular_velocity_body=3, velocity_world=3)
ODOM = sym.Layout(
    position_world=3, quaternion_xyzw=4, linear_velocity_body=3, angular_velocity_body=3
)


def inertia_ratios(robot: Robot, foot_mass: Any) -> ca.SX:
    """The ratio of the standing inertia with `foot_mass` to the URDF's, about each axis."""
    squares = np.square(robot.stand_feet - robot.com).sum(axis=0)
    return 1 + foot_mass * sym.constant((squares.sum() - squares) / np.diag(robot.inertia))


def inverse_inertia(robot: Robot, ratios: ca.SX) -> ca.SX:
    return ca.diag(1 / ratios) @ sym.constant(np.linalg.inv(robot.inertia))


class MovingLegs:
    """The four legs, and what their motion adds to the trunk's in the whole robot's momentum."""

    def __init__(self, robot: Robot, angles: ca.SX, speeds: ca.SX, foot_mass: Any = 0) -> None:
        self.legs = all_legs(robot, angles)
        moment = sym.constant(robot.trunk_mass * robot.trunk_com)
        zero, total = ca.SX.zeros(3), ca.SX.zeros(6)
        still = TrunkMotion(zero, zero, zero)
        for leg, home in zip(self.legs, robot.stand_feet, strict=True):
            # A momentum is the impulse that gives these speeds from rest.
            _, velocity, impulse = leg.newton_euler(still, zero, speeds[leg.joints], zero)
            total += impulse + foot_mass * ca.vertcat(velocity, ca.cross(leg.foot, velocity))
            moment += sum(link.mass * link.com for link in leg.links)
            moment += foot_mass * (leg.foot - sym.constant(home))
        momentum, spin = sym.triples(total)
        self.com = moment / robot.mass
        self.com_velocity = momentum / robot.mass
        spin -= ca.cross(self.com, momentum)
        self.inverse_inertia = inverse_inertia(robot, inertia_ratios(robot, foot_mass))
        self.angular_velocity = self.inverse_inertia @ spin


def turning_per_speed(robot: Robot, foot_mass: ca.SX) -> list[ca.SX]:
    """What each leg's joint speeds add to the state's angular velocity, in the standing pose."""
    speeds = ca.SX.sym("speeds", 12)
    turning = MovingLegs(robot, ca.SX(robot.stand_angles), speeds, foot_mass).angular_velocity
    return ca.horzsplit(ca.jacobian(turning, speeds, {"allow_reverse": False}), 3)


class MeasuredRobot:
    """The robot as odometry and encoders see it, and the body state that the MPC plans with.

    That state is about the whole robot's centre of mass, and its angular velocity is the angular
    momentum over the standing inertia. Swinging the legs changes neither.
    """

    def __init__(
        self, robot: Robot, odom: ca.SX, angles: ca.SX, speeds: ca.SX, foot_mass: Any = 0
    ) -> None:
        parts = ODOM.split(odom)
        self.position_world, self.quaternion_xyzw = parts.position_world, parts.quaternion_xyzw
        self.rotation = sym.rotation_from_quaternion(parts.quaternion_xyzw)
        self.linear_velocity = parts.linear_velocity_body
        self.angular_velocity = omega = parts.angular_velocity_body
        self.moving = moving = MovingLegs(robot, angles, speeds, foot_mass)
        self.legs, self.speeds, self.foot_mass = moving.legs, speeds, foot_mass
        velocity = self.linear_velocity + ca.cross(omega, moving.com) + moving.com_velocity
        self.state = ca.vertcat(
            sym.rpy_from_rotation(self.rotation),
            self.to_world(moving.com),
            omega + moving.angular_velocity,
            self.rotation @ velocity,
        )

    def velocity_of(self, leg: Leg, point: ca.SX) -> ca.SX:
        """The velocity over the ground of a point on a leg's last link, in the trunk's axes."""
        carried = self.linear_velocity + ca.cross(self.angular_velocity, point)
        return carried + leg.jacobian(point) @ self.speeds[leg.joints]

    def to_world(self, point: ca.SX) -> ca.SX:
        return self.position_world + self.rotation @ point


def write_odom(body: BodyState, odom: Array) -> None:
    parts = (body.position_world, body.quaternion_xyzw)
    np.concatenate((*parts, body.linear_velocity_body, body.angular_velocity_body), out=odom)


def rotated(xyzw: Sequence[float], vector: Sequence[float]) -> tuple[float, float, float]:
    """A vector turned by a quaternion, in plain floats, which is quicker than any array."""
    (x, y, z, w), (a, b, c) = xyzw, vector
    two = 2 / (x * x + y * y + z * z + w * w)
    u, v, t = two * (y * c - z * b), two * (z * a - x * c), two * (x * b - y * a)
    return a + w * u + y * t - z * v, b + w * v + z * u - x * t, c + w * t + x * v - y * u
