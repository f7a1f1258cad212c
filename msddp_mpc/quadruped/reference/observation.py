"""From a measurement to the MPC's first state, and to what it remembers between cycles."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import BODY, ODOM, MeasuredRobot
from msddp_mpc.quadruped.dynamics.legs import middle
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.schedule import SWING_SLOTS
from msddp_mpc.quadruped.reference.footholds import load_offset
from msddp_mpc.quadruped.reference.ground import estimate_ground, ground_height, support
from msddp_mpc.quadruped.reference.layouts import CYCLE, MEMORY, Parts, com_aside, in_stance
from msddp_mpc.quadruped.terrain.tables import STATION, STATIONS
from msddp_mpc.robot import Robot

_ANCHOR_SLACK_M = 0.05  # further off than this, the reference follows the robot
_ANCHOR_SLACK_RAD = 0.2
_HEIGHT_RATE_M_S = 0.3
_HEIGHT_SLACK_M, _LOWEST_HEIGHT = 0.03, 0.6  # on uneven ground; the second of the usual height
# A load that is so far off centre may be an arm, which moves. It is followed so much faster.
_FAR_LOAD_M, _FOLLOWING_FACTOR = (0.01, 0.04), 8.0
_VEER = 0.6  # the share of a lasting heading error that the course takes on, to cut side-slip
_TRIM_PER_S = 1.5
_LOWEST_LANDING = 0.92  # of the usual height
_SETTLING_S = 0.3
_LONG_S = 10.0


class Coordinates(NamedTuple):
    """How a model's state, which begins with roll, pitch, yaw and a position, is measured."""

    size: int
    # From the measurement, its `BODY` with whole turns counted, and each leg's stance.
    state: Callable[[Robot, MeasuredRobot, ca.SX, list[ca.SX]], list[ca.SX]]
    # From a state and the feet's extra mass, to the last six entries of `BODY`.
    momentum: Callable[[Robot, ca.SX, ca.SX], ca.SX]


@sym.per_robot
def observation(robot: Robot, coordinates: Coordinates) -> ca.Function:
    return sym.trace(
        partial(_observe, robot, coordinates),
        odom=ODOM.size,
        angles=12,
        speeds=12,
        cycle=CYCLE.size,
        swings=(3, 4 * SWING_SLOTS),
        plan=(coordinates.size, 2),
        memory=MEMORY.size,
        stations=STATIONS * STATION.size,
    )


def _observe(robot: Robot, coordinates: Coordinates, **inputs: ca.SX) -> dict[str, Any]:
    given, scale, plan = SimpleNamespace(**inputs), Scale.of(robot), inputs["plan"]
    now, old = CYCLE.split(given.cycle), MEMORY.split(given.memory)
    measured = MeasuredRobot(robot, given.odom, given.angles, given.speeds, now.foot_mass)
    state = measured.state
    state[2] = old.anchor_yaw + sym.wrap_angle(state[2] - old.anchor_yaw)  # count whole turns
    body = BODY.split(state)
    body.rpy[2] -= now.pose_rpy[2]  # the heading, from here on

    stances = [in_stance(given.swings, leg, now.knot) for leg in range(4)]
    ground = estimate_ground(scale, now, old, measured, stances)
    centre = ground["ground_point_world"]
    height = ca.if_else(now.restart, body.com_world[2] - centre[2], old.height_m)
    # After a drop, rising to the old height at once would throw the robot off the next step.
    under_m = support(old, given.stations, now.is_uneven, body.com_world[:2], 0).height
    sunk_to = body.com_world[2] - under_m + _HEIGHT_SLACK_M * scale.length
    sunk_to = ca.fmax(sunk_to, _LOWEST_HEIGHT * now.height_m)
    height = ca.if_else(now.is_uneven, ca.fmin(height, sunk_to), height)
    height_step = _HEIGHT_RATE_M_S * scale.speed * now.elapsed_s
    planned = plan[:, 0] + now.plan_part * (plan[:, 1] - plan[:, 0])
    predicted = ca.vertcat(planned[:6], coordinates.momentum(robot, planned, now.foot_mass))
    linear_bias, angular_bias = _learn_biases(robot, now, old, body, BODY.split(predicted))
    capture = body.com_world[:2] + body.velocity_world[:2] * ca.sqrt(now.height_m / GRAVITY)
    return {
        "state": coordinates.state(robot, measured, state, stances),
        "imbalance_m": ca.norm_2(capture - centre[:2]),
        "falls_in_s": ca.if_else(sum(stances) > 0, _LONG_S, _fall_time(now, old, body)),
        "memory_next": MEMORY.join(
            **ground,
            **_move_anchor(robot, now, old, body, ground["footprints_world"]),
            trim=_trim(scale, now, old, body),
            height_m=height + sym.clip(now.height_m - height, -height_step, height_step),
            linear_bias_heading=linear_bias,
            angular_bias_body=angular_bias,
        ),
    }


