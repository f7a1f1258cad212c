"""The costs and constraints of the HKD model, beside those that both models have."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc import Term
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.models.terms import Knot, residual

_TORQUE_MARGIN = 0.9  # the rest moves the leg itself
_KNEE_STEEPNESS = 2.0  # a steeper row makes the barrier stiffer
_INWARD_ROOM = 0.07
_KNEELING_SLOPE = 0.6  # hip height that a foot needs, per metre that it stands ahead


def _state(knot: Knot, leg: int) -> ca.SX:
    return sym.triples(knot.x[BODY.size :])[leg]


def _control(knot: Knot, leg: int) -> ca.SX:
    return sym.triples(knot.u)[leg]


def _misplaced(knot: Knot, leg: int) -> ca.SX:
    """A planted foot's x and y, from where it belongs under the trunk."""
    offset = _state(knot, leg)[:2] - BODY.split(knot.x).com_world[:2]
    return offset - knot.foot_offsets_world[2 * leg : 2 * leg + 2]


def _foothold(knot: Knot, leg: int) -> ca.SX:
    return knot.movable[leg] * _misplaced(knot, leg)


def _swing_angle(knot: Knot, leg: int) -> ca.SX:
    standing = sym.constant(knot.robot.stand_angles[3 * leg : 3 * leg + 3])
    return (1 - knot.contact[leg]) * (_state(knot, leg) - standing)


def _crossing(knot: Knot, leg: int) -> ca.SX:
    """How much too far inward a planted foot is for its thigh to clear the trunk, in legs."""
    robot, misplaced = knot.robot, _misplaced(knot, leg)
    ahead_x, ahead_y = ca.vertsplit(knot.heading_world)
    leftward = ahead_x * misplaced[1] - ahead_y * misplaced[0]
    leftward -= robot.stand_height * (knot.x[0] - knot.body[0])
    inward = -np.sign(robot.stand_feet[leg, 1]) * leftward
    return knot.contact[leg] * ca.fmax(inward / robot.leg_length - _INWARD_ROOM, 0)


def _strain(knot: Knot, leg: int) -> ca.SX:
    """How far a hip is too low for its knee to clear the ground, and too far off, in thighs.

    The further a foot stands from the side that its knee points to, the flatter the shank lies.
    """
    knee, body, foot = knees(knot.robot)[leg], BODY.split(knot.x), _state(knot, leg)
    x, y, z = (knee.hip - knot.robot.com).tolist()
    height = body.com_world[2] + z - body.rpy[1] * x + body.rpy[0] * y - foot[2]
    ahead = ca.dot(knot.heading_world, foot[:2] - body.com_world[:2]) - x
    kneeling = knot.lowest_hip_m - height - _KNEELING_SLOPE * knee.points * ahead
    stretching = ca.sqrt(height**2 + ahead**2 + 1e-9) - knot.longest_leg_m
    return knot.contact[leg] * ca.fmax(ca.vertcat(kneeling, stretching), 0) / knee.thigh


def _force(knot: Knot, leg: int) -> ca.SX:
    return knot.contact[leg] * (_control(knot, leg) - knot.force_world)


def _swing_speed(knot: Knot, leg: int) -> ca.SX:
    return (1 - knot.contact[leg]) * _control(knot, leg)


def _abduction(knot: Knot, leg: int) -> ca.SX:
    """A swinging leg's sideways speed. Were it free, plans would level the trunk by it."""
    return _swing_speed(knot, leg)[0]


def _torque_limits(knot: Knot) -> list[ca.SX]:
    """Five rows a leg, in shares of its motors' limits. They are 1 in swing."""
    levers, rows = ca.reshape(knot.levers_world, 3, 12), []
    for leg, contact in enumerate(ca.vertsplit(knot.contact)):
        efforts = levers[:, 3 * leg : 3 * leg + 3].T @ _control(knot, leg)
        hips = ca.vertcat(_TORQUE_MARGIN - efforts[:2], _TORQUE_MARGIN + efforts[:2])
        knee = _KNEE_STEEPNESS * (_TORQUE_MARGIN * knot.knee_strength[leg] - efforts[2])
        rows.append(contact * ca.vertcat(hips, knee) + (1 - contact))
    return rows


def _per_leg(name: str, errors: Callable[[Knot, int], ca.SX], terminal: bool = False) -> Term:
    """A cost on each leg's errors, with the weight of its name."""

    def weighted(knot: Knot) -> list[ca.SX]:
        return [getattr(knot.roots, name) * errors(knot, leg) for leg in range(4)]

    return residual(name, weighted, terminal)


TERMS = (
    _per_leg("foothold", _foothold, terminal=True),
    _per_leg("swing_angle", _swing_angle, terminal=True),
    _per_leg("crossing", _crossing, terminal=True),
    _per_leg("strain", _strain, terminal=True),
    _per_leg("force", _force),
    _per_leg("swing_speed", _swing_speed),
    _per_leg("abduction", _abduction),
    Term("torque_limits", "inequality", _torque_limits),
    Term("touchdown", "equality", lambda knot: knot.touchdown_gaps / Scale.of(knot.robot).length),
)
