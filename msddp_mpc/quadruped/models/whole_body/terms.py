"""The whole-body model's own costs and constraints. A margin is about 1 where there is room."""

from functools import partial

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc import Term
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.knees import motor_strength
from msddp_mpc.quadruped.dynamics.legs import Leg, all_legs, working_range
from msddp_mpc.quadruped.dynamics.multibody import STATE
from msddp_mpc.quadruped.models.terms import Knot, residual
from msddp_mpc.robot import Robot

_TORQUE_MARGIN = 0.95  # the rest is for feedback
_SPARE_RAD = 0.05
# In legs:
_APART = 0.11  # between the centre lines of two limbs
_INWARD_ROOM = 0.13  # of a foot or knee, before its thigh meets the trunk
_BESIDE_TRUNK = 0.12  # of a knee under its hip; any higher, and the leg has no room to lean
_KNEE_CLEARANCE = 0.06
_CLEARANCE_UNIT = 0.25


def _joint_errors(part: str, knot: Knot) -> ca.SX:
    """The joints' weighted errors in "angles" or in "speeds"."""
    entries = STATE.slices[part]
    return knot.state_weights[entries] * (knot.x[entries] - getattr(knot, part))


def _foot_errors(knot: Knot) -> list[ca.SX]:
    """Each foot's weighted error from its reference, which may move with the trunk's error."""
    astray, rows = BODY.split(knot.x[: BODY.size] - knot.body).com_world[:2], []
    for leg, (foot, target) in enumerate(zip(knot.feet, sym.triples(knot.feet_world), strict=True)):
        level, upright = ca.vertsplit(knot.foot_weights[2 * leg : 2 * leg + 2])
        rows += [level * ((foot - target)[:2] - knot.follows[leg] * astray)]
        rows += [upright * (foot - target)[2]]
    return rows


def _force_errors(knot: Knot) -> ca.SX:
    return knot.force_weight * (ca.vertcat(*knot.fields["forces_world"]) - knot.forces_world)


def _joint_limits(knot: Knot) -> ca.SX:
    angles, (lower, upper) = (
        STATE.split(knot.x).angles,
        map(sym.constant, working_range(knot.robot)),
    )
    return ca.vertcat(angles - lower - _SPARE_RAD, upper - _SPARE_RAD - angles)


def posed_inward_m(robot: Robot, pose_rpy: ca.SX) -> ca.SX:
    """How far a pose brings each foot under the trunk. The clearances give way by as much."""
    feet, left = robot.stand_feet, sym.rotation_from_rpy(pose_rpy)[:, 1]
    outward = np.sign(feet[:, 1] - feet[:, 1].mean())
    return ca.fmax(outward * (feet[:, 1] - sym.constant(feet) @ left), 0)


def _torque_limits(knot: Knot) -> ca.SX:
    """The motors' torque margins. A motor weakens with speed, and past its limit only brakes."""
    pace = STATE.split(knot.x).speeds / knot.robot.speed_limits
    effort = knot.u / (knot.torque_ratio * knot.robot.torque_limits)
    return ca.vertcat(*(_TORQUE_MARGIN * motor_strength(s * pace) - s * effort for s in (1, -1)))


def _clearances(knot: Knot) -> ca.SX:
    """Each leg's room from the other side, from the leg in line with it, and from the floor."""
    robot, x = knot.robot, knot.x
    body, legs, length = BODY.split(x), all_legs(robot, STATE.split(x).angles), robot.leg_length
    up, rows = sym.rotation_from_rpy(body.rpy)[2, :], []
    for index, leg in enumerate(legs):
        knee, home = leg.links[2].origin, robot.stand_feet[index, 1] - robot.stand_feet[:, 1].mean()
        middle = robot.stand_feet[index, 1] - home
        least = max(abs(home) - _INWARD_ROOM * length, _APART * length / 2)
        least -= knot.posed_inward_m[index]
        foot_room, knee_room = (np.sign(home) * (at[1] - middle) - least for at in (leg.foot, knee))
        beside = leg.knee_beside_trunk(_BESIDE_TRUNK)
        rows += [foot_room, knee_room - beside * (abs(home) - least)]
        rows.append(_from_shank(leg.foot, legs[index ^ 2]) - _APART * length)
        height = body.com_world[2] + up @ (knee - sym.constant(robot.com))
        rows.append(height - knot.floors_world[index] - _KNEE_CLEARANCE * length)
    return ca.vertcat(*rows) / (_CLEARANCE_UNIT * length)


def _from_shank(point: ca.SX, leg: Leg) -> ca.SX:
    shank, arm = leg.foot - leg.links[2].origin, point - leg.links[2].origin
    along = sym.clip(ca.dot(arm, shank) / ca.sumsqr(shank), 0, 1)
    return ca.sqrt(ca.sumsqr(arm - along * shank) + 1e-9)


TERMS = (
    residual("swing_angle", partial(_joint_errors, "angles"), terminal=True),
    residual("swing_speed", partial(_joint_errors, "speeds"), terminal=True),
    residual("swing_foot", _foot_errors, terminal=True),
    residual("swing_effort", lambda knot: knot.torque_weights * knot.u),
    residual("force", _force_errors),
    Term("torque_limits", "inequality", _torque_limits),
    Term("joint_limits", "inequality", _joint_limits),
    Term("leg_clearances", "inequality", _clearances),
)
