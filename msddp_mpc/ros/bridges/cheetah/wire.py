"""Encodes and decodes the two LCM types of resource/cheetah."""

import struct

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import JointCommand

STATE_CHANNEL, COMMAND_CHANNEL = "MSDDP_STATE", "MSDDP_COMMAND"
_STATE_FINGERPRINT, _COMMAND_FINGERPRINT = 0x119BE94B91344BEE, 0x79ED396344EF7E9F
_HEAD = struct.Struct(">Qqq")
_STATE_FLOATS = 34


def read_state(payload: bytes) -> tuple[int, int, Array]:
    """Decode a msddp_state_t: the session, the time in microseconds, and its 34 floats."""
    if len(payload) == _HEAD.size + 4 * _STATE_FLOATS:
        fingerprint, session, time_us = _HEAD.unpack_from(payload)
        if fingerprint == _STATE_FINGERPRINT:
            return session, time_us, np.frombuffer(payload, ">f4", offset=_HEAD.size).astype(float)
    raise InputError("it is not our msddp_state_t; build the pass-through of this version")


def write_command(session: int, time_us: int, command: JointCommand) -> bytes:
    loop = command.motor_loop
    values = np.concatenate((command.torques, np.zeros(48))) if loop is None else loop
    return _HEAD.pack(_COMMAND_FINGERPRINT, session, time_us) + values.astype(">f4").tobytes()
