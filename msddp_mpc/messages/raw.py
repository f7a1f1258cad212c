"""The signals of the 500 Hz tick to and from serialized messages.

A writer keeps one message, in which only the stamp and the numbers change.
"""

import struct
from collections.abc import Sequence

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import AFTER_STAMP, Cursor, Writer, raw_stamp_s
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.signals import WORLD_FRAME, BodyState, Imu, JointCommand, Joints
from msddp_mpc.robot import Robot

_IMU_DOUBLES = 37  # orientation, angular velocity and acceleration, each with a covariance of 9
_ODOMETRY_DOUBLES = 85  # pose and twist, each with a covariance of 36


def _read(serialized: bytes, strings: int, doubles: int) -> tuple[bytes, Array]:
    """The last of the strings after the stamp, and the numbers after it. Faster than a `Cursor`."""
    order, end = ">" if serialized[1:2] == b"\0" else "<", AFTER_STAMP
    try:
        for _ in range(strings):
            start = end + -end % 4 + 4
            end = start + struct.unpack_from(order + "I", serialized, start - 4)[0]
        values = np.frombuffer(serialized, order + "f8", doubles, end + (AFTER_STAMP - end) % 8)
    except (struct.error, ValueError):
        raise InputError("it is cut short") from None
    return serialized[start : end - 1], values.astype(float)


def raw_imu(serialized: bytes) -> Imu:
    """Read a sensor_msgs/Imu."""
    name, values = _read(serialized, 1, _IMU_DOUBLES)
    xyzw, frame = None if values[4] < 0 else values[:4], name.decode(errors="replace")
    return Imu(raw_stamp_s(serialized), xyzw, values[13:16], values[25:28], frame)


def raw_body(serialized: bytes) -> BodyState:
    """Read a nav_msgs/Odometry as it is, whatever its child frame."""
    return _body(serialized, _read(serialized, 2, _ODOMETRY_DOUBLES)[1])


def _body(serialized: bytes, values: Array) -> BodyState:
    return BodyState(raw_stamp_s(serialized), values[:3], values[3:7], values[43:46], values[46:49])


class BodyReader:
    """Reads the trunk's state from a nav_msgs/Odometry of any link that is fixed to the trunk.

    Any other child frame is taken for the trunk's, and `warning` says so.
    """

    def __init__(self, robot: Robot) -> None:
        self._links, self._trunk = robot.links_on_trunk(), robot.base_link
        self._child, self.warning = b"", ""
        self._pose: Array | None = None  # the child's in the trunk frame; None if they are the same

    def __call__(self, serialized: bytes) -> BodyState:
        child, values = _read(serialized, 2, _ODOMETRY_DOUBLES)
        if child != self._child:
            self._find(child)
        body = _body(serialized, values)
        if self._pose is None or safety.body_fault(body):
            return body
        mount, lever = self._pose[:3, :3], self._pose[:3, 3]
        trunk = pinocchio.Quaternion(body.quaternion_xyzw) * pinocchio.Quaternion(mount.T.copy())
        omega = mount @ body.angular_velocity_body
        position = body.position_world - trunk.normalized() * lever
        velocity = mount @ body.linear_velocity_body - np.cross(omega, lever)
        return BodyState(body.time, position, trunk.coeffs().copy(), velocity, omega)

    def _find(self, child: bytes) -> None:
        name = child.decode(errors="replace") or self._trunk
        pose = self._links.get(name, self._links.get(name.rpartition("/")[2]))  # after a TF prefix
        self._child, self.warning = child, ""
        self._pose = None if pose is None or np.array_equal(pose, np.eye(4)) else pose
        if pose is None:
            self.warning = (
                f"odom's child frame {name!r} is no link on the trunk in the URDF, "
                f"so it is taken for {self._trunk!r}"
            )


class JointReader:
    """Reads our joints from sensor_msgs/JointState. Names are matched only when they change."""

    def __init__(self, joint_names: Sequence[str]) -> None:
        self._wanted = joint_names
        self._names, self._count = b"unknown", b""
        self._form, self._start, self._size, self._count_at = "", 0, 0, 0
        self._positions = self._velocities = np.arange(0)

    def check(self, serialized: bytes) -> None:
        """Raise InputError unless the message has positions and velocities for all our joints."""
        if not (
            serialized.startswith(self._names, AFTER_STAMP)
            and serialized.startswith(self._count, self._count_at)
        ):
            self._learn_layout(serialized)

    def __call__(self, serialized: bytes) -> Joints:
        self.check(serialized)
        try:
            values = np.frombuffer(serialized, self._form, self._size, self._start)
        except ValueError:
            raise InputError("it is cut short") from None
        positions, velocities = values[self._positions], values[self._velocities]
        return Joints(
            raw_stamp_s(serialized), np.asarray(positions, float), np.asarray(velocities, float)
        )

    def _learn_layout(self, serialized: bytes) -> None:
        cursor = Cursor(serialized)
        names = cursor.names()
        if missing := [name for name in self._wanted if name not in names]:
            raise InputError(f"joint {missing[0]!r} is missing")
        for field in ("position", "velocity"):
            count_at = cursor.at
            if (count := len(cursor.array("f8"))) != len(names):
                raise InputError(f"{field} has {count} values, not {len(names)}")
        # Both are read as one array, in which the velocities' count takes the place of a number.
        self._start, self._size, self._count_at = count_at - 8 * count, 2 * count + 1, count_at
        self._names, self._count = serialized[AFTER_STAMP : self._start], serialized[count_at:][:4]
        self._positions = np.array([names.index(name) for name in self._wanted])
        self._velocities, self._form = self._positions + count + 1, cursor.order + "f8"


