"""Each knot's references, made from the schedule and the velocity command, and its warm start."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import Scan
from msddp_mpc.control.legs import all_legs, working_range
from msddp_mpc.control.mpc.hkd.model import BODY, KNOT, NU, NX, WEIGHTS
from msddp_mpc.control.mpc.hkd.observation import (
    CYCLE,
    MEMORY,
    ground_height,
    ground_normal,
    in_stance,
    leg_swings,
)
from msddp_mpc.control.mpc.horizon import HORIZON, STEP_S
from msddp_mpc.control.mpc.schedule import FLIGHT_SLOTS, NEVER, SWING_SLOTS
from msddp_mpc.control.scaling import Scale
from msddp_mpc.robot import Robot

_PATH = sym.Layout(index=1, travel_world=2, turned=1, renewed=4)  # carried from knot to knot
_CROUCH = 0.7  # the part of a push's rise that is gained by starting it lower
_DEEPEST_CROUCH_M = 0.085
_ASTRAY_RAD = 1.2  # from the standing pose
_TRUSTED_KNOTS = 10  # the first ones follow the measured angles, wherever those are
_CROUCH_S = 0.25
_LONGEST_STANCE_S = 0.4  # a longer one is standing, and centres on its first part


@sym.per_robot
def references(robot: Robot) -> Scan:
    """Maps the shifted old plan, one column a knot, to the parameters and guess of the new one."""
    knot = sym.trace(
        partial(_knot, robot),
        path=_PATH.size,
        cycle=CYCLE.size,
        memory=MEMORY.size,
        weights=WEIGHTS.size,
        swings=3 * 4 * SWING_SLOTS,
        flights=3 * FLIGHT_SLOTS,
        old_contact=4,
        old_x=NX,
        old_u=NU,
    )
    return Scan(knot, HORIZON + 1, shared=("cycle", "memory", "weights", "swings", "flights"))


def _knot(
    robot: Robot,
    path: ca.SX,
    cycle: ca.SX,
    memory: ca.SX,
    weights: ca.SX,
    swings: ca.SX,
    flights: ca.SX,
    old_contact: ca.SX,
    old_x: ca.SX,
    old_u: ca.SX,
) -> dict[str, Any]:
    now, known, along = CYCLE.split(cycle), MEMORY.split(memory), _PATH.split(path)
    swings, knot = ca.reshape(swings, 3, -1), now.knot + along.index
    step_s = ca.if_else(along.index == 0, now.first_step_s, STEP_S)
    ahead_s = ca.fmax(now.first_step_s + (along.index - 1) * STEP_S, 0) * (along.index > 0)
    level = _level_motion(now, known, along, ahead_s)
    lift, lift_rate, lift_acceleration = _hops(Scale.of(robot), ca.reshape(flights, 3, -1), knot)

    normal = ground_normal(known)
    tilt = sym.turn(-level.yaw, normal)
    rpy = ca.vertcat(-ca.asin(tilt[1]), ca.atan2(tilt[0], tilt[2]), level.yaw)
    com = ca.vertcat(level.position, ground_height(known, level.position) + known.height_m + lift)
    climb = ca.dot(known.ground_gradient_world, level.velocity)
    body = BODY.join(
        rpy=rpy,
        com_world=com,
        angular_velocity_body=level.yaw_rate * ca.vertcat(-tilt[:2], tilt[2]),
        velocity_world=ca.vertcat(level.velocity, climb + lift_rate),
    )

    contact = ca.vertcat(*(in_stance(swings, leg, knot) for leg in range(4)))
    feet = [_foot(robot, now, known, level, swings, leg, knot) for leg in range(4)]
    feet_down = ca.sum1(contact)
    bias = sym.turn(level.yaw, known.linear_bias_heading)
    load = (feet_down > 0) * (GRAVITY + lift_acceleration) / (GRAVITY + bias[2])
    specific_force = ca.vertcat(level.acceleration - load * bias[:2], load * GRAVITY)
    force = robot.mass * specific_force / ca.fmax(feet_down, 1)
    left = ca.cross(normal, sym.turn(level.yaw, ca.SX([1, 0, 0])))
    left /= ca.norm_2(left)
    axes = ca.horzcat(ca.cross(left, normal), left, normal)
    parameters = SimpleNamespace(
        step_s=step_s,
        contact=contact,
        next_contact=[in_stance(swings, leg, knot + 1) for leg in range(4)],
        movable=contact * sym.column([foot.movable for foot in feet]),
        body=body,
        force_world=force,
        foot_offsets_world=sym.column([foot.offset for foot in feet]),
        foot_heights_world=[foot.height for foot in feet],
        ground_axes_world=axes,
        friction=now.friction,
        linear_bias_world=load * bias,
        angular_bias_body=load * known.angular_bias_body,
        weights=weights,
    )
    old = SimpleNamespace(contact=old_contact, x=old_x, u=old_u)
    guess = _warm_start(robot, now, along, parameters, old)
    return {
        "path_next": _PATH.join(
            index=along.index + 1,
            travel_world=along.travel_world
            + step_s * (level.velocity + step_s / 2 * level.acceleration),
            turned=along.turned + step_s * level.yaw_rate,
            renewed=guess.renewed,
        ),
        "parameters": KNOT.join(**vars(parameters), levers_world=_levers(robot, axes, guess.x)),
        "x": guess.x,
        "u": guess.u,
        "reseeded": guess.reseeded,
    }


def _level_motion(
    now: SimpleNamespace, known: SimpleNamespace, along: SimpleNamespace, ahead_s: ca.SX
) -> SimpleNamespace:
    """The commanded motion in the world's x and y."""
    ramping = ahead_s < now.ramp_s
    rate = ramping * (now.target_twist - now.twist) / ca.fmax(now.ramp_s, 1e-9)
    twist = now.target_twist - rate * (now.ramp_s - ahead_s)
    yaw = known.anchor_yaw + along.turned
    return SimpleNamespace(
        yaw=yaw,
        yaw_rate=twist[2],
        position=known.anchor_world + along.travel_world,
        velocity=sym.turn(yaw, twist[:2]),
        acceleration=sym.turn(yaw, rate[:2] + twist[2] * ca.vertcat(-twist[1], twist[0])),
    )


