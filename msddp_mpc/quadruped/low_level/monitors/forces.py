"""Holds the feet's estimated forces against the robot's momentum, to find what holds a leg back.

A foot's force is estimated from the torques that were sent. If a motor gives none, the estimate
holds a force that moves nothing, and its direction tells the joint. A push or a load has another.
"""

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import MeasuredRobot
from msddp_mpc.robot import LEGS, Robot

# A wrench is a moment and a force in the world, in robot weights; the moment's lever is `_LEVER`.
FORCE_MEMORY = sym.Layout(
    weight=1,  # filtered as the others are, so 0 at first
    products=4,  # their two ratios are the robot's real inertia and mass, over the URDF's
    momentum=6,
    estimated=6,  # the wrench of all four feet
    shares=6 * 12,  # the part of it that each motor's torque stands for
    variances=6,  # of the missing wrench, while nothing is at fault
    evidence_s=16,  # a cumulative sum (CUSUM) that each motor is dead, and each foot caught
)

_LEVER = 0.5  # legs
_SMOOTHING_S, _WEIGHING_S = 0.03, 1.5
_NOISE, _DEVIATIONS = 0.1, 3.5  # of the wrench: the least, and in its own standard deviations
_DOUBT = 0.2  # a dead motor must explain more of the missing wrench's square than this share
# A foot is caught if it is pulled down, by so many robot weights more than by rubbing on an edge.
_PULL, _RUBBING = 0.15, 0.45
_CAUGHT_RATE = 0.8  # two legs that cross at a run hold each other for a moment
_AT_STOP_RAD = 0.1
# A joint with a dead motor yields. A still one may only be pressed against the trunk or a step.
# On four feet, a pose can move a thigh along the trunk, and only a knee bears enough to tell.
_STILL_RAD_S, _POSING_RAD_S = 0.4, 2.0
_PROOF_S, _MEMORY_S = 0.05, 0.4


def monitor_forces(
    robot: Robot,
    seen: MeasuredRobot,
    forces_world: list[ca.SX],
    torques: ca.SX,
    stands: ca.SX,
    elapsed_s: ca.SX,
    memory: ca.SX,
) -> dict[str, ca.SX]:
    """The next `FORCE_MEMORY`, and `culprit`: 0, or 1 plus the index into its `evidence_s`."""
    old, weight_n, rotation = FORCE_MEMORY.split(memory), robot.mass * GRAVITY, seen.rotation
    lever_m, smoothing = _LEVER * robot.leg_length, sym.lag(elapsed_s, _SMOOTHING_S)

    def wrench(foot: ca.SX, force: ca.SX) -> ca.SX:
        arm = rotation @ (foot - seen.moving.com) / lever_m
        return ca.vertcat(ca.cross(arm, force), force) / weight_n

    spin = rotation @ (sym.constant(robot.inertia) @ seen.state[6:9]) / lever_m
    momentum = ca.vertcat(spin, robot.mass * seen.state[9:]) / weight_n
    change = (old.weight > 0) * smoothing * (momentum - old.momentum)
    feet = sum(wrench(leg.foot, force) for leg, force in zip(seen.legs, forces_world, strict=True))
    estimated = old.estimated + smoothing * (feet - old.estimated)
    weight = old.weight + smoothing * (1 - old.weight)
    needed = change / elapsed_s + weight * np.eye(6)[5]
    pairs = zip(sym.triples(estimated), sym.triples(needed), strict=True)
    products = sym.column([[ca.dot(a, b), ca.sumsqr(b)] for a, b in pairs])
    products = old.products + sym.lag(elapsed_s, _WEIGHING_S) * (products - old.products)
    ratios = (products[::2] + 1e-3) / (products[1::2] + 1e-3)
    missing = estimated - needed * ca.kron(ratios, np.ones(3))
    # At a run, the model errs most in the plane of travel. That must not hide a sideways force.
    noise = ca.sqrt(_NOISE**2 + _DEVIATIONS**2 * old.variances)
    learning = (ca.mmax(old.evidence_s) < _PROOF_S) * sym.lag(elapsed_s, _WEIGHING_S)
    misfit, shares, dead, caught = ca.sumsqr(missing / noise), [], [], []
    for leg, force in zip(seen.legs, forces_world, strict=True):
        per_torque = leg.solve(leg.force_to_torque(rotation), ca.SX.eye(3))
        for j, joint in enumerate(range(leg.joints.start, leg.joints.stop)):
            torque, share = torques[joint], old.shares[6 * joint : 6 * joint + 6]
            end = ca.if_else(torque > 0, robot.upper_limits[joint], robot.lower_limits[joint])
            is_free = ca.sign(torque) * (end - leg.angles[j]) > _AT_STOP_RAD
            share += smoothing * (wrench(leg.foot, is_free * torque * per_torque[:, j]) - share)
            explained = misfit - ca.sumsqr((missing - share) / noise)
            shares.append(share)
            rate = ca.fmax(explained / (misfit + 1), 0) - _DOUBT
            still_rad_s = ca.if_else(stands * (j < 2), _POSING_RAD_S, _STILL_RAD_S)
            is_still = ca.fabs(seen.speeds[joint]) < still_rad_s
            dead.append(ca.if_else(is_still, ca.fmin(rate, 0), rate))
        is_real = ca.sumsqr(missing) < ca.sumsqr(wrench(leg.foot, force)) / 4
        is_held = -force[2] > _PULL * weight_n + _RUBBING * ca.norm_2(force[:2])
        caught.append(ca.if_else(is_real * is_held, _CAUGHT_RATE, -1))
    evidence_s = sym.clip(old.evidence_s + elapsed_s * sym.column(dead + caught), 0, _MEMORY_S)
    is_proven = (evidence_s > _PROOF_S) * (evidence_s == ca.mmax(evidence_s))
    return {
        "forces_next": FORCE_MEMORY.join(
            weight=weight,
            products=products,
            momentum=ca.if_else(old.weight > 0, old.momentum + change, momentum),
            estimated=estimated,
            shares=shares,
            variances=old.variances + learning * (missing**2 - old.variances),
            evidence_s=evidence_s,
        ),
        "culprit": ca.mmax(is_proven * np.arange(1, 17)),
    }


def is_caught(culprit: int) -> bool:
    return culprit > 12


def describe(robot: Robot, culprit: int) -> str:
    if not culprit:
        return ""
    if is_caught(culprit):
        return f"the foot {robot.foot_names[culprit - 13]} ({LEGS[culprit - 13]}) is caught"
    joint = robot.joint_names[culprit - 1]
    return f"the motor of {joint} gives little or no torque"
