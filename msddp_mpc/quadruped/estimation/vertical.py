"""The estimator's vertical filter. `old` is the estimator's `MEMORY`.

Planted feet sink, rebound and hop, by a few millimetres in every stance, and so do feet that are
not quite where the URDF has them. As a velocity, that is a bias. So this filter leans on the
accelerometer within a stance, and on successive footprints lying in one plane or on one tread,
wherever they nearly do.
"""

from typing import Any, NamedTuple

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.legs import fit_gradient
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.estimation.kalman import FEET, POSITION, VELOCITY, Kalman

_HEIGHT_VARIANCE_M2 = 0.03**2  # of one sample; a whole stance is worth 4 mm
_SETTLING_M2_S = 1e-6
_UNEVEN_M = 0.005  # between two footprints on ground that counts as a plane
_STEP_M = 0.02  # a larger surprise is a step in the ground, and says nothing of the velocity
_TREAD_M = 0.002  # between two on one tread
_FOOTPRINTS, _STAIRS_SHARE = 12, 0.1  # if this share of so many is off the plane, it is on stairs
_RISERS = 4  # over which their height is averaged
_SHORTEST_SWING_S = 0.03
_GRADIENT_FILTER_S = 0.3
_YIELDING_M_S, _SUNK_M = 0.15, 0.015  # no ground lets the feet sink faster for further
_DOUBT_S, _LEGS_S = 0.25, 0.01
_NEVER_LEAST = 9  # m/s, added for a foot that is not planted


class Foot(NamedTuple):
    """A foot as the encoders measure it."""

    place: ca.SX  # relative to the IMU
    imu_velocity: ca.SX  # if the sole stands still
    rolling: ca.SX  # the velocity of its centre over the sole
    trust: ca.SX


def is_on_stairs(old: Any) -> ca.SX:
    return old.stepped > _STAIRS_SHARE


def predict_vertical(
    scale: Scale,
    kalman: Kalman,
    feet: list[Foot],
    elapsed_s: ca.SX,
    old: Any,
    acceleration: ca.SX,
    variance: ca.SX,
    has_failed: ca.SX,
) -> dict[str, ca.SX]:
    """Predict, and return the doubts' part of `MEMORY`.

    Planted feet do not all keep sinking, so then it is the accelerometer that has failed. Until the
    IMU's check can say so, in `has_failed`, the MPC must not fight a fall that is not there.
    """
    trusted = sum(foot.trust for foot in feet)
    sinking = [
        foot.imu_velocity[2] - kalman.mean[VELOCITY] + _NEVER_LEAST * (foot.trust < 0.5)
        for foot in feet
    ]
    sinks_m_s = ca.mmin(ca.vertcat(*sinking))
    sunk_m = ca.fmax(old.sunk_m + elapsed_s * (sinks_m_s - _YIELDING_M_S * scale.speed), 0)
    planted = sum(foot.trust >= 0.5 for foot in feet)
    sunk_m = ca.if_else((planted > 1) * (trusted > 1.5), sunk_m, old.sunk_m * (trusted > 0.5))
    sunk_m *= acceleration < 0.6 * GRAVITY  # a landing does press the feet in
    left_s = ca.fmax(old.doubt_s - elapsed_s, 0)
    doubt_s = ca.if_else(has_failed + (sunk_m > _SUNK_M * scale.length), _DOUBT_S, left_s)
    by_legs = (doubt_s > 0) * ca.fmin(trusted, 1)
    kalman.predict(elapsed_s, (1 - by_legs) * acceleration, variance, _SETTLING_M2_S)
    climb = sum(foot.trust * foot.imu_velocity[2] for foot in feet) / (trusted + 1e-9)
    kalman.mean[VELOCITY] += by_legs * sym.lag(elapsed_s, _LEGS_S) * (climb - kalman.mean[VELOCITY])
    return {"sunk_m": sunk_m * (doubt_s == 0), "doubt_s": doubt_s}


def correct_vertical(
    scale: Scale, kalman: Kalman, imu_xy: ca.SX, feet: list[Foot], elapsed_s: ca.SX, old: Any
) -> dict[str, Any]:
    """Fuse each foot's height with its last footprint's. Returns the ground's part of `MEMORY`."""
    footprints, lifted, stepped, riser_m = [], [], old.stepped, old.riser_m
    is_stairs = is_on_stairs(old)
    for leg, foot in enumerate(feet):
        i, planted, was_xy = FEET + leg, foot.trust > 0.5, old.footprints_xy[2 * leg : 2 * leg + 2]
        xy = ca.if_else(planted, imu_xy + foot.place[:2], was_xy)
        lands = planted * (old.lifted_s[leg] > _SHORTEST_SWING_S)
        rise = ca.dot(old.gradient, xy - was_xy)
        # On stairs, a foot may stay on its tread, or join the other forefoot or hind foot on one.
        height, partner = kalman.mean[POSITION] + foot.place[2], FEET + (leg ^ 1)
        own, theirs = (height - kalman.mean[each] for each in (i, partner))
        across = ca.dot(old.gradient, xy - ca.vertsplit(old.footprints_xy, 2)[leg ^ 1])
        off_plane = ca.fmax(ca.fabs(own - rise), ca.fabs(theirs - across)) > _STEP_M * scale.length
        stepped += lands * (off_plane - stepped) / _FOOTPRINTS
        climbs = lands * off_plane * (ca.fabs(own) > _STEP_M * scale.length)
        riser_m += climbs * (ca.fabs(own) - riser_m) / ca.if_else(is_stairs, _RISERS, 1)
        kalman.copy(i, partner, lands * is_stairs * (theirs**2 < own**2))
        kalman.mean[i] += (1 - is_stairs) * rise
        surprise = height - kalman.mean[i]
        steps = (surprise / (_STEP_M * scale.length)) ** 2
        uneven_m = ca.if_else(is_stairs, _TREAD_M, _UNEVEN_M) * scale.length
        kalman.covariance[i, i] += lands * (uneven_m**2 + surprise**2 * ca.fmin(steps, 100))
        variance = _HEIGHT_VARIANCE_M2 * scale.length**2 / (planted * foot.trust + 1e-9)
        kalman.correct({i: 1, POSITION: -1}, foot.place[2], variance)
        footprints.append(ca.vertcat(xy, kalman.mean[i]))
        lifted.append((1 - planted) * (old.lifted_s[leg] + elapsed_s))
    part = elapsed_s / (_GRADIENT_FILTER_S * scale.time)
    return {
        "footprints_xy": [footprint[:2] for footprint in footprints],
        "lifted_s": lifted,
        "stepped": stepped,
        "riser_m": riser_m,
        "gradient": fit_gradient(footprints, old.gradient, part, scale.length),
    }
