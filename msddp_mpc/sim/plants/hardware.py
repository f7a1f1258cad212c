"""The flaws of a real robot. The controller is told none of them."""

from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field, WrapValidator

from msddp_mpc.basics import Strict
from msddp_mpc.quadruped.signals import TICK_S

GYRO_NOISE_RAD_S = 0.005
_LATENCY_S = (TICK_S, 0.2)

Latency = Annotated[float, Field(ge=_LATENCY_S[0], le=_LATENCY_S[1])]


def time_or_window(least_s: float, most_s: float) -> WrapValidator:
    """Validates a time, or a window to draw one from, with one message for both forms."""

    def check(value: Any, validate: Any) -> Any:
        with suppress(ValueError):
            time = validate(value)
            if not isinstance(time, tuple) or time[0] <= time[1]:
                return time
        raise ValueError(f"should be a time or [earliest, latest], {least_s:g} to {most_s:g} s")

    return WrapValidator(check)


class Hardware(Strict):
    """The `hardware` section of a scenario. docs/scenarios.md describes its keys."""

    latency: Annotated[Latency | tuple[Latency, Latency], time_or_window(*_LATENCY_S)] = TICK_S
    sample_loss: float = Field(default=0.0, ge=0, le=0.9)
    torque_lag: float = Field(default=0.0, ge=0, le=1)
    torque_scale: float = Field(default=1.0, ge=0, le=10)
    speed_filter: float = Field(default=0.0, ge=0, le=1)
    encoder_offset: float = Field(default=0.0, ge=0, le=1)
    imu_tilt_deg: float = Field(default=0.0, ge=0, le=180)
    gyro_noise: float = Field(default=GYRO_NOISE_RAD_S, ge=0, le=1)
    gyro_bias: float = Field(default=0.0017, ge=0, le=1)
    accelerometer_bias: float = Field(default=0.017, ge=0, le=10)
    joint_damping: float | None = Field(default=None, ge=0, le=1000)
    joint_friction: float | None = Field(default=None, ge=0, le=1000)
    joint_armature: float | None = Field(default=None, ge=0, le=100)
    odom_rate_hz: float = Field(default=1 / TICK_S, ge=1, le=1 / TICK_S)
    odom_delay: float = Field(default=0.0, ge=0, le=1)
