"""Subscriptions that can say why they are silent, and the pairing of two streams by stamp."""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSCompatibility, QoSProfile, ReliabilityPolicy, qos_check_compatible
from rclpy.qos_overriding_options import QoSOverridingOptions

from msddp_mpc.errors import InputError
from msddp_mpc.ros.nodes.channels import BUS, Parking

SILENCE_S = 0.5
FIRST_MESSAGE_S = 5.0  # the other nodes may still be starting
_SLOW_SILENCE_S = 5.0  # of the wall clock, in a simulation that is slow or paused
_MOST_REPEATS = 10


class Input:
    """A best-effort subscription to the newest messages, which every publisher can serve.

    On a `shared` topic, what the callback refuses is no problem while other messages are taken.
    If it is `polled`, its serialized messages wait for `poll`.
    """

    def __init__(
        self,
        node: Any,
        kind: type,
        topic: str,
        callback: Callable[[Any], None],
        *,
        required: bool = True,
        raw: bool = False,
        depth: int = 1,
        shared: bool = False,
        polled: bool = False,
    ) -> None:
        self._node, self._callback, self._required = node, callback, required
        self._shared, self._taken_at = shared, -math.inf
        self._type_name = f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
        self.subscription = node.create_subscription(
            kind,
            topic,
            self._on_raw if raw else self._receive,
            QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT),
            raw=raw,
            qos_overriding_options=QoSOverridingOptions.with_default_policies(),
        )
        self._is_stamped, self._polled = raw and hasattr(kind, "header"), polled
        self._parking = Parking(node, self.subscription)
        if polled:
            self._parking.park()
        elif raw:
            self._channel = BUS.join(self._parking, self.subscription, self._receive)
        self._heard_at_stamp_s = -math.inf
        self.restart()

    def poll(self) -> None:
        """Pass on the serialized messages that wait, without the executor."""
        if self._polled or not self._parking.is_parked:
            for serialized in self._parking.drain():
                (self._receive if self._polled else self._on_raw)(serialized)

    def close(self) -> None:
        """A node destroys only the subscriptions that it can see."""
        self._parking.park(False)

    def _on_raw(self, serialized: bytes) -> None:
        if not self._parking.is_parked:  # it may have been on its way by then
            with BUS:
                for reader in self._channel.readers:
                    reader(serialized)

    def restart(self) -> None:
        """Forget what was heard, as if the node had just started."""
        self._silent_at = time.monotonic() + FIRST_MESSAGE_S
        self._rejection, self._rejected_at = "", -math.inf

    def _receive(self, message: Any) -> None:
        if not self._node.active:
            return
        now = time.monotonic()
        try:
            self._callback(message)
        except InputError as error:
            self.reject(str(error))
        else:
            self._taken_at = now
            if self._is_stamped:
                self._node.last_stamped = message
        if self._taken_at == now or not self._shared:
            self._silent_at = now + SILENCE_S

    def reject(self, reason: str) -> None:
        """Report a message that was dropped."""
        self._rejection, self._rejected_at = reason, time.monotonic()

    def problem(self) -> str:
        """What is wrong with this input, or nothing."""
        if self._polled:
            self.poll()
        now, topic = time.monotonic(), self.subscription.topic_name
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
    """ros2_control in Gazebo stamps by the last `/clock` that it heard, so a few stamps repeat."""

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
