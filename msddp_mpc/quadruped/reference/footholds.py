"""Where each foot belongs at a knot, and how fast it moves under the trunk."""

from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.legs import swing_travel
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import STEP_S
from msddp_mpc.quadruped.gait.schedule import NEVER
from msddp_mpc.quadruped.reference.ground import ground_height
from msddp_mpc.quadruped.reference.layouts import Parts, com_aside, in_stance, leg_swings
from msddp_mpc.quadruped.terrain.tables import LANDING, RETIMED_KNOTS
from msddp_mpc.robot import Robot

_LONGEST_STANCE_S = 0.4  # a longer one is standing, and centres on its first part
# Shares of the way run in a flight's extra time. Further forward, a leg is less stretched at
# take-off; further back, its knee stays off the ground on landing.
_BEFORE_FLIGHT, _AFTER_FLIGHT = 0.05, 0.12
_INWARD_SWEEP = 0.06  # legs
_KNEEWARD, _GATHERING = 0.135, 0.25  # of a foot's distance ahead or behind
_BORNE_OFFSET_M = 0.02  # of a load; the feet move under the rest
_GENTLE_SLOPE = 0.12  # twice as steep is stairs
_MOST_EXTRA_KNOTS = 20


def foothold(
    robot: Robot,
    now: Parts,
    known: Parts,
    level: Parts,
    swings: ca.SX,
    landings: ca.SX,
    leg: int,
    knot: ca.SX,
    span: ca.SX,
) -> Parts:
    """A foot's reference: under its hip in mid-stance, leaning against the acceleration.

    A foot that lands at the end of this step, `span` knots on, already has that of its new stance.
    """
    takeoffs, touchdowns = leg_swings(swings, leg)
    landed, lifts = _last(touchdowns, knot + span), _next(takeoffs, knot)
    longest_s = _LONGEST_STANCE_S * Scale.of(robot).time
    stance_s, stood_s = ca.fmin((lifts - landed) * STEP_S, longest_s), (knot - landed) * STEP_S
    to_middle_s = ca.fmax(stance_s / 2 - stood_s, -stance_s / 2)
    home = robot.stand_feet[leg] - robot.stand_feet.mean(axis=0)
    # A foot that sweeps sideways stands wider, so as not to pass under the trunk.
    sideways = sym.turn(-level.yaw, level.velocity)[1] + level.yaw_rate * home[0]
    wider = ca.fmax(ca.fabs(sideways) * stance_s / 2 - _INWARD_SWEEP * robot.leg_length, 0)
    aside = home[1] * now.width_ratio + np.sign(home[1]) * wider - com_aside(robot)
    along = home[0] + _shift(robot, now, known, leg, home[0])
    loaded = ca.vertcat(*load_offset(robot, known.angular_bias_body))
    loaded -= sym.limit_norm(loaded, _BORNE_OFFSET_M * Scale.of(robot).length)
    home = sym.turn(level.yaw, ca.vertcat(along, aside) + loaded)
    turned = level.yaw_rate * to_middle_s
    offset = (1 - turned**2 / 2) * home + turned * ca.vertcat(-home[1], home[0])
    offset += to_middle_s * (level.velocity + to_middle_s / 2 * level.acceleration)
    offset -= known.height_m / GRAVITY * level.acceleration

    flew, flies = landed - _last(takeoffs, landed - 1), _next(touchdowns, lifts) - lifts
    extra = sym.clip(flies - flew, -_MOST_EXTRA_KNOTS, _MOST_EXTRA_KNOTS) * (
        ca.fmin(flew, flies) > 0
    )
    offset += ca.if_else(extra > 0, _BEFORE_FLIGHT, _AFTER_FLIGHT) * extra * STEP_S * level.velocity
    height = ground_height(known, level.position + offset)
    is_aimed, aim, top = 0, ca.SX.zeros(2), -NEVER
    for landing in map(LANDING.split, ca.vertsplit(landings, LANDING.size)):
        is_this = ca.fabs(landing.touchdown - landed) <= RETIMED_KNOTS
        offset += is_this * landing.shift_world
        height = ca.if_else(is_this, landing.height, height)
        is_aimed = ca.fmax(is_aimed, is_this)
        aim, top = (
            ca.if_else(is_this, landing.aim_world, aim),
            ca.if_else(is_this, landing.top, top),
        )
    return SimpleNamespace(
        offset=offset,
        height=height,
        is_aimed=is_aimed,  # by the terrain, at `aim` and over `top`
        aim=aim,
        top=top,
        movable=(landed > now.knot) * (stood_s < longest_s),
    )


def _shift(robot: Robot, now: Parts, known: Parts, leg: int, ahead_m: float) -> ca.SX:
    """How far forward a foothold moves. Towards its knee, a steeper shin clears a low edge, and
    the knee needs less torque.

    Climbing with the knees behind, the feet gather instead, or they would often be two steps apart.
    """
    points, gradient = knees(robot)[leg].points, known.ground_gradient_world
    stairs = now.is_uneven * sym.smoothstep(ca.norm_2(gradient) / _GENTLE_SLOPE - 1)
    gathers = stairs * (points * sym.turn(-known.anchor_yaw, gradient)[0] < 0)
    kneeward_m = ca.fmax(now.is_uneven, now.is_calm) * _KNEEWARD * points * abs(ahead_m)
    return (1 - gathers) * kneeward_m - gathers * _GATHERING * ahead_m


def load_offset(robot: Robot, angular_bias_body: Any) -> Any:
    """How far forward and left a load has moved the centre of pressure, by what it tips."""
    (roll, pitch), weight_n = robot.inertia.diagonal()[:2].tolist(), robot.mass * GRAVITY
    return pitch * angular_bias_body[1] / weight_n, -roll * angular_bias_body[0] / weight_n


def sweep(scale: Scale, swings: ca.SX, leg: int, knot: ca.SX, span: ca.SX) -> ca.SX:
    """A foot's velocity relative to the trunk in a step, in trunk velocities: -1 in stance."""
    (lifted, lifts), (landed, lands) = (
        (_last(at, knot), _next(at, knot)) for at in leg_swings(swings, leg)
    )
    longest, duration = _LONGEST_STANCE_S * scale.time / STEP_S, lands - lifted
    stood = (ca.fmin(lifted - landed, longest) + ca.fmin(lifts - lands, longest)) / 2
    progress = ca.SX.sym("progress")
    pace = ca.jacobian(swing_travel(progress, duration * STEP_S / scale.time), progress)
    pace = ca.substitute(pace, progress, (knot + span / 2 - lifted) / duration)
    return ca.if_else(in_stance(swings, leg, knot), 0, pace * (1 + stood / duration)) - 1


def _last(knots: ca.SX, up_to: ca.SX) -> ca.SX:
    return ca.mmax(ca.if_else(knots <= up_to, knots, -NEVER))


def _next(knots: ca.SX, after: ca.SX) -> ca.SX:
    return ca.mmin(ca.if_else(knots > after, knots, NEVER))
