"""The `cheetah_driver` node: between our topics and the pass-through on a Mini Cheetah."""

import math
import threading
import time
from collections import deque
from typing import Any

import numpy as np

from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import Imu, JointCommand, Joints
from msddp_mpc.ros.bridges.cheetah import wire
from msddp_mpc.ros.bridges.cheetah.link import LOCAL_URL, Link
from msddp_mpc.ros.bridges.driver import Driver
from msddp_mpc.ros.bridges.topics import SensorTopics
from msddp_mpc.ros.nodes.base import ERROR

_AXES = np.array([[1, 0, 0], [0, -1, 0], [0, -1, 0]])
_ONLY_ROBOT_S = 0.5
_SILENT = "no state has come from the pass-through"


class CheetahDriver(Driver):
    """Drives a Mini Cheetah. It needs no guardian, as the pass-through has its own timeout."""

    def __init__(self) -> None:
        super().__init__("cheetah_driver", has_loop=True)
        self.require_axes(_AXES, "the Mini Cheetah's, as robot:=mini_cheetah is")
        url = self.fixed("lcm_url", LOCAL_URL, "The robot's network. ttl=0 stays on this computer.")
        self._link = Link(url, wire.COMMAND_CHANNEL, wire.STATE_CHANNEL)
        self._topics, self._stamps = SensorTopics(self), self.robot_clock()
        self._session: int | None = None
        self._time_us, self._changed_at = 0, -math.inf
        self._rejection, self._newest = "", deque[bytes](maxlen=1)
        self._reader, self._is_over = threading.Thread(target=self._read, daemon=True), False
        self.set_fault(_SILENT)

    def on_activate(self, state: Any) -> Any:
        if not self._reader.is_alive():
            self._reader.start()
        return super().on_activate(state)

    def _read(self) -> None:
        """Receive packets in a thread, since an executor cannot wait on a socket."""
        while not self._is_over:
            if (payload := self._link.receive()) and self.active and (executor := self.executor):
                self._newest.append(payload)
                executor.create_task(self._take_newest)

    def _take_newest(self) -> None:
        if self._newest and self.active:
            try:
                self._on_state(*wire.read_state(self._newest.pop()))
                self._rejection = ""
            except InputError as error:
                self._rejection = f"{wire.STATE_CHANNEL} is ignored: {error}"

    def _on_state(self, session: int, time_us: int, values: Any) -> None:
        now = time.monotonic()
        if session != self._session:
            self.set_fault("waiting to be sure that only one robot sends on this LCM network")
            self._session, self._changed_at = session, now
            self._stamps.restart()
        if now < self._changed_at + _ONLY_ROBOT_S:
            return
        if (stamp_ns := self._stamps.stamp_ns(time_us * 1000)) is None:
            return
        self._time_us, time_s = time_us, stamp_ns / 10**9
        self.set_fault("")
        joints = Joints(time_s, values[10:22], values[22:])
        self.sensed(joints)
        self._topics.send(stamp_ns, Imu(time_s, values[:4], values[4:7], values[7:10]), joints)

    def send(self, command: JointCommand) -> None:
        self._link.send(wire.write_command(self._session or 0, self._time_us, command))

    def health(self) -> list[tuple[bytes, str]]:
        return [(ERROR, self._rejection)] if self._rejection else super().health()

    def destroy_node(self) -> None:
        self._is_over = True
        if self._reader.is_alive():
            self._reader.join()
        super().destroy_node()
