"""Samples pass between the nodes of one process as they are, with no detour through DDS.

Every node keeps its publishers and subscriptions, so the graph is the same however the nodes are
spread over processes. A subscription that is not needed is parked: it wakes nobody.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile

from msddp_mpc.ros.internals import Parking, take_messages

# Reliable and deep, so that a recorder misses nothing. Our own subscribers are best effort.
STREAM = QoSProfile(depth=500)

_UNKNOWN_NODE = "_NODE_NAME_UNKNOWN_"

Reader = Callable[[int, Any], None]  # takes a stamp in nanoseconds, and a signal


class Channel:
    """The readers of one topic that ask for the same QoS. One subscription serves them all."""

    def __init__(self, parking: Parking, qos: Any) -> None:
        self.parking, self.qos = parking, qos
        self.readers: list[Reader] = []
        self.refusers: list[Callable[[str], None]] = []  # for a message that cannot be read
        self._is_fed = self._was_fed = False

    def feed(self, stamp_ns: int, signal: Any) -> None:
        """Pass an `Output`'s sample to the readers, and stop reading its copies from DDS."""
        self._is_fed = self._was_fed = True
        if not self.parking.is_parked:
            self.parking.park()
        for reader in self.readers:
            reader(stamp_ns, signal)

    def check(self) -> None:
        """Listen to other processes again, if nothing was fed since the last check."""
        if self._was_fed and not self._is_fed:
            self._was_fed = False
            take_messages(self.parking.subscription)
            self.parking.park(False)
        self._is_fed = False


class Bus:
    """The channels of a process.

    Within `with BUS:`, what is sent reaches local readers at once, and DDS when the block ends.
    """

    def __init__(self) -> None:
        # By topic and message type. Each list stays up to date.
        self.channels: dict[tuple[str, type], list[Channel]] = defaultdict(list)
        self._later: deque[tuple[Callable[[Any], None], Any]] = deque()
        self._depth = 0
        self.outputs: list[Output] = []
        self.mpc_rests_ns = (0, 0)  # the MPC needs no sample stamped between these two

    def join(self, parking: Parking, reader: Reader) -> Channel:
        """Add a reader to its channel. Its subscription is parked if the channel has one."""
        subscription = parking.subscription
        channels = self.channels[subscription.topic_name, subscription.msg_type]
        channel = next((each for each in channels if each.qos == subscription.qos_profile), None)
        if channel is None:
            channels.append(channel := Channel(parking, subscription.qos_profile))
        else:
            parking.park()
        channel.readers.append(reader)
        return channel

    def check(self) -> None:
        """Update which channels and outputs need DDS. Call this about ten times a second."""
        for channels in self.channels.values():
            for channel in channels:
                channel.check()
        for output in self.outputs:
            output.check()

    def clear(self) -> None:
        """Drop all references to nodes, without which DDS would leave its files behind."""
        self.channels, self.outputs = defaultdict(list), []

    def later(self, action: Callable[[Any], None], argument: Any) -> None:
        """Call `action(argument)` when the outermost `with` block ends."""
        self._later.append((action, argument))

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        while self._later and not self._depth:
            action, argument = self._later.popleft()
            action(argument)


BUS = Bus()


class Output:
    """Publishes signals, which must not change afterwards. `write` serializes them for DDS.

    An `urgent` one goes to DDS before the local readers, as commands do.
    """

    def __init__(
        self,
        node: Any,
        kind: type,
        topic: str,
        write: Callable[[int, Any], bytes],
        urgent: bool = False,
    ) -> None:
        self._node, self._write, self._urgent = node, write, urgent
        self._publisher = node.create_publisher(kind, topic, STREAM)
        self._channels = BUS.channels[self._publisher.topic_name, kind]
        self._count, self._is_wanted, self._is_for_mpc_alone = 0, True, False
        BUS.outputs.append(self)

    def send(self, stamp_ns: int, signal: Any) -> None:
        """Publish a signal. Call this within `with BUS:`."""
        # Waking the MPC for the samples between its cycles would cost as much as the cycles.
        rests = self._is_for_mpc_alone and BUS.mpc_rests_ns[0] < stamp_ns < BUS.mpc_rests_ns[1]
        if self._is_wanted and not rests:
            if self._urgent:
                self._publish((stamp_ns, signal))
            else:
                BUS.later(self._publish, (stamp_ns, signal))
        for channel in self._channels:
            channel.feed(stamp_ns, signal)

    def _publish(self, sample: tuple[int, Any]) -> None:
        self._publisher.publish(self._write(*sample))

    def check(self) -> None:
        """Find out whether any other process subscribes, and whether that is only the MPC."""
        local = sum(len(channel.readers) for channel in self._channels)
        if local and (count := self._publisher.get_subscription_count()) != self._count:
            readers = self._node.get_subscriptions_info_by_topic(self._publisher.topic_name)
            names = [reader.node_name for reader in readers]
            self._is_wanted = max(count, len(names)) > local
            self._is_for_mpc_alone = max(count, len(names)) == local + 1 and "mpc" in names
            self._count = 0 if _UNKNOWN_NODE in names or len(names) < count else count
