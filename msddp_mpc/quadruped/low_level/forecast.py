"""Carries a measurement forward to when a command will act, by the commands already sent."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.records import Record, buffer
from msddp_mpc.quadruped.dynamics.body import ODOM, MeasuredRobot, MovingLegs
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.robot import Robot

# The accelerations that a command should cause; the first two as in the MPC's state.
EXPECTED = sym.Layout(angular_body=3, linear_world=3, joints=12)
LONGEST_DELAY_TICKS = 20
# The forecast feeds on what it expected. With a wrong delay, that could grow without bound.
LARGEST_EXPECTED = 2e4
HISTORY_TICKS = 56  # enough for the longest delay on top of a late state


@dataclass
class HistoryState(Record):
    rows: Array = buffer()  # row k held from k + 1 ticks ago to k ticks ago
    behind_s: Array = buffer()  # (1,) the time that no row covers yet


class History:
    """Past commands on a grid of ticks, whatever the samples' real rate."""

    def __init__(self, layout: sym.Layout) -> None:
        self.state = HistoryState(np.zeros((HISTORY_TICKS, layout.size)), np.zeros(1))
        self.columns = layout.views(self.state.rows)

    def add(self, row: Array, held_s: float) -> int:
        """Add values that have held for `held_s`, and return how many rows they fill."""
        rows, behind_s = self.state.rows, self.state.behind_s.item() + held_s
        count = min(round(behind_s / TICK_S), HISTORY_TICKS)
        self.state.behind_s[0] = min(behind_s - count * TICK_S, TICK_S)
        if count > 0:
            rows[count:] = rows[:-count]
            rows[:count] = row
        return count


def joints_ahead(
    angles: ca.SX, speeds: ca.SX, expected: ca.SX, delay_s: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The angles and speeds after `delay_s`. `expected` has a column a tick, the newest first."""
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
    turned = moved[:3] - halfway.angular_velocity  # less the legs' share of the momentum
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
    """The displacement over `span_s`, and the velocity at its end."""
    edges = ca.fmin(TICK_S * np.arange(accelerations.size2() + 1), span_s)
    once, twice = ca.diff(edges), ca.diff(edges**2) / 2
    return velocity * span_s + accelerations @ twice, velocity + accelerations @ once
