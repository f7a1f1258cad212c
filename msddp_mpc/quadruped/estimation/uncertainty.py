"""The variances that `odom` reports.

The filters' own are tuning, and take no account of slips. These follow what the sensors show: how
noisy the gyro is, and how far the planted feet disagree with the estimate.
"""

from types import SimpleNamespace

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.estimation.gyro_bias import drift_variance

VARIANCES = sym.Layout(position_world=3, rpy=3, linear_velocity_body=3, angular_velocity_body=3)
UNCERTAINTY = sym.Layout(
    rates=6,  # the gyro's last two samples
    roughness=3,  # the logarithm of the median of their second differences, over the first guess
    slide=3,  # of the planted feet, filtered
    slide_m_s=3,  # the mean of its size
    acceleration=2,  # level, filtered
    position_m=3,  # standard deviations, which only grow
    heading_rad=1,
)

_FIRST_GYRO_RAD_S, _LEAST_GYRO_RAD_S = 0.01, 0.001
_MEDIAN_PER_SIGMA = 1.652  # of the absolute second difference of white noise
_MEDIAN_S, _SLIDE_S, _MEAN_S = 0.25, 0.03, 0.3
_TILT_RAD = 0.015  # that of a gravity sensed with a bias of 0.15 m/s^2
# The rest were fitted to the true errors on four simulated plants.
_LEAST_M_S, _TURNING_M, _LEVER_M = 0.001, 0.004, 0.04
_CREEPING_M_S2 = 0.5
_SLIDE_SHARES = [[0.55, 0.25, 0], [0.25, 0.55, 0], [0, 0, 0.65]]
_FIRST_CLIMB_M_S, _SETTLING_S = 0.03, 0.6  # while the accelerometer's bias is unknown
_SPEED_SHARE, _WAY_SHARE, _CLIMB_SHARE = 0.0025, 0.02, 0.01
_TURN_SHARE = 0.002


def next_uncertainty(
    old: SimpleNamespace,
    gyro: SimpleNamespace,
    elapsed_s: ca.SX,
    omega: ca.SX,
    velocity_world: ca.SX,
    acceleration: ca.SX,
    feet: list[tuple[ca.SX, ca.SX]],
) -> tuple[ca.SX, ca.SX]:
    """The next `UNCERTAINTY`, and `VARIANCES`. A foot is its trust and its slide (trunk axes)."""
    medians = _MEDIAN_PER_SIGMA * _FIRST_GYRO_RAD_S * ca.exp(old.roughness)
    is_rougher = ca.fabs(omega - 2 * old.rates[:3] + old.rates[3:]) > medians
    roughness = sym.clip(old.roughness + (2 * is_rougher - 1) * elapsed_s / _MEDIAN_S, -4, 4)
    noise = ca.mmin(medians) / _MEDIAN_PER_SIGMA  # the other axes have more of the true motion

    trusted = sum(trust for trust, _ in feet)
    mean = sum(trust * slide for trust, slide in feet) / (trusted + 1e-9)
    part = ca.fmin(trusted, 1) * sym.lag(elapsed_s, _SLIDE_S)
    slide = old.slide + part * (mean - old.slide)
    size = old.slide_m_s + sym.lag(elapsed_s, _MEAN_S) * (ca.fabs(slide) - old.slide_m_s)
    speed = ca.norm_2(velocity_world)
    # Feet that all creep the same way hardly disagree. They creep as the trunk is accelerated.
    pushed = old.acceleration + sym.lag(elapsed_s, _MEAN_S) * (acceleration[:2] - old.acceleration)
    creeps = 1 + ca.norm_2(pushed) / _CREEPING_M_S2
    slid = ca.vertcat(creeps, creeps, 1) * (ca.DM(_SLIDE_SHARES) @ size)
    other = _SPEED_SHARE * speed + _TURNING_M * ca.fabs(omega[2]) + _LEVER_M * noise
    unsettled = _FIRST_CLIMB_M_S * ca.exp(-gyro.averaged_s / _SETTLING_S)
    velocity = _LEAST_M_S**2 + slid**2 + ca.vertcat(other, other, unsettled) ** 2

    level = (_WAY_SHARE + old.heading_rad) * speed
    rising = _CLIMB_SHARE * (ca.fabs(velocity_world[2]) + speed / 2)
    position_m = old.position_m + elapsed_s * ca.vertcat(level, level, rising)
    turning = ca.sqrt(drift_variance(gyro)) + _TURN_SHARE * ca.fabs(omega[2])
    heading_rad = ca.fmin(old.heading_rad + elapsed_s * turning, ca.pi)
    memory = UNCERTAINTY.join(
        rates=[omega, old.rates[:3]],
        roughness=roughness,
        slide=slide,
        slide_m_s=size,
        acceleration=pushed,
        position_m=position_m,
        heading_rad=heading_rad,
    )
    rates = _LEAST_GYRO_RAD_S**2 + noise**2 + drift_variance(gyro)
    return memory, VARIANCES.join(
        position_world=position_m**2 + 1e-6,
        rpy=[_TILT_RAD**2, _TILT_RAD**2, heading_rad**2 + 1e-6],
        linear_velocity_body=velocity,
        angular_velocity_body=ca.repmat(rates, 3),
    )
