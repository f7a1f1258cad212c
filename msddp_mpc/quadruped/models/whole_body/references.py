"""Each knot's parameters and guess, for the whole-body model."""

from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import Scan
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.legs import TrunkMotion, all_legs
from msddp_mpc.quadruped.dynamics.multibody import STATE
from msddp_mpc.quadruped.models.whole_body.feet import foot_reference
from msddp_mpc.quadruped.models.whole_body.model import KNOT, NU, NX, drifted
from msddp_mpc.quadruped.models.whole_body.terms import posed_inward_m
from msddp_mpc.quadruped.reference.layouts import WEIGHTS
from msddp_mpc.quadruped.reference.motion import Motion, over_horizon
from msddp_mpc.robot import Robot

_STANCE_EFFORT = 1e-3  # of a swing's weight on torques; forces have their own
_TRUST_LEGS = 0.2  # in leg lengths: how far a foot's reference may lie from its guess


@sym.per_robot
def references(robot: Robot, terms: UserTerms = ()) -> Scan:
    return over_horizon(robot, terms, _knot, NX, NU, KNOT.slices["contact"].stop)


@sym.per_robot
def joint_inertias(robot: Robot) -> Array:
    """The inertia that each joint of a free leg turns, in the standing pose."""
    still, unknown = TrunkMotion(*[ca.SX.zeros(3)] * 3), ca.SX.sym("accelerations", 3)
    legs = all_legs(robot, ca.SX(robot.stand_angles))
    torques = (leg.inverse_dynamics(still, ca.SX.zeros(3), unknown)[0] for leg in legs)
    return np.ravel([ca.evalf(ca.diag(ca.jacobian(each, unknown))).full() for each in torques])


def _knot(robot: Robot, motion: Motion) -> dict[str, Any]:
    now, known, weights = motion.now, motion.known, WEIGHTS.split(motion.weights)
    lag_s = motion.step_before_s / 2
    body = BODY.split(motion.body)
    body.com_world -= lag_s * body.velocity_world
    body.rpy[2] -= lag_s * motion.level.yaw_rate
    feet = [foot_reference(robot, motion, leg, lag_s) for leg in range(4)]
    swinging = ca.kron(1 - motion.contact, ca.DM.ones(3))
    forces = [motion.contact[leg] * motion.force_world for leg in range(4)]
    squares = [weights.body, weights.swing_angle * swinging, weights.swing_speed * swinging]
    efforts = weights.swing_effort * (swinging + _STANCE_EFFORT) / joint_inertias(robot) ** 2
    bias_body = sym.rotation_from_rpy(body.rpy).T @ motion.linear_bias_world
    guess, guessed_feet = _guess(robot, motion, forces, lag_s)
    parameters = KNOT.join(
        step_s=motion.step_s,
        lag_s=lag_s,
        contact=motion.contact,
        body=BODY.join(**vars(body)),
        angles=sym.constant(robot.stand_angles),
        speeds=ca.SX.zeros(12),
        forces_world=forces,
        feet_world=_near_the_guess(robot, motion, feet, guessed_feet),
        follows=[foot.follows for foot in feet],
        state_weights=ca.sqrt(sym.column(squares)),
        torque_weights=ca.sqrt(efforts),
        force_weight=ca.sqrt(weights.force),
        foot_weights=ca.sqrt(sym.column([foot.weights for foot in feet])),
        terminal=ca.sqrt(weights.terminal),
        foot_offsets_world=[foot.offset for foot in motion.feet],
        floors_world=[foot.floor for foot in feet],
        posed_inward_m=posed_inward_m(robot, now.pose_rpy),
        ground_axes_world=motion.ground_axes_world,
        friction=now.friction,
        torque_ratio=now.torque_ratio,
        wrench_body=[
            robot.mass * bias_body,
            motion.load * sym.constant(robot.inertia) @ known.angular_bias_body,
        ],
    )
    return {"parameters": parameters, **guess}


def _near_the_guess(
    robot: Robot, motion: Motion, feet: list[SimpleNamespace], guessed_feet: list[ca.SX]
) -> list[ca.SX]:
    """The feet's references. One that jumps to another tread gets there over a few cycles.

    In one, the solver's linear step could wind the leg round, and later ones would not undo that.
    """
    references, is_warm = [], motion.now.kept_knots >= 0
    for foot, guessed in zip(feet, guessed_feet, strict=True):
        near = guessed + sym.limit_norm(foot.position - guessed, _TRUST_LEGS * robot.leg_length)
        references.append(ca.if_else(is_warm * foot.is_aimed, near, foot.position))
    return references


def _guess(
    robot: Robot, motion: Motion, forces: list[ca.SX], lag_s: ca.SX
) -> tuple[dict[str, Any], list[ca.SX]]:
    """The old plan, and its feet in the world. A new contact's torques bear the reference force."""
    old, cold = motion.old, motion.now.kept_knots < 0
    old_step_s, old_lag_s, stood = (
        old.knot[KNOT.slices[k]] for k in ("step_s", "lag_s", "contact")
    )
    old_lag_s += old.share * (old_step_s / 2 - old_lag_s)
    between = drifted(old.x + old.share * (old.next_x - old.x), old_lag_s - lag_s)
    joints, body = STATE.split(between), motion.kept_body(between)
    angles = ca.if_else(cold, sym.constant(robot.stand_angles), joints.angles)
    rotation, torques, feet = sym.rotation_from_rpy(body[:3]), [], []
    changed = ca.fmax(cold, motion.contact != stood)
    for index, leg in enumerate(all_legs(robot, angles)):
        bearing = -leg.jacobian(leg.foot).T @ (rotation.T @ forces[index])
        torques.append(ca.if_else(changed[index], bearing, old.u[leg.joints]))
        feet.append(BODY.split(body).com_world + rotation @ (leg.foot - sym.constant(robot.com)))
    speeds = ca.if_else(cold, 0, joints.speeds)
    guess = {
        "x": [body, angles, speeds],
        "u": torques,
        "renewed": changed,
        "reseeded": ca.mmax(changed),
    }
    return guess, feet
