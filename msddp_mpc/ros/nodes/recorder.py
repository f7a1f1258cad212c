"""The `recorder` node, behind `msddp-mpc run --record`."""

import importlib
import math
import time
from functools import partial

from rclpy.qos import QoSProfile

from msddp_mpc.bags.writer import BagWriter
from msddp_mpc.messages.cdr import raw_stamp_s
from msddp_mpc.messages.topics import TOPICS
from msddp_mpc.ros.nodes.base import ERROR, JOURNAL, STEADY, BaseNode

_DEEP = QoSProfile(depth=5000)
_QUIET_S = 0.1
_SAVE_EVERY_S = 0.4
_DRAIN_S = 5.0


class RecorderNode(BaseNode):
    """Writes serialized messages to a bag, each logged at the newest stamp seen so far."""

    topics = TOPICS

    def __init__(self) -> None:
        super().__init__("recorder")
        self._bag = BagWriter(
            self.fixed("folder", "recording", "The new bag's folder."), self.topics
        )
        self._time_s = 0.0
        self._heard_at, self._deadline = time.monotonic(), math.inf
        self._saved_at = self._heard_at
        self.create_timer(_QUIET_S, self._finish_if_drained, clock=STEADY)
        # The bridge starts once it sees us on joint_states, so that one comes last.
        for topic in sorted(self.topics, key="joint_states".__eq__):
            package, _, name = self.topics[topic].split("/")
            kind = getattr(importlib.import_module(f"{package}.msg"), name)
            write = partial(self._write, topic, hasattr(kind, "header"))
            self.create_subscription(
                kind, topic, write, JOURNAL if topic == "journal" else _DEEP, raw=True
            )

    def _write(self, topic: str, stamped: bool, serialized: bytes) -> None:
        if stamped and topic != "joint_states":  # others publish there too, by any clock
            self._time_s = max(self._time_s, raw_stamp_s(serialized))
        self._bag.write_raw(topic, self._time_s, serialized)
        self._heard_at = time.monotonic()
        self.steps += 1

    def health(self) -> list[tuple[bytes, str]]:
        return [(ERROR, self._bag.failure)] if self._bag.failure else []

    def finish(self) -> None:
        """End once the messages that are still queued have been written."""
        self._deadline = min(self._deadline, time.monotonic() + _DRAIN_S)

    def _finish_if_drained(self) -> None:
        now = time.monotonic()
        if now > self._saved_at + _SAVE_EVERY_S:  # the stamps may have stopped
            self._bag.save()
            self._saved_at = now
        if self._deadline < math.inf and now > min(self._heard_at + _QUIET_S, self._deadline):
            super().finish()

    def destroy_node(self) -> None:
        self._bag.close()
        super().destroy_node()
