"""Each knot's references, made from the schedule and the velocity command."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import Scan
from msddp_mpc.control.knees import knees
from msddp_mpc.control.mpc.hkd.footholds import foothold, sweep
from msddp_mpc.control.mpc.hkd.ground import normal_of, support
from msddp_mpc.control.mpc.hkd.known import CYCLE, MEMORY, in_stance
from msddp_mpc.control.mpc.hkd.leg_effects import motor_limits, turning
from msddp_mpc.control.mpc.hkd.model import BODY, KNOT, NU, NX, WEIGHTS
from msddp_mpc.control.mpc.hkd.warm_start import warm_start
from msddp_mpc.control.mpc.horizon import HORIZON, STEP_S
from msddp_mpc.control.mpc.schedule import FLIGHT_SLOTS, SWING_SLOTS
from msddp_mpc.control.mpc.terrain.tables import LANDING, LANDINGS, STATION, STATIONS
from msddp_mpc.control.scaling import Scale
from msddp_mpc.robot import Robot

_PATH = sym.Layout(index=1, travel_world=2, turned=1, renewed=4)  # carried from knot to knot
_CROUCH = 0.7  # the part of a push's rise that is gained by starting it lower
_CROUCH_S = 0.25
_DEEPEST_CROUCH_M = 0.05  # unless the legs would otherwise run out of length
_HIGHEST_TAKEOFF = 0.6  # of the way from the standing leg to the longest
_SPIN_WEIGHT = 8.0
_NOSE_UP_RAD = 0.075  # per m/s of running, at its most
_OVERSHOOT_S = 0.008  # a running foot reaches past its foothold just before it lands
_LONGEST_LEG = 0.9  # of its reach, on steps; on a plane the reference sees to that
_LOWEST_HIP = 0.85  # thighs
_LOWEST_HIP_SHARE = 0.66  # of the height that is asked for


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
        landings=4 * LANDINGS * LANDING.size,
        stations=STATIONS * STATION.size,
        old_contact=4,
        old_x=NX,
        old_u=NU,
    )
    shared = ("cycle", "memory", "weights", "swings", "flights", "landings", "stations")
    return Scan(knot, HORIZON + 1, shared)


def _knot(
    robot: Robot,
    path: ca.SX,
    cycle: ca.SX,
    memory: ca.SX,
    weights: ca.SX,
    swings: ca.SX,
    flights: ca.SX,
    landings: ca.SX,
    stations: ca.SX,
    old_contact: ca.SX,
    old_x: ca.SX,
    old_u: ca.SX,
) -> dict[str, Any]:
    now, known, along = CYCLE.split(cycle), MEMORY.split(memory), _PATH.split(path)
    swings, knot = ca.reshape(swings, 3, -1), now.knot + along.index
    step_s = ca.if_else(along.index == 0, now.first_step_s, STEP_S)
    ahead_s = ca.fmax(now.first_step_s + (along.index - 1) * STEP_S, 0) * (along.index > 0)
    level = _level_motion(now, known, along, ahead_s)
    hop = _hops(robot, ca.reshape(flights, 3, -1), knot)
    scale, normal = Scale.of(robot), normal_of((1 - now.stepped) * known.ground_gradient_world)
    ground = support(known, stations, now.stepped, level.position, ahead_s)

    contact = ca.vertcat(*(in_stance(swings, leg, knot) for leg in range(4)))
    feet = [
        foothold(robot, now, known, level, swings, own, leg, knot)
        for leg, own in enumerate(ca.vertsplit(landings, LANDINGS * LANDING.size))
    ]
    velocity_heading = sym.turn(-level.yaw, ca.vertcat(level.velocity, 0))
    foot_velocities = [
        sweep(scale, swings, leg, knot) * velocity_heading - contact[leg] * hop.rate * sym.UP
        for leg in range(4)
    ]
    legs = turning(robot, now.foot_mass, contact, foot_velocities)
    # Spin that is left for the last knots of a push is never taken out: they give least force.
    rising = sym.smoothstep(hop.rate / scale.speed - 0.5)
    weights = ca.SX(weights)
    weights[BODY.slices["angular_velocity_body"]] *= 1 + _SPIN_WEIGHT * rising * ca.DM([1, 1, 0])
    legs_turning = (1 - rising) * legs["legs_turning_body"]
    body = _body(scale, ground, known.height_m, now.pose_rpy, level, hop, legs_turning)

    feet_down = ca.sum1(contact)
    bias = sym.turn(level.yaw, known.linear_bias_heading)
    load = (feet_down > 0) * (GRAVITY + hop.acceleration) / (GRAVITY + bias[2])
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
        heading_world=sym.turn(level.yaw, ca.SX([1, 0])),
        friction=now.friction,
        linear_bias_world=load * bias,
        angular_bias_body=load * known.angular_bias_body,
        lowest_hip_m=ca.fmin(
            _LOWEST_HIP * knees(robot)[0].thigh, _LOWEST_HIP_SHARE * known.height_m
        )
        + _OVERSHOOT_S * scale.time * ca.fabs(velocity_heading[0]),
        longest_leg_m=ca.if_else(now.stepped, _LONGEST_LEG * knees(robot)[0].longest, 1e3),
        weights=weights,
        **legs,
    )
    old = SimpleNamespace(contact=old_contact, x=old_x, u=old_u)
    guess = warm_start(robot, now, along, parameters, old)
    return {
        "path_next": _PATH.join(
            index=along.index + 1,
            travel_world=along.travel_world
            + step_s * (level.velocity + step_s / 2 * level.acceleration),
            turned=along.turned + step_s * level.yaw_rate,
            renewed=guess.renewed,
        ),
        "parameters": KNOT.join(
            **vars(parameters), **motor_limits(robot, now.torque_ratio, guess.x)
        ),
        "x": guess.x,
        "u": guess.u,
        "reseeded": guess.reseeded,
    }


def _body(
    scale: Scale,
    ground: SimpleNamespace,
    height_m: ca.SX,
    pose_rpy: ca.SX,
    level: SimpleNamespace,
    hop: SimpleNamespace,
    legs_turning: ca.SX,
) -> ca.SX:
    """Parallel to the ground. In a running jump the nose is up: the legs' swing tips it down."""
    tilt, speed = (
        sym.turn(-level.yaw - pose_rpy[2], normal_of(ground.gradient)),
        sym.turn(-level.yaw, level.velocity)[0],
    )
    falling = sym.clip(-hop.rate / (1.5 * scale.speed), 0, 1)
    displaced = ca.fmin(ca.fabs(hop.lift) / (0.15 * scale.length), 1)
    nose_up = _NOSE_UP_RAD * speed / scale.speed * (falling + 0.4 * displaced)
    # Banking into a turn keeps the legs, which lean into it, from under the trunk.
    bank = ca.atan(level.yaw_rate * speed / GRAVITY)
    height = ground.height + height_m + hop.lift
    climb = ca.dot(ground.gradient, level.velocity)
    rpy = ca.vertcat(-ca.asin(tilt[1]) - bank, ca.atan2(tilt[0], tilt[2]) - nose_up, level.yaw)
    rpy += pose_rpy
    return BODY.join(
        rpy=rpy,
        com_world=ca.vertcat(level.position, height),
        angular_velocity_body=level.yaw_rate * sym.rotation_from_rpy(rpy)[2, :].T + legs_turning,
        velocity_world=ca.vertcat(level.velocity, climb + hop.rate),
    )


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
        velocity=sym.turn(yaw + known.yaw_error, (1 - known.trim) * twist[:2]),
        acceleration=sym.turn(
            yaw + known.yaw_error, rate[:2] + twist[2] * ca.vertcat(-twist[1], twist[0])
        ),
    )


def _hops(robot: Robot, flights: ca.SX, knot: ca.SX) -> SimpleNamespace:
    """Height over the usual one, with its two derivatives.

    Each flight is a parabola, with a push of constant acceleration before and after it.
    """
    scale, lift, rate, acceleration, crouch = Scale.of(robot), 0, 0, 0, 0
    room_m = _HIGHEST_TAKEOFF * min(knee.longest - knee.standing for knee in knees(robot))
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
        crouch = ca.fmax(crouch, ca.fmax(depth_m, speed * push_s / 2 - room_m) * fade)
    return SimpleNamespace(lift=lift - crouch, rate=rate, acceleration=acceleration)
