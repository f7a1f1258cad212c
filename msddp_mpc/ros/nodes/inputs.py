"""Subscriptions that can say why they are silent, and the pairing of two streams by stamp."""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSCompatibility, QoSProfile, ReliabilityPolicy, qos_check_compatible
from rclpy.qos_overriding_options import QoSOverridingOptions

from msddp_mpc.codegen.progress import is_sibling_building
from msddp_mpc.errors import InputError
from msddp_mpc.messages.cdr import raw_stamp_ns
from msddp_mpc.ros.internals import Parking, take_messages
from msddp_mpc.ros.nodes.channels import BUS

SILENCE_S = 0.5
FIRST_MESSAGE_S = 5.0  # the other nodes may still be starting
_SLOW_SILENCE_S = 5.0  # of the wall clock, in a simulation that is slow or paused
_MOST_REPEATS = 10


class Input:
    """A best-effort subscription to the newest messages, which every publisher can serve.

    The callback gets a message, serialized if `raw`. With `read`, it gets a stamp in nanoseconds
    and a signal instead, which may come straight from an `Output` of this process.

    On a `shared` topic, what the callback refuses is no problem while other messages are taken.
    If it is `polled`, its serialized messages wait for `poll`.
    """

    def __init__(
        self,
        node: Any,
        kind: type,
        topic: str,
        callback: Callable[..., None],
        *,
        required: bool = True,
        raw: bool = False,
        read: Callable[[bytes], Any] | None = None,
        depth: int = 1,
        shared: bool = False,
        polled: bool = False,
    ) -> None:
        self._node, self._callback, self._required = node, callback, required
        self._shared, self._heard_at_stamp_s = shared, -math.inf
        self._read: Any = read
        self._polled = polled
        self._on_message: Any = self._on_serialized if read else self._receive
        self._type_name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
        self.subscription = node.create_subscription(
            kind,
            topic,
            self._on_wake,
            QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT),
            raw=raw or bool(read),
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
        )
        self._parking = Parking(node, self.subscription)
        self._parking.park(polled)
        if read:
            self._channel = BUS.join(self._parking, self._receive)
            self._channel.refusers.append(self._refuse)
        self.restart()

    def poll(self) -> None:
        """Pass on the serialized messages that wait, without the executor."""
        if self._polled or not self._parking.is_parked:
            for serialized, _ in take_messages(self.subscription):
                self._on_message(serialized)

    def close(self) -> None:
        """Unpark the subscription, or the node would not destroy it."""
        self._parking.park(False)

    def restart(self) -> None:
        """Forget what was heard, as if the node had just started."""
        self._silent_at = time.monotonic() + FIRST_MESSAGE_S
        self._rejection, self._rejected_at = "", -math.inf
        self._was_heard = False

    def _on_wake(self, message: Any) -> None:
        if not self._parking.is_parked:  # it may have been on its way by then
            self._on_message(message)

    def _on_serialized(self, serialized: bytes) -> None:
        try:
            signal = self._read(serialized)
        except InputError as error:
            for refuse in self._channel.refusers:
                refuse(str(error))
            return
        stamp_ns = raw_stamp_ns(serialized)
        with BUS:
            for reader in self._channel.readers:
                reader(stamp_ns, signal)

    def _receive(self, *arguments: Any) -> None:
        if self._node.active:
            try:
                self._callback(*arguments)
            except InputError as error:
                self._refuse(str(error))
            else:
                self._silent_at, self._was_heard = time.monotonic() + SILENCE_S, True

    def _refuse(self, reason: str) -> None:
        self._rejection, self._rejected_at = reason, time.monotonic()
        if not self._shared:
            self._silent_at = self._rejected_at + SILENCE_S

    def problem(self) -> str:
        """What is wrong with this input, or nothing."""
        if self._polled and self._required:
            self.poll()
        now, topic = time.monotonic(), self.subscription.topic_name
        if self._required and not self._was_heard and is_sibling_building():
            self._silent_at = now + FIRST_MESSAGE_S
        is_served = self._shared and now < self._silent_at
        if now < self._rejected_at + SILENCE_S and not is_served:
            return f"{topic} is ignored: {self._rejection}"
        if now < self._silent_at:
            self._heard_at_stamp_s = self._node.stamp_s
            return ""
        publishers = self._node.get_publishers_info_by_topic(topic)
        reasons = [reason for reason in map(self._mismatch, publishers) if reason]
        if self._required and not (publishers and self._is_only_slow(now)):
            reasons.append("its publisher sends nothing" if publishers else "it has no publisher")
        return f"{topic} is silent: {reasons[0]}" if reasons else ""

    def _is_only_slow(self, now: float) -> bool:
        node = self._node
        is_early = node.stamp_s - self._heard_at_stamp_s < SILENCE_S / 5
        return bool(node.is_simulated and is_early and now < self._silent_at + _SLOW_SILENCE_S)

    def _mismatch(self, publisher: Any) -> str:
        if publisher.topic_type != self._type_name:
            return f"{publisher.node_name} publishes {publisher.topic_type}, not {self._type_name}"
        verdict, reason = qos_check_compatible(publisher.qos_profile, self.subscription.qos_profile)
        if verdict == QoSCompatibility.ERROR:
            return f"the QoS of {publisher.node_name} does not match ({reason.strip(';')})"
        return ""


class Repeats:
    """Detects repeated stamps, which ros2_control in Gazebo gives now and then."""

    def __init__(self) -> None:
        self._time_s, self._count = math.nan, 0

    def has(self, time_s: float) -> bool:
        """Whether this is the last stamp again. Raises InputError once it is stuck."""
        self._count = self._count + 1 if time_s == self._time_s else 0
        self._time_s = time_s
        if self._count > _MOST_REPEATS:
            raise InputError("its stamp does not advance")
        return self._count > 0


class Pairing:
    """Calls `step(lead, partner)` at most once for each lead sample, with the newest partner.

    While the two streams carry the same stamps, a lead sample waits for its twin or a later
    one, which saves a tick of latency. Streams with stamps or rates of their own never wait.
    """

    def __init__(self, step: Callable[[Any, Any], None]) -> None:
        self._step = step
        self._lead: Any = None
        self._partner: Any = None
        self._lead_time = self._partner_time = math.nan
        self._has_twin = False
        self._twins_in_a_row = 0
        self._repeats = Repeats()

    def lead(self, time_s: float, sample: Any) -> None:
        """Take a sample of the stream that sets the pace. A repeated stamp is skipped."""
        if self._repeats.has(time_s):
            return
        self._twins_in_a_row = self._twins_in_a_row + 1 if self._has_twin else 0
        self._lead_time, self._lead = time_s, sample
        self._has_twin = time_s == self._partner_time
        if self._partner_time >= time_s or self._twins_in_a_row < 2:
            self._release()

    def partner(self, time_s: float, sample: Any) -> None:
        """Take a sample of the other stream."""
        self._partner_time, self._partner = time_s, sample
        self._has_twin |= time_s == self._lead_time
        if time_s >= self._lead_time:
            self._release()

    def _release(self) -> None:
        lead, self._lead = self._lead, None
        if lead is not None:
            self._step(lead, self._partner)
