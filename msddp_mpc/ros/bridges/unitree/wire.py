"""unitree_go's LowState and LowCmd as they are serialized. Their motors are in our order."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import CDR_HEADER
from msddp_mpc.quadruped.signals import JointCommand

# Offsets in LowState, from the start of the serialized message.
_IMU, _MOTORS, _CHARGE, _TICK, _REMOTE, _STATE_SIZE = 28, 84, 1043, 1100, 1104, 1180
_BIT_FLAG = _REMOTE + 40
_MOTOR_FLOATS = 12
_MOTOR_HEALTH = np.dtype(  # of a MotorState, whose `reserve[0]` holds the error bits
    {
        "names": ["mode", "temperature_c", "lost", "error"],
        "formats": ["u1", "i1", "<u4", "<u4"],
        "offsets": [0, 32, 36, 40],
        "itemsize": 48,
    }
)
_NO_POSITION, _NO_SPEED = 2.146e9, 16000.0  # Unitree's marks for a target that is not used
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc(struct_bytes: bytes) -> int:
    """CRC-32/MPEG-2 of little-endian words: zlib's, with every bit in the opposite order."""
    words = np.frombuffer(struct_bytes, "<u4").byteswap().tobytes()
    value = zlib.crc32(words.translate(_BITS_REVERSED)) ^ 0xFFFFFFFF
    return int.from_bytes(value.to_bytes(4, "little").translate(_BITS_REVERSED), "big")


@dataclass(slots=True)
class LowState:
    """A serialized LowState, whose parts are decoded when they are asked for."""

    serialized: bytes

    def __post_init__(self) -> None:
        if len(self.serialized) < _STATE_SIZE or self.serialized[1] != 1:
            raise InputError(f"it is not a little-endian LowState of {_STATE_SIZE} bytes")

    @property
    def tick_ms(self) -> int:
        return int(struct.unpack_from("<I", self.serialized, _TICK)[0])

    def imu(self) -> tuple[Array, Array, Array]:
        """Quaternion (xyzw), angular velocity and acceleration."""
        w, x, y, z, *rest = struct.unpack_from("<10f", self.serialized, _IMU)
        values = np.array([x, y, z, w, *rest])
        return values[:4], values[4:7], values[7:]

    def joints(self) -> tuple[Array, Array]:
        """Angles and speeds."""
        values = np.frombuffer(self.serialized, "<f4", 12 * _MOTOR_FLOATS, _MOTORS)
        return values[::_MOTOR_FLOATS].astype(float), values[1::_MOTOR_FLOATS].astype(float)

    def motors(self) -> NDArray[np.void]:
        """The twelve motors' `mode`, `temperature_c`, count of `lost` messages and `error` bits."""
        motors = np.frombuffer(self.serialized, _MOTOR_HEALTH, 12, _MOTORS - 4).copy()
        motors["mode"][0] = self.serialized[_MOTORS - 3]  # it follows the IMU's last byte at once
        return motors

    @property
    def bit_flag(self) -> int:
        return self.serialized[_BIT_FLAG]

    @property
    def charge_percent(self) -> int:
        return self.serialized[_CHARGE]

    def remote(self) -> tuple[int, float, float, float]:
        """The buttons' bits; the left stick to the right and up; the right stick to the right."""
        buttons, left_x, right_x, left_y = struct.unpack_from("<2xH2f8xf", self.serialized, _REMOTE)
        return buttons, left_x, left_y, right_x


class LowCmdWriter:
    """Writes a LowCmd. Its CRC covers Unitree's C struct, which has more padding than CDR."""

    def __init__(self) -> None:
        self._struct = bytearray(b"\xfe\xef\xff".ljust(808, b"\0"))
        self._struct[24:744:36] = b"\1" * 20  # mode: drive
        motors = np.frombuffer(self._struct, "<f4", 180, 24).reshape(20, 9)
        motors[:, 1:3] = _NO_POSITION, _NO_SPEED
        self._targets, self._gains = motors[:12, 1:3].T, motors[:12, 4:6].T
        self._torques = motors[:12, 3]

    def __call__(self, command: JointCommand) -> bytes:
        if (loop := command.motor_loop) is None:
            self._targets[:], self._gains[:] = [[_NO_POSITION], [_NO_SPEED]], 0.0
        else:
            self._targets[:], self._gains[:] = loop[1:3], loop[3:]
        self._torques[:] = command.feedforward
        data = bytes(self._struct)
        checksum = crc(data).to_bytes(4, "little")
        return b"".join((CDR_HEADER, data[:22], data[24:26], data[28:], checksum))
