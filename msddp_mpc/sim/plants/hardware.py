"""The flaws of a real robot. The controller is told none of them."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from msddp_mpc.basics import Strict
from msddp_mpc.quadruped.signals import TICK_S

_MAX_LATENCY_S = 0.2

Latency = Annotated[float, Field(ge=TICK_S, le=_MAX_LATENCY_S)]


class Hardware(Strict):
    """The `hardware` section of a scenario. docs/scenarios.md describes its keys."""

    latency: Latency | tuple[Latency, Latency] = TICK_S
    sample_loss: float = Field(default=0.0, ge=0, le=0.9)
    torque_lag: float = Field(default=0.0, ge=0, le=1)
    torque_scale: float = Field(default=1.0, ge=0, le=10)
    speed_filter: float = Field(default=0.0, ge=0, le=1)
    encoder_offset: float = Field(default=0.0, ge=0, le=1)
    imu_tilt_deg: float = Field(default=0.0, ge=0, le=180)
    joint_damping: float | None = Field(default=None, ge=0, le=1000)
    joint_friction: float | None = Field(default=None, ge=0, le=1000)
    joint_armature: float | None = Field(default=None, ge=0, le=100)
    odom_rate_hz: float = Field(default=1 / TICK_S, ge=1, le=1 / TICK_S)
    odom_delay: float = Field(default=0.0, ge=0, le=1)

    @field_validator("latency", mode="wrap")
    @classmethod
    def _one_message_for_both_forms(cls, value: Any, validate: Any) -> Any:
        return number_or_range(value, validate, f"{TICK_S:g} to {_MAX_LATENCY_S:g} s")


def number_or_range(value: Any, validate: Any, allowed: str) -> Any:
    """A pydantic wrap validator for a time, or a window to draw one from."""
    try:
        time = validate(value)
    except ValueError:
        time = None
    if time is None or (isinstance(time, tuple) and time[0] > time[1]):
        raise ValueError(f"should be a time or [earliest, latest], {allowed}")
    return time
