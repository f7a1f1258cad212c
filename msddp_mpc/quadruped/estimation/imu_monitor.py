"""Watches the IMU's samples for an outage, and for jumps of its heading."""

import math
from dataclasses import dataclass

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.signals import Imu, Joints

_OLDEST_S = 0.05  # of a sample that is still used
_RIDE_OUT_S = 0.15  # of an outage, before the robot is to stop
_FROZEN_S, _FROZEN_RAD = 0.03, 0.03  # with no change; and how far the joints have moved meanwhile
_NOISE_RAD_S = 0.3  # of the joints' speeds
_JUMP_RAD = 0.15  # of the heading, against the gyro
_NO_JUMP = math.cos(_JUMP_RAD / 2)
_TOLD_S = 1.0  # how long a jump is warned of


@dataclass
class ImuMonitorState(Record):
    values: tuple[float, ...] = ()  # of gyro and accelerometer, in the last sound sample
    has_changed: bool = False  # ever; a simulator's IMU on a fixed stand does not
    changed_at: float = math.inf  # s; inf until a sample has been used
    moved_rad: float = 0.0  # by the mean joint, since then
    cause: str = ""  # why the last sample was of no use
    outage: str = ""  # the same, once that has lasted
    heading_rad: float = 0.0  # to add to the IMU's, which undoes its jumps
    jump_rad: float = 0.0
    jumped_at: float = -math.inf
    unused_at: float = -math.inf  # the stamp of the last sample that was of no use


class ImuMonitor:
    def __init__(self) -> None:
        self.state = ImuMonitorState()

    def restart(self) -> None:
        self.state = ImuMonitorState()

    def is_usable(self, imu: Imu, joints: Joints, elapsed_s: float, trusts: list[float]) -> bool:
        """Whether the sample is sound, fresh and not frozen. Call it once for each joint sample."""
        state, time = self.state, joints.time
        cause = safety.imu_fault(imu)
        if not cause and abs(time - imu.time) > _OLDEST_S:
            cause = "no IMU sample is stamped near the joints'"
        if not cause:
            values = (*imu.angular_velocity_body.tolist(), *imu.acceleration_body.tolist())
            if values != state.values:
                state.has_changed = bool(state.values)
                state.values, state.changed_at, state.moved_rad = values, time, 0.0
                state.cause = state.outage = ""
                return True
            if state.has_changed or (trusts and min(trusts) < 0.5 < max(trusts)):  # it steps
                speed = float(np.abs(joints.velocities).mean())
                state.moved_rad += max(speed - _NOISE_RAD_S, 0.0) * elapsed_s
                if state.moved_rad > _FROZEN_RAD and time > state.changed_at + _FROZEN_S:
                    cause = "the IMU's values are frozen while the legs move"
        if cause and not state.cause and state.moved_rad <= _FROZEN_RAD and state.values:
            state.changed_at = (
                time  # an outage counts from now: a noiseless IMU may have been still
            )
        state.cause, state.unused_at = cause, time if cause else state.unused_at
        state.outage = cause if time > state.changed_at + _RIDE_OUT_S else ""
        return not cause

    def without_jumps(self, given_xyzw: Array, expected_xyzw: Array, time: float) -> Array:
        """The IMU's orientation, with a heading that goes on from the one that was expected.

        A compass's correction, or a restart of the IMU, would otherwise wrench the robot round.
        """
        state = self.state
        xyzw = self.corrected(given_xyzw) if state.heading_rad else given_xyzw
        if abs(xyzw.dot(expected_xyzw)) < _NO_JUMP:
            error = pinocchio.Quaternion(xyzw) * pinocchio.Quaternion(expected_xyzw).conjugate()
            jump_rad = math.remainder(2 * math.atan2(error.z, error.w), math.tau)
            if abs(jump_rad) > _JUMP_RAD > safety.tilt_rad(error.coeffs()):
                if time > state.unused_at + _OLDEST_S:  # or else it is our own heading that is off
                    state.jump_rad, state.jumped_at = jump_rad, time
                state.heading_rad -= jump_rad
                return self.corrected(given_xyzw)
        return xyzw

    def corrected(self, given_xyzw: Array) -> Array:
        """The IMU's orientation, with its past jumps undone."""
        (x, y, z, w), yaw_rad = given_xyzw.tolist(), self.state.heading_rad
        return math.cos(yaw_rad / 2) * given_xyzw + math.sin(yaw_rad / 2) * np.array((-y, x, w, -z))

    def warning(self, time: float) -> str:
        state = self.state
        if state.outage or not 0 <= time - state.jumped_at < _TOLD_S:
            return state.outage
        return (
            f"the IMU's heading has jumped by {math.degrees(state.jump_rad):.0f} degrees; ignored"
        )
