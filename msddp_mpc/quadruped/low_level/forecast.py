"""Carries a measurement forward to when a command will act, by the commands already sent."""

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import ODOM, MeasuredRobot, MovingLegs
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.robot import Robot

# The accelerations that a command should cause; the first two as in the MPC's state.
EXPECTED = sym.Layout(angular_body=3, linear_world=3, joints=12)
LONGEST_DELAY_TICKS = 20


def joints_ahead(
    angles: ca.SX, speeds: ca.SX, expected: ca.SX, delay_s: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """`expected` has a column for each past tick, the newest first."""
    accelerations = expected[EXPECTED.slices["joints"], :LONGEST_DELAY_TICKS]
    moved, speeds_ahead = _integrate(speeds, accelerations, delay_s)
    return angles + moved, speeds_ahead


def robot_ahead(
    robot: Robot, seen: MeasuredRobot, angles: ca.SX, speeds: ca.SX, expected: ca.SX, span_s: ca.SX
) -> MeasuredRobot:
    """The robot `span_s` after it was `seen`, given what its joints do by then."""
    moved, momentum = _integrate(seen.state[6:], expected[:6, :], span_s)
    legs = MovingLegs(robot, angles, speeds, seen.foot_mass)
    before = ca.vertcat(*(leg.angles for leg in seen.legs))
    halfway = MovingLegs(robot, (before + angles) / 2, angles - before, seen.foot_mass)
    turned = moved[:3] - halfway.angular_velocity  # less what the legs have taken of it
    quaternion = sym.turn_quaternion(seen.quaternion_xyzw, turned)
    rotation = sym.rotation_from_quaternion(quaternion)
    omega = momentum[:3] - legs.angular_velocity
    velocity = rotation.T @ momentum[3:] - ca.cross(omega, legs.com) - legs.com_velocity
    odom = ODOM.join(
        position_world=seen.state[3:6] + moved[3:] - rotation @ legs.com,
        quaternion_xyzw=quaternion,
        linear_velocity_body=velocity,
        angular_velocity_body=omega,
    )
    return MeasuredRobot(robot, odom, angles, speeds, seen.foot_mass)


def _integrate(velocity: ca.SX, accelerations: ca.SX, span_s: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The way travelled, and the velocity at its end."""
    edges = ca.fmin(TICK_S * np.arange(accelerations.size2() + 1), span_s)
    once, twice = ca.diff(edges), ca.diff(edges**2) / 2
    return velocity * span_s + accelerations @ twice, velocity + accelerations @ once