class CommandReader:
    """Reads msddp_mpc/JointCommand, or with `motor_loop` msddp_mpc/MotorCommand.

    The joints come in the order of `joint_names`, or without those in the message's own.
    """

    def __init__(self, joint_names: Sequence[str] = (), motor_loop: bool = False) -> None:
        self._wanted, self._motor_loop = list(joint_names), motor_loop
        self._size = 60 if motor_loop else 16
        self._known, self._form, self._start = b"unknown", "", 0
        self._order = np.arange(12)

    def __call__(self, serialized: bytes) -> JointCommand:
        if not serialized.startswith(self._known, AFTER_STAMP):
            self._learn_layout(serialized)
        if len(serialized) < self._start + 8 * self._size:
            raise InputError("it is cut short")
        values = np.frombuffer(serialized, self._form, self._size, self._start).astype(float)
        if not self._motor_loop:
            return JointCommand(raw_stamp_s(serialized), values[self._order], values[12:])
        loop = values.reshape(5, 12)[:, self._order]
        return JointCommand(raw_stamp_s(serialized), loop[0], np.zeros(4), loop)

    def _learn_layout(self, serialized: bytes) -> None:
        cursor = Cursor(serialized)
        names, end = cursor.names(), cursor.at
        if self._wanted and sorted(names) != sorted(self._wanted):
            raise InputError(f"its joints are {names}, not {self._wanted}")
        self._start, self._form = cursor.skip(self._size, 8), cursor.order + "f8"
        self._order = np.array([names.index(name) for name in self._wanted] or range(12))
        self._known = serialized[AFTER_STAMP:end]


class ImuWriter(Writer):
    """Writes sensor_msgs/Imu."""

    def __init__(self, frame: str) -> None:
        super().__init__(frame)
        self._values = self.end_with(_IMU_DOUBLES)

    def __call__(self, stamp_ns: int, imu: Imu) -> bytes:
        values, xyzw = self._values, imu.quaternion_xyzw
        values[:4], values[4] = ((0, 0, 0, 1), -1) if xyzw is None else (xyzw, 0)
        values[13:16], values[25:28] = imu.angular_velocity_body, imu.acceleration_body
        return self.stamped(stamp_ns)


class BodyWriter(Writer):
    """Writes nav_msgs/Odometry. `variances` holds those of each estimate's pose and twist."""

    def __init__(self, child_frame: str, variances: Array | None = None) -> None:
        super().__init__(WORLD_FRAME)
        self._variances = np.zeros(12) if variances is None else variances
        self.text(child_frame)
        self._values = self.end_with(_ODOMETRY_DOUBLES)

    def __call__(self, stamp_ns: int, body: BodyState) -> bytes:
        values = self._values
        values[:3], values[3:7] = body.position_world, body.quaternion_xyzw
        values[43:46], values[46:49] = body.linear_velocity_body, body.angular_velocity_body
        values[7:43:7], values[49::7] = self._variances[:6], self._variances[6:]
        return self.stamped(stamp_ns)


class JointWriter(Writer):
    """Writes sensor_msgs/JointState, without efforts."""

    def __init__(self, joint_names: Sequence[str]) -> None:
        super().__init__("")
        self.names(joint_names)
        starts = []
        for _ in range(2):
            self.count(12)
            starts.append(self.array("f8", np.zeros(12)))
        self.count(0)
        self._positions, self._speeds = (np.frombuffer(self.buffer, "<f8", 12, at) for at in starts)

    def __call__(self, stamp_ns: int, joints: Joints) -> bytes:
        self._positions[:], self._speeds[:] = joints.positions, joints.velocities
        return self.stamped(stamp_ns)


class CommandWriter(Writer):
    """Writes msddp_mpc/JointCommand, or with `motor_loop` msddp_mpc/MotorCommand."""

    def __init__(self, joint_names: Sequence[str], motor_loop: bool = False) -> None:
        super().__init__("")
        self.names(joint_names)
        self._values = self.end_with(60).reshape(5, 12) if motor_loop else self.end_with(16)

    def __call__(self, stamp_ns: int, command: JointCommand) -> bytes:
        if self._values.ndim == 2:
            self._values[:] = command.motor_loop
        else:
            self._values[:12], self._values[12:] = command.torques, command.contacts
        return self.stamped(stamp_ns)