def _hops(scale: Scale, flights: ca.SX, knot: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Height over the usual one, with its two derivatives.

    Each flight is a parabola, with a push of constant acceleration before and after it.
    """
    lift = rate = acceleration = crouch = 0
    for start, end, push in map(ca.vertsplit, ca.horzsplit(flights)):
        half_s, push_s = (end - start) * (STEP_S / 2), push * STEP_S
        from_apex_s = (knot - start) * STEP_S - half_s
        away_s = ca.fabs(from_apex_s) - half_s
        speed = GRAVITY * half_s
        push_acceleration = speed / push_s
        left_s = sym.clip(push_s - away_s, 0, push_s)
        in_air_s = sym.clip(from_apex_s, -half_s, half_s)
        lift += push_acceleration * left_s**2 / 2 + GRAVITY * (half_s**2 - in_air_s**2) / 2
        rate -= GRAVITY * in_air_s * left_s / push_s
        pushing_s = sym.clip(push_s - ca.fabs(from_apex_s + STEP_S / 2) + half_s, -1, 1)
        acceleration += push_acceleration * sym.clip(pushing_s / STEP_S + 0.5, 0, 1)
        fade = sym.smoothstep(1 - (away_s - push_s) / (_CROUCH_S * scale.time))
        depth_m = ca.fmin(_CROUCH * speed * push_s / 2, _DEEPEST_CROUCH_M * scale.length)
        crouch = ca.fmax(crouch, depth_m * fade)
    return lift - crouch, rate, acceleration


def _foot(
    robot: Robot,
    now: SimpleNamespace,
    known: SimpleNamespace,
    level: SimpleNamespace,
    swings: ca.SX,
    leg: int,
    knot: ca.SX,
) -> SimpleNamespace:
    """A foot belongs under its hip in mid-stance, leaning against the commanded acceleration."""
    takeoffs, touchdowns = leg_swings(swings, leg)
    landed = ca.mmax(ca.if_else(touchdowns <= knot + 1, touchdowns, -NEVER))
    lifts = ca.mmin(ca.if_else(takeoffs > knot, takeoffs, NEVER))
    longest_s = _LONGEST_STANCE_S * Scale.of(robot).time
    stance_s, stood_s = ca.fmin((lifts - landed) * STEP_S, longest_s), (knot - landed) * STEP_S
    to_middle_s = ca.fmax(stance_s / 2 - stood_s, -stance_s / 2)
    home = robot.stand_feet[leg] - robot.stand_feet.mean(axis=0)
    home = sym.turn(level.yaw, ca.vertcat(home[0], home[1] * now.width_ratio))
    turned = level.yaw_rate * to_middle_s
    offset = (1 - turned**2 / 2) * home + turned * ca.vertcat(-home[1], home[0])
    offset += to_middle_s * (level.velocity + to_middle_s / 2 * level.acceleration)
    offset -= known.height_m / GRAVITY * level.acceleration
    return SimpleNamespace(
        offset=offset,
        height=ground_height(known, level.position + offset),
        movable=(landed > now.knot) * (stood_s < longest_s),
    )


def _levers(robot: Robot, rotation: ca.SX, guess: list[ca.SX]) -> list[ca.SX]:
    """With the feet where the guess has them, and the upper joints as when standing."""
    com_world, levers = BODY.split(guess[0]).com_world, []
    for leg, foot_world in zip(all_legs(robot, ca.SX(robot.stand_angles)), guess[1:], strict=True):
        sole = rotation.T @ (foot_world - robot.foot_radius * sym.UP - com_world) + robot.com
        limits = robot.torque_limits[leg.joints]
        levers += [rotation @ leg.jacobian(sole)[:, j] / float(limits[j]) for j in range(2)]
    return levers


def _warm_start(
    robot: Robot,
    now: SimpleNamespace,
    along: SimpleNamespace,
    knot: SimpleNamespace,
    old: SimpleNamespace,
) -> SimpleNamespace:
    """Keep the old plan as far as it goes. A leg falls back on the reference from the first knot
    at which its contact has changed, or its planned angles have gone astray.
    """
    cold, body = now.kept_knots < 0, BODY.split(old.x)
    body.com_world += ca.fmax(along.index - now.kept_knots, 0) * STEP_S * body.velocity_world
    states = [ca.if_else(cold, knot.body, BODY.join(**vars(body)))]
    controls, renewed, reseeded = [], [], along.index >= now.kept_knots
    lower, upper = (sym.triples(sym.constant(end)) for end in working_range(robot))
    stand = sym.triples(sym.constant(robot.stand_angles))
    for i, leg in enumerate(sym.triples(old.x[BODY.size :])):
        contact = knot.contact[i]
        outside = ca.fmax(
            ca.fmax(lower[i] - leg, leg - upper[i]), ca.fabs(leg - stand[i]) - _ASTRAY_RAD
        )
        astray = (1 - contact) * (ca.mmax(outside) > 0) * (along.index >= _TRUSTED_KNOTS)
        renewed.append((cold + along.renewed[i] + astray + (contact != old.contact[i])) > 0)
        foot = BODY.split(states[0]).com_world[:2] + knot.foot_offsets_world[2 * i : 2 * i + 2]
        fresh = ca.if_else(contact, ca.vertcat(foot, knot.foot_heights_world[i]), stand[i])
        states.append(ca.if_else(renewed[i], fresh, leg))
        unplanned = ca.fmax(renewed[i], along.index >= now.kept_knots)
        controls.append(ca.if_else(unplanned, contact * knot.force_world, old.u[3 * i : 3 * i + 3]))
        reseeded = ca.fmax(reseeded, renewed[i])
    return SimpleNamespace(x=states, u=controls, renewed=renewed, reseeded=reseeded)
