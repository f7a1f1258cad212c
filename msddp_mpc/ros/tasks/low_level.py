"""A task's `low_level` node: each state in, its `controls` out."""

import math
import time
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from msddp_mpc.basics import Array
from msddp_mpc.messages import tasks as wire
from msddp_mpc.messages.cdr import raw_stamp_ns
from msddp_mpc.messages.task_journal import JournaledTaskLowLevel
from msddp_mpc.msg import TaskControls, TaskPolicy, TaskState
from msddp_mpc.ros.bridges.ros2_control.controller import ControllerWatch
from msddp_mpc.ros.nodes.base import ERROR, STEADY, WARN
from msddp_mpc.ros.nodes.channels import STREAM
from msddp_mpc.ros.nodes.inputs import Repeats
from msddp_mpc.ros.tasks.base import TaskNode

_BLIND_TICK_S = 0.01
_SETTLING_TICKS = 60


class TaskLowLevelNode(TaskNode):
    """Answers each state with controls of its stamp. With none, it goes on by a prediction."""

    def __init__(self) -> None:
        super().__init__("low_level", ("low_level",))
        self._law = JournaledTaskLowLevel(
            self.task, self.config, self.task_name, self.journal_writer()
        )
        self._states, self._repeats = wire.StateWire(self.task), Repeats()
        self._heard_at, self._writer, self._fault = math.inf, None, ""
        self._controls = self.create_publisher(TaskControls, "controls", STREAM)
        self._estimates = self.create_publisher(TaskState, "estimate", STREAM)
        if self.task.joint_names:
            self._join_ros2_control()
        self.listen(TaskPolicy, "policy", self._on_policy, raw=True)
        kind = JointState if self.task.joint_names else TaskState
        self.listen(kind, self._states.topic, self._on_state, raw=True, depth=4, shared=True)
        if not self.is_simulated:  # a simulator that is silent has only paused
            self.create_timer(_BLIND_TICK_S, self._watch, clock=STEADY)

    def _join_ros2_control(self) -> None:
        if name := self.fixed(
            "controller", "", "A ForwardCommandController for the efforts. Empty: none."
        ):

            def on_verdict(fault: str, make_writer: Any) -> None:
                self._writer = make_writer and make_writer()
                self._fault = fault and f"nothing is sent to {name}: {fault}"

            ControllerWatch(self, name, on_verdict, self.task.joint_names)
            self._efforts = self.create_publisher(Float64MultiArray, f"{name}/commands", 1)

    def _on_policy(self, serialized: bytes) -> None:
        self._law.set_policy(wire.read_policy(serialized)[0])

    def _on_state(self, serialized: bytes) -> None:
        state, stamp_ns = self._states.read(serialized), raw_stamp_ns(serialized)
        if not self._repeats.has(stamp_ns / 10**9):
            self.stamp_s, self._heard_at = stamp_ns / 10**9, time.monotonic()
            self._tick(stamp_ns, state)

    def _watch(self) -> None:
        silence_s = time.monotonic() - self._heard_at
        if self.active and silence_s >= self.config.low_level.state_timeout_s:
            self._tick(round((self.stamp_s + silence_s) * 1e9), None)

    def _tick(self, stamp_ns: int, state: Array | None) -> None:
        estimate = self._law.sense(stamp_ns / 10**9, state)
        self._send(stamp_ns, self._law.command())
        if estimate:
            self._estimates.publish(wire.write_arrays(stamp_ns, estimate.state, estimate.learnt))
        self.steps += 1
        self._law.journal.tend(self._law)

    def _send(self, stamp_ns: int, command: Array) -> None:
        if self._writer:
            self._efforts.publish(self._writer.write(command))
        self._controls.publish(wire.write_arrays(stamp_ns, command))

    def configure(self, config: Any) -> None:
        changes = self.changes_to(config)
        if own := {
            key: value for key, value in changes.items() if key.startswith(("mpc.", "low_level."))
        }:
            self._law.configure(own)

    def health(self) -> list[tuple[bytes, str]]:
        warnings = [(WARN, text) for text in self._law.warnings.values()]
        return [(ERROR, self._fault)] * bool(self._fault) + warnings

    def halt(self) -> None:
        """A controller keeps its last efforts, so leave it with those that hold the robot still."""
        if self.steps:
            time_s = self._law.state.time + self.config.low_level.state_timeout_s
            for tick in range(_SETTLING_TICKS):
                stamp_ns = round((time_s + tick * _BLIND_TICK_S) * 1e9)
                self._law.sense(stamp_ns / 10**9, None)
                command = self._law.command()
            self._send(stamp_ns, command)
        self._law.journal.flush()
