"""Serialized commands for the two controllers that the bridge can drive."""

import struct
from collections.abc import Sequence

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.messages.cdr import CDR_HEADER, Writer
from msddp_mpc.quadruped.signals import JointCommand

# In the order of `signals.MOTOR_LOOP`, with the names that hardware gives them.
LOOP_INTERFACES = (("effort",), ("position",), ("velocity",), ("kp", "gain_kp"), ("kd", "gain_kd"))


class EffortWriter:
    """Writes std_msgs/Float64MultiArray, whose entry k is for our joint `order[k]`."""

    def __init__(self, order: Sequence[int]) -> None:
        self._order = np.array(order)
        self._head = CDR_HEADER + struct.pack("<3I4x", 0, 0, len(order))  # no layout, and the count

    def __call__(self, command: JointCommand) -> bytes:
        return self.write(command.torques)

    def write(self, efforts: Array) -> bytes:
        return self._head + efforts[self._order].astype("<f8").tobytes()


class GpioWriter(Writer):
    """Writes control_msgs/DynamicInterfaceGroupValues, given each joint's five interfaces."""

    def __init__(self, joint_names: Sequence[str], interfaces: Sequence[Sequence[str]]) -> None:
        super().__init__("")
        self.names(joint_names)
        self.count(len(joint_names))
        starts = []
        for names in interfaces:
            self.names(names)
            self.count(len(names))
            starts.append(self.array("f8", np.zeros(len(names))))
        self._values = np.frombuffer(self.buffer, "<f8", offset=starts[0])
        self._places = np.add.outer(np.arange(5), (np.array(starts) - starts[0]) // 8)

    def __call__(self, command: JointCommand) -> bytes:
        self._values[self._places] = command.motor_loop
        return self.stamped(0)
