"""Checks the IMU: it must measure gravity, and turn as the planted legs say."""

import math
from itertools import combinations
from typing import Any

import casadi as ca

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.safety import TURNED_IMU

# `misfits`: how far gyro and legs disagree, were the IMU turned about z by 0, 90, 180, 270 degrees.
CHECK = sym.Layout(force_world=3, slow_force=1, motion=1, misfits=4)
Foot = tuple[ca.SX, ca.SX, ca.SX]  # its trust, and its position and velocity in the trunk's frame

NO_GRAVITY = (
    "the accelerometer does not feel gravity as it should: at rest it must read "
    f"{GRAVITY} m/s^2 upwards. Is gravity taken out, or is it in another unit, such as g?"
)

# Above this trust in a foot, the accelerometer must feel gravity. The filter needs only 0.5.
PLANTED = 0.6
_FORCE_FILTER_S = 0.08  # of time with a foot down, which at a run is only half of all
_SUSPECT_S = 0.04  # the same, once the legs contradict the accelerometer
_SLOW_FILTER_S = 1.0
_NO_LONG_FALL_G = 0.82  # the slow filter is below this after 0.2 s of free fall
_LEAST_G = 0.25  # a robot on its feet never falls so fast for so long
_MOST_G = 3.0
_RIGID = 0.07  # feet that part at this Froude number are not both planted
_EVIDENCE_S = 3e-3  # the misfits' memory, as an integral of the legs' speed^2 / (g leg length)
_ENOUGH = 0.1  # the share of that memory needed for a verdict
_CLEAR = 0.1  # the share of misfit that a turn may leave; a stumble can bring it down to 0.2


def check_step(
    old: Any,
    elapsed_s: ca.SX,
    force_world: ca.SX,
    omega: ca.SX,
    feet: list[Foot],
    is_sinking: ca.SX,
    leg_m: float,
) -> ca.SX:
    """The values of `CHECK` after one more sample. `is_sinking`: planted feet seem to sink."""
    planted = ca.mmax(ca.vertcat(*(trust for trust, _, _ in feet))) > PLANTED
    # Late in a real fall, legs that reach for the ground also seem planted and sinking.
    is_suspect = is_sinking * (old.slow_force > _NO_LONG_FALL_G * GRAVITY)
    part = planted * sym.lag(elapsed_s + 1e-9, ca.if_else(is_suspect, _SUSPECT_S, _FORCE_FILTER_S))
    bears = sym.smoothstep(2 * ca.norm_2(force_world) / GRAVITY - 0.5)
    slow = sym.lag(elapsed_s + 1e-9, _SLOW_FILTER_S)
    motion, misfits = 0, ca.SX.zeros(4)
    for (trust_a, a, moves_a), (trust_b, b, moves_b) in combinations(feet, 2):
        # Between two planted feet, the legs must undo the trunk's tilting.
        span, rise = a - b, moves_b[2] - moves_a[2]
        stretching = ca.dot(span, moves_b - moves_a) ** 2 / ca.sumsqr(span) / (GRAVITY * leg_m)
        weight = bears * trust_a * trust_b / (1 + stretching / _RIGID**2) ** 2
        straight = omega[0] * span[1] - omega[1] * span[0]
        quarter = -omega[1] * span[1] - omega[0] * span[0]
        motion += weight * rise**2
        misfits += weight * (rise - ca.vertcat(straight, quarter, -straight, -quarter)) ** 2
    share = elapsed_s / (_EVIDENCE_S * GRAVITY * leg_m)
    # Forget only while the trunk turns, so that a fault stays once it has stopped the robot.
    turning = ca.sumsqr(omega[:2]) * leg_m**2
    share *= turning / (turning + 1e-4 * GRAVITY * leg_m)
    # A mounting does not change: once it is proved right, slipping feet cannot cast doubt on it.
    share *= 1 - (old.motion > _ENOUGH) * (old.misfits[0] < 2 * _CLEAR * old.motion)
    kept = 1 / (1 + share * motion)
    return CHECK.join(
        force_world=old.force_world + part * (force_world - old.force_world),
        slow_force=old.slow_force + slow * (ca.norm_2(force_world) - old.slow_force),
        motion=kept * (old.motion + share * motion),
        misfits=kept * (old.misfits + share * misfits),
    )


def lacks_gravity(up_m_s2: Any) -> Any:
    """Whether the upward part of `force_world`, a number or an expression, is too small."""
    return up_m_s2 < _LEAST_G * GRAVITY


def imu_fault(check: Array, had_fault: bool = False) -> str:
    """What the values of `CHECK` show to be wrong, or nothing."""
    x, y, up, slow, motion, *misfits = check.tolist()
    if lacks_gravity(up) or slow > _MOST_G * GRAVITY:
        size = math.hypot(x, y, up)
        if size > 0.5 * GRAVITY and slow < _MOST_G * GRAVITY:
            return "the accelerometer feels gravity in another direction than the IMU's orientation"
        return NO_GRAVITY
    best = min(misfits)
    # Once it has been named, the stumble that it causes must not acquit it.
    most = misfits[0] if had_fault else _CLEAR * min(misfits[0], motion)
    if motion > _ENOUGH and best < most:
        degrees = (0, 90, 180, -90)[misfits.index(best)]
        return f"the gyro disagrees with the legs by {degrees} degrees about z, so {TURNED_IMU}"
    return ""
