"""Estimates the gyro's bias, and the drift of the IMU's heading.

Gravity, or the IMU's own orientation, shows the bias about two axes. The IMU's heading mostly sums
the rest, so that is found from the line between two planted feet, which does not turn.
"""

from itertools import combinations
from types import SimpleNamespace

import casadi as ca

from msddp_mpc.codegen import symbolic as sym

GYRO = sym.Layout(
    bias=3,  # rad/s in the IMU's axes, against its own orientation
    averaged_s=1,
    heading_rad=1,  # to add to the IMU's, which undoes its drift
    drift_rad_s=1,
    drift_information=1,  # the inverse of its variance, beyond the first guess's
)

_FIRST_S, _LONGEST_S = 1.0, 10.0  # that the bias is averaged over
_LARGEST_RAD_S = 0.05
_LARGEST_CORRECTION_RAD_S = 0.3  # any more is a gap in the samples, and no bias
_FIRST_DRIFT_RAD_S, _WANDER_RAD2_S3 = 0.005, 1e-9
# The spectral density of the legs' error in the yaw rate: at rest, and by what makes feet slip.
_RESTING_RAD2_S, _STEPPING_S, _TURNING_S = 1e-5, 4e-5, 1.0


def drift_variance(gyro: SimpleNamespace) -> ca.SX:
    return 1 / (_FIRST_DRIFT_RAD_S**-2 + gyro.drift_information)


def next_gyro(
    old: SimpleNamespace,
    elapsed_s: ca.SX,
    correction_xyzw: ca.SX,
    feet: list[tuple[ca.SX, ca.SX, ca.SX]],
    speeds: ca.SX,
    yaw_rate: ca.SX,
) -> ca.SX:
    """The next `GYRO`. The orientation that the gyro predicted has needed `correction_xyzw`.

    A foot is its trust, its place in the world's axes, and the velocity that it seems to slide at.
    """
    averaged_s = ca.fmin(old.averaged_s + elapsed_s, _LONGEST_S)
    correction = 2 * ca.sign(correction_xyzw[3]) * correction_xyzw[:3]
    largest = _LARGEST_CORRECTION_RAD_S * elapsed_s
    bias = old.bias - sym.clip(correction, -largest, largest) / (_FIRST_S + averaged_s)

    turning, spread, pairs = 0, 1e-9, 0
    for (trust, place, slide), (other, there, theirs) in combinations(feet, 2):
        span = (there - place)[:2]
        turning += trust * other * (span[0] * (theirs - slide)[1] - span[1] * (theirs - slide)[0])
        spread, pairs = spread + trust * other * ca.sumsqr(span), pairs + trust * other
    error = turning / spread
    density = _RESTING_RAD2_S + _STEPPING_S * ca.sumsqr(speeds) / 12 + _TURNING_S * yaw_rate**4
    news = ca.fmin(pairs, 1) * elapsed_s / density
    information = 1 / (drift_variance(old) + _WANDER_RAD2_S3 * elapsed_s) + news
    drift = old.drift_rad_s + news / information * error
    return GYRO.join(
        bias=sym.clip(bias, -_LARGEST_RAD_S, _LARGEST_RAD_S),
        averaged_s=averaged_s,
        heading_rad=sym.wrap_angle(old.heading_rad - elapsed_s * old.drift_rad_s),
        drift_rad_s=sym.clip(drift, -_LARGEST_RAD_S, _LARGEST_RAD_S),
        drift_information=information - _FIRST_DRIFT_RAD_S**-2,
    )


def without_drift(gyro: SimpleNamespace, imu_xyzw: ca.SX) -> ca.SX:
    """An orientation in the IMU's own world, turned into ours."""
    turn = ca.vertcat(0, 0, ca.sin(gyro.heading_rad / 2), ca.cos(gyro.heading_rad / 2))
    return sym.quaternion_product(turn, imu_xyzw)
