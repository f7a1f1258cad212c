"""The motion that is asked for at each knot, from the schedule and the velocity command."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import Scan
from msddp_mpc.mpc.user_terms import UserTerms, count_values
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.quadruped.gait.schedule import FLIGHT_SLOTS, SWING_SLOTS
from msddp_mpc.quadruped.reference.footholds import foothold
from msddp_mpc.quadruped.reference.ground import normal_of, support
from msddp_mpc.quadruped.reference.knot import VECTOR, knot_fields, knot_parameters
from msddp_mpc.quadruped.reference.layouts import CYCLE, MEMORY, WEIGHTS, Parts, in_stance
from msddp_mpc.quadruped.terrain.tables import LANDING, LANDINGS, STATION, STATIONS
from msddp_mpc.robot import Robot

_PATH = sym.Layout(travel_world=2, turned=1, renewed=4)  # carried from knot to knot
_CROUCH = 0.7  # the part of a push's rise that is gained by starting it lower
_CROUCH_S = 0.25
_DEEPEST_CROUCH_M = 0.05  # unless the legs would otherwise run out of length
_HIGHEST_TAKEOFF = 0.6  # of the way from the standing leg to the longest
_COASTING_S = 0.3  # a push carries the robot as far as its velocity would in this time
_ROLL_ON_STEPS = 0.4  # of the ground's; rolled further, the uphill legs would jam under the trunk
_SPIN_WEIGHT = 8.0
_PITCH_WEIGHT_ON_STEPS, _FOOTHOLD_WEIGHT_ON_STEPS = 1.7, 0.5
_NOSE_UP_RAD = 0.075  # per m/s of running, at its most
_SHARED = {
    "cycle": CYCLE.size,
    "memory": MEMORY.size,
    "weights": WEIGHTS.size,
    "swings": 3 * 4 * SWING_SLOTS,
    "flights": 3 * FLIGHT_SLOTS,
    "landings": 4 * LANDINGS * LANDING.size,
    "stations": STATIONS * STATION.size,
}


class Motion:
    """The reference motion at one knot. `body` is for a robot whose legs have no momentum."""

    def __init__(self, robot: Robot, given: Parts) -> None:
        now, known = CYCLE.split(given.cycle), MEMORY.split(given.memory)
        along, swings = _PATH.split(given.path), ca.reshape(given.swings, 3, -1)
        self.now, self.known, self.along, self.swings = now, known, along, swings
        self.old = SimpleNamespace(
            knot=given.old_knot,  # the first of its parameters
            x=given.old_x,
            next_x=given.old_next_x,
            share=given.old_share,  # of the way from `x` to `next_x`
            u=given.old_u,
        )
        self.index = index = given.index  # in knots from the present one, like the two below
        self.span, span_before = given.next - index, index - given.previous
        self.knot = knot = now.knot + index
        self.step_s = ca.if_else(index == 0, now.first_step_s, self.span * STEP_S)
        self.step_before_s = ca.if_else(index == 1, now.first_step_s, span_before * STEP_S)
        ahead_s = ca.fmax(now.first_step_s + (index - 1) * STEP_S, 0) * (index > 0)
        self.time = given.terms[0] + ahead_s
        self.level = level = _level_motion(now, known, along, ahead_s)
        self.hop = hop = _hops(robot, ca.reshape(given.flights, 3, -1), knot, self.span)
        self.contact = ca.vertcat(*(in_stance(swings, leg, knot) for leg in range(4)))
        self.landings = ca.vertsplit(given.landings, LANDINGS * LANDING.size)
        self.feet = [
            foothold(robot, now, known, level, swings, own, leg, knot, self.span)
            for leg, own in enumerate(self.landings)
        ]
        scale = Scale.of(robot)
        ground = support(known, given.stations, now.is_uneven, level.position, ahead_s)
        self.body = _body(scale, ground, known.height_m, now, level, hop)

        # Spin that is left for the last knots of a push is never taken out: they give least force.
        self.rising = sym.smoothstep(hop.rate / scale.speed - 0.5)
        self.weights, spin = ca.SX(given.weights), BODY.slices["angular_velocity_body"]
        self.weights[spin] *= 1 + _SPIN_WEIGHT * self.rising * ca.DM([1, 1, 0])

        self.weights[1] *= ca.if_else(now.is_uneven, _PITCH_WEIGHT_ON_STEPS, 1)
        foothold_weight = ca.if_else(now.is_uneven, _FOOTHOLD_WEIGHT_ON_STEPS, 1)
        self.weights[WEIGHTS.slices["foothold"]] *= foothold_weight

        feet_down, bias = ca.sum1(self.contact), sym.turn(level.yaw, known.linear_bias_heading)
        self.load = load = (feet_down > 0) * (GRAVITY + hop.acceleration) / (GRAVITY + bias[2])
        specific_force = ca.vertcat(level.acceleration - load * bias[:2], load * GRAVITY)
        self.force_world = robot.mass * specific_force / ca.fmax(feet_down, 1)  # of each foot
        self.linear_bias_world = load * bias
        normal = normal_of((1 - now.is_uneven) * known.ground_gradient_world)
        left = ca.cross(normal, sym.turn(level.yaw, ca.SX([1, 0, 0])))
        left /= ca.norm_2(left)
        self.ground_axes_world = ca.horzcat(ca.cross(left, normal), left, normal)

    def knot_vectors(self, robot: Robot, observed: ca.SX) -> list[ca.SX]:
        """This reference as a user's term sees it, and then moved as far as a push carries it."""
        seen, known, vectors = BODY.split(observed), self.known, []
        kick = seen.velocity_world[:2] - sym.turn(known.anchor_yaw, self.now.twist[:2])
        moved = seen.com_world[:2] - known.anchor_world + _COASTING_S * Scale.of(robot).time * kick
        for share in (0, 1):
            body = BODY.split(self.body)
            body.com_world[:2] += share * moved
            body.velocity_world[:2] += share * kick
            fields = knot_fields(
                robot,
                BODY.join(**vars(body)),
                feet_world=[[body.com_world[:2] + foot.offset, foot.height] for foot in self.feet],
                forces_world=ca.kron(self.contact, self.force_world),
            )
            vectors.append(VECTOR.join(time=self.time, contact=self.contact, **fields))
        return vectors

    def kept_body(self, old_x: ca.SX) -> ca.SX:
        """The old plan's trunk, carried on past its end. Without one, the reference."""
        body, kept = BODY.split(old_x), self.now.kept_knots
        body.com_world += ca.fmax(self.index - kept, 0) * STEP_S * body.velocity_world
        return ca.if_else(kept < 0, self.body, BODY.join(**vars(body)))


