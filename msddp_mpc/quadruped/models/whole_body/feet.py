"""Where a whole-body plan wants each foot at a knot, and how much."""

from types import SimpleNamespace

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.legs import all_legs
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import STEP_S
from msddp_mpc.quadruped.gait.schedule import NEVER, SWING_SLOTS
from msddp_mpc.quadruped.gait.swing import SWING, Swing
from msddp_mpc.quadruped.reference.footholds import foothold
from msddp_mpc.quadruped.reference.layouts import WEIGHTS, leg_swings
from msddp_mpc.quadruped.reference.motion import Motion
from msddp_mpc.robot import Robot

_LANDING_WEIGHT = 10.0  # in swing_foot, on the height of a foot that is to stand
_TRAVEL_WEIGHT = 0.1  # likewise, on the way there: only on steps does that matter much
_JUMP_WEIGHT = 0.1
_LATE = 0.7  # of the swing; from here on, the weights go over to those of the landing


def foot_reference(robot: Robot, motion: Motion, leg: int, lag_s: ca.SX) -> SimpleNamespace:
    """A foot's reference and weights: on its last swing's path, or at that swing's end."""
    now, weights = motion.now, WEIGHTS.split(motion.weights)
    takeoffs, touchdowns = leg_swings(motion.swings, leg)
    clearances = motion.swings[2, leg * SWING_SLOTS : (leg + 1) * SWING_SLOTS]
    takeoff, touchdown, clearance_m = ca.SX(-NEVER), ca.SX(-NEVER), ca.SX(0)
    for slot in range(SWING_SLOTS):
        has_begun = takeoffs[slot] < motion.knot
        takeoff = ca.if_else(has_begun, takeoffs[slot], takeoff)
        touchdown = ca.if_else(has_begun, touchdowns[slot], touchdown)
        clearance_m = ca.if_else(has_begun, clearances[slot], clearance_m)
    is_swinging, is_ahead = motion.knot <= touchdown, touchdown > now.knot
    end = _standing(robot, motion, leg, ca.fmax(touchdown, motion.knot - 1))
    is_next = ca.mmax((touchdowns > now.knot) * (touchdowns < takeoff)) == 0
    footprint = motion.known.footprints_world[3 * leg : 3 * leg + 3]
    start = ca.if_else(is_next, footprint, _standing(robot, motion, leg, takeoff - 1).position)
    clearance_m = ca.fmax(clearance_m, end.top - (start[2] + end.position[2]) / 2)
    plan = SWING.join(
        takeoff=(takeoff - motion.knot) * STEP_S,
        touchdown=(touchdown - motion.knot) * STEP_S,
        foothold_world=end.position,
        clearance=clearance_m,
    )
    swing = Swing(Scale.of(robot), ca.vertcat(plan, plan), -lag_s)
    steps_over = now.is_uneven * (1 - swing.is_jump)
    position = swing.path(start, end.position, steps_over)[0]
    position -= steps_over * _excess_height(robot, motion, leg, position)
    late = sym.smoothstep((swing.progress - _LATE) / (1 - _LATE))
    on_the_way = weights.swing_foot * ca.vertcat(
        ca.if_else(now.is_uneven, 1, _TRAVEL_WEIGHT), ca.if_else(swing.is_jump, _JUMP_WEIGHT, 1)
    )
    level = ca.if_else(end.is_aimed, weights.swing_foot, weights.foothold)
    landed = ca.vertcat(level, _LANDING_WEIGHT * weights.swing_foot)
    return SimpleNamespace(
        position=ca.if_else(is_swinging, position, end.position),
        is_aimed=end.is_aimed,
        follows=(1 - end.is_aimed) * ca.if_else(is_next * is_swinging, swing.progress, 1),
        weights=ca.if_else(
            is_swinging, on_the_way + late * (landed - on_the_way), end.movable * landed
        ),
        floor=ca.if_else(
            is_ahead,
            ca.fmin(end.position[2], ca.if_else(is_swinging, start[2], NEVER)),
            footprint[2],
        ),
    )


def _excess_height(robot: Robot, motion: Motion, leg: int, foot_world: ca.SX) -> ca.SX:
    """The part of a high step that the leg cannot make. The plan would rear the trunk for it."""
    body = BODY.split(motion.body)
    rotation = sym.rotation_from_rpy(body.rpy)
    foot = rotation.T @ (foot_world - body.com_world) + sym.constant(robot.com)
    return all_legs(robot, ca.SX(robot.stand_angles))[leg].too_high_m(foot) * rotation[:, 2]


def _standing(robot: Robot, motion: Motion, leg: int, knot: ca.SX) -> SimpleNamespace:
    """Where the foot belongs in the stance at another knot."""
    level, span_s = SimpleNamespace(**vars(motion.level)), (knot - motion.knot) * STEP_S
    span_s = sym.clip(span_s, -1, 1)
    velocity = level.velocity + span_s * level.acceleration
    level.position = level.position + span_s * (level.velocity + velocity) / 2
    level.velocity, level.yaw = velocity, level.yaw + span_s * level.yaw_rate
    foot = foothold(
        robot, motion.now, motion.known, level, motion.swings, motion.landings[leg], leg, knot, 1
    )
    place = ca.if_else(foot.is_aimed, foot.aim, level.position + foot.offset)
    return SimpleNamespace(position=ca.vertcat(place, foot.height), **vars(foot))
