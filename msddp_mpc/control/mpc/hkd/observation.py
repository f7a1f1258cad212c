"""From a measurement to the MPC's first state, and to what it remembers between cycles."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.control.legs import ODOM, MeasuredRobot
from msddp_mpc.control.mpc.hkd.model import BODY, NX
from msddp_mpc.control.mpc.schedule import SWING_SLOTS
from msddp_mpc.control.scaling import Scale
from msddp_mpc.robot import Robot

CYCLE = sym.Layout(
    knot=1,  # the one that the present lies in
    first_step_s=1,
    elapsed_s=1,  # since the last cycle
    plan_part=1,  # how far the present lies between the old plan's first two states
    kept_knots=1,  # of the old plan; negative if there is none
    restart=1,  # 1 while the robot does not follow the plan: start afresh from where it is
    standing=1,
    twist=3,  # vx, vy and yaw rate, as ramped
    target_twist=3,
    ramp_s=1,
    width_ratio=1,
    height_m=1,  # of the centre of mass over the feet
    friction=1,
    adaptation_per_s=1,
)
MEMORY = sym.Layout(
    footprints_world=12,  # where each foot last stood
    ground_point_world=3,  # the ground here is the plane of the feet's centres
    ground_gradient_world=2,
    anchor_world=2,  # where the reference is now
    anchor_yaw=1,
    height_m=1,
    linear_bias_heading=3,  # accelerations that the model lacks, under a load of one weight
    angular_bias_body=3,
)

_ANCHOR_SLACK_M = 0.05  # further off than this, the reference follows the robot
_ANCHOR_SLACK_RAD = 0.2
_HEIGHT_RATE_M_S = 0.2
_GROUND_FILTER_S = 0.1
_SETTLING_S = 0.3


@sym.per_robot
def observation(robot: Robot) -> ca.Function:
    return sym.trace(
        partial(_observe, robot),
        odom=ODOM.size,
        angles=12,
        speeds=12,
        cycle=CYCLE.size,
        swings=(3, 4 * SWING_SLOTS),
        plan=(NX, 2),
        memory=MEMORY.size,
    )


def in_stance(swings: ca.SX, leg: int, knot: Any) -> ca.SX:
    takeoffs, touchdowns = leg_swings(swings, leg)
    return 1 - ca.sum2((takeoffs <= knot) * (knot < touchdowns))


def leg_swings(swings: ca.SX, leg: int) -> tuple[ca.SX, ca.SX]:
    """Rows of take-off and touchdown knots, from `Schedule.swings`."""
    slots = slice(leg * SWING_SLOTS, (leg + 1) * SWING_SLOTS)
    return swings[0, slots], swings[1, slots]


def ground_height(memory: SimpleNamespace, xy: ca.SX) -> ca.SX:
    point = memory.ground_point_world
    return point[2] + ca.dot(memory.ground_gradient_world, xy - point[:2])


def ground_normal(memory: SimpleNamespace) -> ca.SX:
    normal = ca.vertcat(-memory.ground_gradient_world, 1)
    return normal / ca.norm_2(normal)


def _observe(
    robot: Robot,
    odom: ca.SX,
    angles: ca.SX,
    speeds: ca.SX,
    cycle: ca.SX,
    swings: ca.SX,
    plan: ca.SX,
    memory: ca.SX,
) -> dict[str, Any]:
    now, old, scale = CYCLE.split(cycle), MEMORY.split(memory), Scale.of(robot)
    measured = MeasuredRobot(robot, odom, angles, speeds)
    state = measured.state
    state[2] = old.anchor_yaw + sym.wrap_angle(state[2] - old.anchor_yaw)  # count whole turns
    body = BODY.split(state)

    legs, footprints = [], []
    for i, leg in enumerate(measured.legs):
        foot, stance = measured.to_world(leg.foot), in_stance(swings, i, now.knot)
        legs.append(ca.if_else(stance, foot, angles[leg.joints]))
        # A foot that has only just been due to land may still be on its way down.
        settled = ca.fmax(stance * in_stance(swings, i, now.knot - 3), now.restart)
        footprints.append(ca.if_else(settled, foot, old.footprints_world[3 * i : 3 * i + 3]))

    centre = _middle(footprints)
    height = ca.if_else(now.restart, body.com_world[2] - centre[2], old.height_m)
    height_step = _HEIGHT_RATE_M_S * scale.speed * now.elapsed_s
    anchor, anchor_yaw = _move_anchor(robot, now, old, body, footprints)
    predicted = plan[: BODY.size, 0] + now.plan_part * (plan[:, 1] - plan[:, 0])[: BODY.size]
    linear_bias, angular_bias = _learn_biases(scale, now, old, body, BODY.split(predicted))
    capture = body.com_world[:2] + body.velocity_world[:2] * ca.sqrt(now.height_m / GRAVITY)
    return {
        "state": [state, *legs],
        "imbalance_m": ca.norm_2(capture - centre[:2]),
        "memory_next": MEMORY.join(
            footprints_world=footprints,
            ground_point_world=centre,
            ground_gradient_world=_fit_gradient(scale, now, old, footprints),
            anchor_world=anchor,
            anchor_yaw=anchor_yaw,
            height_m=height + sym.clip(now.height_m - height, -height_step, height_step),
            linear_bias_heading=linear_bias,
            angular_bias_body=angular_bias,
        ),
    }


def _middle(points: list[ca.SX]) -> ca.SX:
    return ca.sum2(ca.horzcat(*points)) / len(points)


def _fit_gradient(
    scale: Scale, now: SimpleNamespace, old: SimpleNamespace, footprints: list[ca.SX]
) -> ca.SX:
    """Least squares, leaning on the old gradient where the feet are in a line."""
    spread = ca.horzcat(*footprints) - _middle(footprints)
    across, prior = spread[:2, :], (0.05 * scale.length) ** 2
    gradient = (1 - now.restart) * old.ground_gradient_world
    misfit = spread[2, :].T - across.T @ gradient
    step = ca.inv_minor(across @ across.T + prior * ca.SX.eye(2)) @ (across @ misfit)
    part = ca.fmax(ca.fmin(now.elapsed_s / _GROUND_FILTER_S, 1), now.restart)
    return sym.limit_norm(gradient + part * step, 1.0)


def _move_anchor(
    robot: Robot,
    now: SimpleNamespace,
    old: SimpleNamespace,
    body: SimpleNamespace,
    footprints: list[ca.SX],
) -> tuple[ca.SX, ca.SX]:
    """Integrate the command. Standing, keep over the feet instead, however the estimate drifts."""
    turned = now.twist[2] * now.elapsed_s
    anchor = old.anchor_world + sym.turn(old.anchor_yaw + turned / 2, now.twist[:2]) * now.elapsed_s
    yaw = old.anchor_yaw + turned
    forward = footprints[0] + footprints[1] - footprints[2] - footprints[3]
    pull = now.standing * ca.fmin(now.elapsed_s / _SETTLING_S, 1)
    anchor += pull * (_middle(footprints)[:2] - anchor)
    yaw += pull * sym.wrap_angle(ca.atan2(forward[1], forward[0]) - yaw)
    slack = 1 - now.restart
    slack_m, slack_rad = slack * _ANCHOR_SLACK_M * Scale.of(robot).length, slack * _ANCHOR_SLACK_RAD
    return (
        body.com_world[:2] + sym.limit_norm(anchor - body.com_world[:2], slack_m),
        body.rpy[2] + sym.clip(yaw - body.rpy[2], -slack_rad, slack_rad),
    )


def _learn_biases(
    scale: Scale,
    now: SimpleNamespace,
    old: SimpleNamespace,
    body: SimpleNamespace,
    predicted: SimpleNamespace,
) -> tuple[ca.SX, ca.SX]:
    """Integrate the velocity that the last plan failed to predict. A kick counts for little."""
    rate = now.adaptation_per_s * (now.kept_knots >= 0)
    keep = (1 - now.restart) * (now.adaptation_per_s > 0)
    surprise = sym.turn(-body.rpy[2], body.velocity_world - predicted.velocity_world)
    linear = old.linear_bias_heading + rate * sym.limit_norm(surprise, 0.15 * scale.speed)
    surprise = body.angular_velocity_body - predicted.angular_velocity_body
    angular = old.angular_bias_body + rate * sym.limit_norm(surprise, 1.0 / scale.time)
    largest = ca.DM([0.2, 0.2, 0.5]) * GRAVITY
    return (
        keep * sym.clip(linear, -largest, largest),
        keep * sym.limit_norm(angular, 25.0 / scale.length),
    )