def over_horizon(
    robot: Robot,
    terms: UserTerms,
    knot: Callable[[Robot, Motion], dict[str, Any]],
    nx: int,
    nu: int,
    old_parameters: int,
) -> Scan:
    """Maps the grid and the old plan's rows there to what `knot` gives for the new plan.

    That is `parameters`, the guesses `x` and `u`, whether they are `reseeded`, and which legs'
    guesses have been `renewed` so far.
    """

    def step(**given: ca.SX) -> dict[str, Any]:
        motion = Motion(robot, SimpleNamespace(**given))
        along, level, step_s = motion.along, motion.level, motion.step_s
        outputs = knot(robot, motion)
        vectors = motion.knot_vectors(robot, given["observed"])
        theirs = knot_parameters(robot, terms, given["terms"][1:, :], *vectors)
        outputs["parameters"] = [outputs["parameters"], *theirs]
        path = _PATH.join(
            travel_world=along.travel_world
            + step_s * (level.velocity + step_s / 2 * level.acceleration),
            turned=along.turned + step_s * level.yaw_rate,
            renewed=outputs.pop("renewed"),
        )
        return {"path_next": path, **outputs}

    shared = _SHARED | {"observed": nx, "terms": 1 + count_values(terms)}
    old = {"old_knot": old_parameters, "old_x": nx, "old_next_x": nx, "old_u": nu, "old_share": 1}
    traced = sym.trace(step, path=_PATH.size, **shared, **old, previous=1, index=1, next=1)
    return Scan(traced, HORIZON + 1, tuple(shared))


def _body(
    scale: Scale, ground: Parts, height_m: ca.SX, now: Parts, level: Parts, hop: Parts
) -> ca.SX:
    """The trunk's reference: level with the ground, but nose up in a running jump."""
    pose_rpy = now.pose_rpy
    tilt, speed = (
        sym.turn(-level.yaw - pose_rpy[2], normal_of(ground.gradient)),
        sym.turn(-level.yaw, level.velocity)[0],
    )
    falling = sym.clip(-hop.rate / (1.5 * scale.speed), 0, 1)
    displaced = ca.fmin(ca.fabs(hop.lift) / (0.15 * scale.length), 1)
    # The legs' swing tips the nose down.
    nose_up = _NOSE_UP_RAD * speed / scale.speed * (falling + 0.4 * displaced)
    # Banking into a turn keeps the legs, which lean into it, from under the trunk.
    bank = ca.atan(level.yaw_rate * speed / GRAVITY)
    height = ground.height + height_m + hop.lift
    roll = -ca.asin(tilt[1]) * ca.if_else(now.is_uneven, _ROLL_ON_STEPS, 1)
    climb = ca.dot(ground.gradient, level.velocity)
    rpy = ca.vertcat(roll - bank, ca.atan2(tilt[0], tilt[2]) - nose_up, level.yaw)
    rpy += pose_rpy
    return BODY.join(
        rpy=rpy,
        com_world=ca.vertcat(level.position, height),
        angular_velocity_body=level.yaw_rate * sym.rotation_from_rpy(rpy)[2, :].T,
        velocity_world=ca.vertcat(level.velocity, climb + hop.rate),
    )


def _level_motion(now: Parts, known: Parts, along: Parts, ahead_s: ca.SX) -> Parts:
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


def _hops(robot: Robot, flights: ca.SX, knot: ca.SX, span: ca.SX) -> Parts:
    """How far the schedule's flights raise the trunk, with that height's two derivatives.

    Each flight is a parabola, with a push of constant acceleration before and after it. The
    acceleration is the mean over `span` knots.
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
        pushing_s = sym.clip(push_s - ca.fabs(from_apex_s + span * STEP_S / 2) + half_s, -1, 1)
        acceleration += push_acceleration * sym.clip(pushing_s / (span * STEP_S) + 0.5, 0, 1)
        fade = sym.smoothstep(1 - (away_s - push_s) / (_CROUCH_S * scale.time))
        depth_m = ca.fmin(_CROUCH * speed * push_s / 2, _DEEPEST_CROUCH_M * scale.length)
        crouch = ca.fmax(crouch, ca.fmax(depth_m, speed * push_s / 2 - room_m) * fade)
    return SimpleNamespace(lift=lift - crouch, rate=rate, acceleration=acceleration)
