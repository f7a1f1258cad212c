"""What a whole-body plan must keep within. Each margin is about 1 where there is room."""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.knees import motor_strength
from msddp_mpc.quadruped.dynamics.legs import Leg, all_legs, working_range
from msddp_mpc.quadruped.dynamics.multibody import STATE
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.robot import Robot

_CONE_STEEPNESS = 2.5  # steeper rows make the relaxed barrier stiffer
_TORQUE_MARGIN = 0.95  # the rest is for feedback
_SPARE_RAD = 0.05
# In legs:
_APART = 0.11  # between the centre lines of two limbs
_INWARD_ROOM = 0.13  # of a foot or knee, before its thigh meets the trunk
_BESIDE_TRUNK = 0.12  # of a knee under its hip; any higher, and the leg has no room to lean
_KNEE_CLEARANCE = 0.06
_CLEARANCE_UNIT = 0.25


def margins(robot: Robot, x: ca.SX, u: ca.SX, forces: list[ca.SX], knot: SimpleNamespace) -> ca.SX:
    """`forces` are the feet's, in the world."""
    state = STATE.split(x)
    lower, upper = map(sym.constant, working_range(robot))
    return ca.vertcat(
        _cones(robot, forces, knot),
        _motors(robot, state.speeds, u, knot.torque_ratio),
        state.angles - lower - _SPARE_RAD,
        upper - _SPARE_RAD - state.angles,
        _clearances(robot, x, knot) / (_CLEARANCE_UNIT * robot.leg_length),
    )


def posed_inward_m(robot: Robot, pose_rpy: ca.SX) -> ca.SX:
    """The legs' limits give way by this much: a pose has limits of its own."""
    feet, left = robot.stand_feet, sym.rotation_from_rpy(pose_rpy)[:, 1]
    outward = np.sign(feet[:, 1] - feet[:, 1].mean())
    return ca.fmax(outward * (feet[:, 1] - sym.constant(feet) @ left), 0)


def _cones(robot: Robot, forces: list[ca.SX], knot: SimpleNamespace) -> ca.SX:
    """A pyramid of four rows a foot, which are 1 in swing."""
    axes = ca.reshape(knot.ground_axes_world, 3, 3) * _CONE_STEEPNESS / Scale.of(robot).weight_n
    rows = []
    for force, contact in zip(forces, ca.vertsplit(knot.contact), strict=True):
        forward, left, normal = ca.vertsplit(axes.T @ force)
        grip = knot.friction * normal + 1 - contact
        rows += [grip - forward, grip + forward, grip - left, grip + left]
    return ca.vertcat(*rows)


def _motors(robot: Robot, speeds: ca.SX, torques: ca.SX, torque_ratio: ca.SX) -> ca.SX:
    """A motor weakens with speed. Past its limit, the only torques left are those that brake."""
    pace, effort = speeds / robot.speed_limits, torques / (torque_ratio * robot.torque_limits)
    return ca.vertcat(*(_TORQUE_MARGIN * motor_strength(s * pace) - s * effort for s in (1, -1)))


def _clearances(robot: Robot, x: ca.SX, knot: SimpleNamespace) -> ca.SX:
    """In metres: each leg from the other side, from the leg in line with it, and from the floor."""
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
    return ca.vertcat(*rows)


def _from_shank(point: ca.SX, leg: Leg) -> ca.SX:
    shank, arm = leg.foot - leg.links[2].origin, point - leg.links[2].origin
    along = sym.clip(ca.dot(arm, shank) / ca.sumsqr(shank), 0, 1)
    return ca.sqrt(ca.sumsqr(arm - along * shank) + 1e-9)