def _fall_time(now: Parts, old: Parts, body: Parts) -> ca.SX:
    """The seconds until a robot in flight is as low as it may land."""
    lowest = ground_height(old, body.com_world[:2]) + _LOWEST_LANDING * now.height_m
    climb = body.velocity_world[2] - ca.dot(old.ground_gradient_world, body.velocity_world[:2])
    sinking = ca.sqrt(ca.fmax(climb**2 + 2 * GRAVITY * (body.com_world[2] - lowest), 0))
    return sym.clip((climb + sinking) / GRAVITY, 0, _LONG_S)


def _move_anchor(
    robot: Robot, now: Parts, old: Parts, body: Parts, footprints: list[ca.SX]
) -> dict[str, ca.SX]:
    """Move the reference's position and yaw by the command; standing, keep it over the feet."""
    turned, settling = now.twist[2] * now.elapsed_s, ca.fmin(now.elapsed_s / _SETTLING_S, 1)
    course = old.anchor_yaw + old.yaw_error + turned / 2
    anchor = old.anchor_world + sym.turn(course, now.twist[:2]) * now.elapsed_s
    yaw = old.anchor_yaw + turned
    forward = footprints[0] + footprints[1] - footprints[2] - footprints[3]
    home = middle(footprints)[:2] + sym.turn(yaw, ca.SX([0, com_aside(robot)]))
    anchor += now.standing * settling * (home - anchor)
    # Round feet roll a little way after a trunk that turns over them.
    rolled = now.pose_rpy[2] * robot.foot_radius / robot.stand_height
    yaw += now.standing * settling * sym.wrap_angle(ca.atan2(forward[1], forward[0]) - rolled - yaw)
    slack = 1 - now.restart
    slack_m, slack_rad = slack * _ANCHOR_SLACK_M * Scale.of(robot).length, slack * _ANCHOR_SLACK_RAD
    yaw_error = sym.clip(body.rpy[2] - yaw, -slack_rad, slack_rad)
    return {
        "anchor_world": body.com_world[:2] + sym.limit_norm(anchor - body.com_world[:2], slack_m),
        "anchor_yaw": body.rpy[2] - yaw_error,
        "yaw_error": slack * (old.yaw_error + settling * (_VEER * yaw_error - old.yaw_error)),
    }


def _trim(scale: Scale, now: Parts, old: Parts, body: Parts) -> ca.SX:
    """The share by which to slow the reference of a robot that outruns its command."""
    asked = sym.turn(body.rpy[2], now.twist[:2])
    crawl = (0.3 * scale.speed) ** 2  # below this speed the trim fades away
    excess = ca.dot(asked, body.velocity_world[:2] - asked) - crawl * old.trim
    change = _TRIM_PER_S * now.elapsed_s * sym.clip(excess / (ca.sumsqr(asked) + crawl), -0.3, 0.3)
    return (1 - now.restart) * sym.clip(old.trim + change, 0, 0.5)


def _learn_biases(
    robot: Robot, now: Parts, old: Parts, body: Parts, predicted: Parts
) -> tuple[ca.SX, ca.SX]:
    """Learn the accelerations that the model lacks, from the last plan's velocity errors."""
    scale, (near_m, far_m) = Scale.of(robot), _FAR_LOAD_M
    offset_m = ca.norm_2(ca.vertcat(*load_offset(robot, old.angular_bias_body))) / scale.length
    far = now.follows_load * sym.smoothstep((offset_m - near_m) / (far_m - near_m))
    linear_rate, angular_rate = (
        ca.fmin(factor * now.adaptation_per_s, 0.5 / (now.elapsed_s + 1e-9)) * (now.kept_knots >= 0)
        for factor in (1 + far, 1 + far * (_FOLLOWING_FACTOR - 1))
    )
    keep = (1 - now.restart) * (now.adaptation_per_s > 0)
    surprise = sym.turn(-body.rpy[2], body.velocity_world - predicted.velocity_world)
    linear = old.linear_bias_heading + linear_rate * sym.limit_norm(surprise, 0.15 * scale.speed)
    surprise = body.angular_velocity_body - predicted.angular_velocity_body
    angular = old.angular_bias_body + angular_rate * sym.limit_norm(surprise, 1.0 / scale.time)
    # A payload weighs down and tips, but does not turn: feet that resist turning would wind it up.
    largest = ca.DM([0.2, 0.2, 0.7]) * GRAVITY
    angular[2] = sym.clip(angular[2], -2.0 / scale.length, 2.0 / scale.length)
    return (
        keep * sym.clip(linear, -largest, largest),
        keep * sym.limit_norm(angular, 250.0 / scale.length),
    )
