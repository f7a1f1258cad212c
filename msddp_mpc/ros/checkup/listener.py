"""Listens to a robot's sensors. It publishes nothing."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu, JointState

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.raw import JointReader, raw_imu
from msddp_mpc.robot import Robot
from msddp_mpc.ros.checkup import pose, timing
from msddp_mpc.ros.checkup.findings import Finding
from msddp_mpc.ros.internals import take_messages

_DEEP = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
_POLL_S = 0.02
_PATIENCE_S = 8.0
_ENOUGH = 10  # samples


class Stream:
    """A polled subscription. `heard` holds each sample with its time of arrival."""

    def __init__(self, node: Any, kind: type, topic: str, read: Callable[[bytes], Any]) -> None:
        self._node, self._read = node, read
        self._subscription = node.create_subscription(kind, topic, print, _DEEP, raw=True)
        self.heard: deque[tuple[float, Any]] = deque()
        self._refusal = ""

    def poll(self) -> None:
        for serialized, info in take_messages(self._subscription):
            arrival_ns = info.get("received_timestamp") or time.time_ns()
            try:
                self.heard.append((arrival_ns / 1e9, self._read(serialized)))
            except InputError as error:
                self._refusal = str(error)

    def follow(self) -> Iterator[Any]:
        """Yield the samples from now on, until they stop."""
        self.poll()
        self.heard.clear()
        while _wait(lambda: bool(self.heard), [self], _PATIENCE_S):
            while self.heard:
                yield self.heard.popleft()[1]

    def times_s(self) -> tuple[Array, Array]:
        """The stamps of the samples, and their times of arrival."""
        stamps, arrivals = np.array([(sample.time, at) for at, sample in self.heard]).T
        return stamps, arrivals

    def why_silent(self) -> str:
        topic = self._subscription.topic_name
        if self._refusal and not self.heard:
            return f"{topic} cannot be used: {self._refusal}"
        if self._node.count_publishers(topic):
            return f"{topic} has a publisher, but only {len(self.heard)} samples came"
        return f"nothing publishes {topic}; check ROS_DOMAIN_ID and --namespace"


def _wait(condition: Callable[[], bool], streams: list[Stream], limit_s: float) -> bool:
    deadline = time.monotonic() + limit_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(_POLL_S)
        for stream in streams:
            stream.poll()
    return condition()


class Listener:
    def __init__(self, node: Any, robot: Robot) -> None:
        self._robot = robot
        self.joints = Stream(node, JointState, "joint_states", JointReader(robot.joint_names))
        self.imu = Stream(node, Imu, "imu/data", raw_imu)

    def findings(self, duration_s: float) -> Iterator[Finding]:
        """Listen for `duration_s` once both topics have begun, and judge what came."""
        both = [self.joints, self.imu]
        _wait(lambda: all(stream.heard for stream in both), both, _PATIENCE_S)
        for stream in both:
            stream.heard.clear()
        _wait(lambda: False, both, duration_s)
        for topic, stream, judge in (
            ("joint_states", self.joints, pose.of_joints),
            ("imu/data", self.imu, pose.of_imu),
        ):
            if len(stream.heard) < _ENOUGH:
                yield Finding("fault", topic, stream.why_silent())
            else:
                yield from timing.of_stream(topic, *stream.times_s())
                yield from judge(self._robot, [sample for _, sample in stream.heard])
        if self.hears_both:
            yield timing.of_clocks(self.joints.times_s(), self.imu.times_s())

    @property
    def hears_both(self) -> bool:
        return min(len(self.joints.heard), len(self.imu.heard)) >= _ENOUGH


@contextmanager
def listening(robot: Robot, namespace: str, remaps: dict[str, str]) -> Iterator[Listener]:
    """Open a `Listener` in the ROS domain that the environment names."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    rules = [word for old, new in remaps.items() for word in ("-r", f"{old}:={new}")]
    try:
        try:
            node = rclpy.create_node(
                "msddp_mpc_check", namespace=namespace, cli_args=["--ros-args", *rules]
            )
        except (NameValidationException, RuntimeError) as error:
            raise InputError(f"--namespace or --remap: {' '.join(str(error).split())}") from None
        yield Listener(node, robot)
    finally:
        rclpy.try_shutdown()
