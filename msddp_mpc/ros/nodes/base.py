"""What all our nodes share: configuration, lifecycle, watched inputs and diagnostics."""

import json
import os
import re
import statistics
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from msddp_mpc import srv
from msddp_mpc.errors import InputError
from msddp_mpc.messages.convert import write_stamp
from msddp_mpc.messages.raw import JointReader
from msddp_mpc.mpc.commands import Command
from msddp_mpc.quadruped.commands import COMMANDS
from msddp_mpc.ros.internals import ignore_clock_topic, refuse_invalid_transitions
from msddp_mpc.ros.nodes.inputs import Input
from msddp_mpc.ros.nodes.live_config import LiveConfig
from msddp_mpc.ros.nodes.names import REPORT_FOLDER
from msddp_mpc.ros.nodes.parameters import declare_fixed, start_config
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.config_files import ConfigFile

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
JOURNAL = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STEADY = Clock(clock_type=ClockType.STEADY_TIME)
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_CHECK_PERIOD_S = 0.1
_REPORT_PERIOD_S = 1.0


class BaseNode(LifecycleNode):
    """A node with a robot and a configuration, of which `sections` are its live parameters."""

    fixed = declare_fixed  # declares a read-only parameter, and returns its value

    def __init__(self, name: str, sections: tuple[str, ...] = ()) -> None:
        super().__init__(name)
        # We go by message stamps. A simulator's `/clock` would wake us a thousand times a second.
        ignore_clock_topic(self)
        self.stamp_s = 0.0  # of the last sample, which the node keeps up to date
        self._hardware_id, content = self.load()
        self._own_keys = [] if content.has_dump else list(content.nodes.get(name, ()))
        self.live_config = LiveConfig(self, self.config, sections, self._reconfigure)
        refuse_invalid_transitions(self)
        self.autostart = self.fixed("autostart", True, "Configure and activate at once.")
        self.realtime_priority = self.fixed(
            "realtime_priority", 0, "Of its process, if allowed. 0: none.", minimum=0, maximum=98
        )
        self.active = False
        self.steps = 0
        self.finished = Future()
        self._inputs: list[Input] = []
        self._journals: list[Any] = []
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._reported_at, self._reported_steps = time.monotonic(), 0
        self._problems: set[str] = set()
        self.create_timer(_CHECK_PERIOD_S, self._check, clock=STEADY)

    def load(self) -> tuple[str, ConfigFile]:
        """Set `robot` and `config`. Returns the robot's name, and the config file's content."""
        self.robot, config, content = start_config(self)
        self.config = self.complete(config)
        if self.get_name() in ("mpc", "low_level") and REPORT_FOLDER not in os.environ:
            for note in self.robot.notes:  # `run` shows them itself
                self.get_logger().warning(f"{self.robot.name}: {note}")
        return self.robot.name, content

    @property
    def is_simulated(self) -> bool:
        return bool(self.get_parameter("use_sim_time").value)

    def listen(self, kind: type, topic: str, callback: Callable[..., None], **how: Any) -> Input:
        """Subscribe while active. An InputError from the callback drops that message."""
        self._inputs.append(Input(self, kind, topic, callback, **how))
        return self._inputs[-1]

    def listen_to_joints(self, callback: Callable[..., None], **how: Any) -> Input:
        """Subscribe to `joint_states`, with room in the queue for other publishers' messages."""
        how = how or {"read": JointReader(self.robot.joint_names)}
        return self.listen(JointState, "joint_states", callback, depth=4, shared=True, **how)

    def serve(self, name: str, action: Callable[[Any], str | None], kind: Any = Trigger) -> None:
        """Offer a service. It answers with the action's warning, or fails with its InputError."""

        def answer(request: Any, response: Any) -> Any:
            try:
                if not self.active:
                    raise InputError(f"the {self.get_name()} node is not active")
                response.message, response.success = action(request) or "", True
                if response.message:
                    self.get_logger().warning(response.message)
            except InputError as error:
                response.message = str(error)
                self.get_logger().warning(f"{name} refused: {error}")
            return response

        self.create_service(kind, name, answer)

    def serve_commands(self, part: str, obey: Callable[..., str]) -> None:
        """Offer this part's commands as services. `obey(command, *values)` returns a remark."""

        def answer(command: Command, request: Any) -> str:
            return obey(command, *(getattr(request, name) for name in command.arguments))

        for name, command in COMMANDS.items():
            if command.part == part and not command.topic:
                self.serve(name, partial(answer, command), service_type(command))

    def journal_writer(self) -> Callable[[str], None]:
        """A function that publishes journal entries, which a recording needs for replay."""
        publisher = self.create_publisher(String, "journal", JOURNAL)
        self._journals.append(publisher)
        return lambda text: publisher.publish(String(data=text))

    def complete(self, config: Config) -> Config:
        """The starting configuration, with any parameters that only this node knows."""
        return config

    def configure(self, config: Config) -> None:
        """Take new parameter values, or raise InputError and change nothing."""

    def health(self) -> list[tuple[bytes, str]]:
        """The node's own problems, each with its diagnostic level."""
        return []

    def figures(self) -> dict[str, Any]:
        """The node's own values for diagnostics. Called once for each report."""
        return {}

    def halt(self) -> None:
        """Leave things safe. Called whenever the node stops being active."""

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        self.active = True
        for watched in self._inputs:
            watched.restart()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        if self.active:
            self.active = False
            self.halt()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self.on_deactivate(state)

    def destroy_node(self) -> None:
        for publisher in self._journals:  # a recorder needs the last entry
            publisher.wait_for_all_acked(Duration(seconds=0.3))
        for watched in self._inputs:
            watched.close()
        super().destroy_node()

    def finish(self) -> None:
        """End the process after the current callback."""
        if not self.finished.done():
            self.finished.set_result(None)

    def warn_of_unused_parameters(self) -> None:
        """Call this once the node has declared all of its own."""
        for key in self._own_keys:
            if not self.has_parameter(key) and key.startswith("qos_overrides."):
                topics = ", ".join(each.subscription.topic_name for each in self._inputs)
                self.get_logger().warning(f"{key} is skipped: this node subscribes to {topics}")

    def _reconfigure(self, config: Config) -> None:
        self.configure(config)
        self.config = config

    def _all_problems(self) -> list[tuple[bytes, str]]:
        if not self.active:
            return [(WARN, "not active")]
        found = (watched.problem() for watched in self._inputs)
        return [(ERROR, text) for text in found if text] + self.health()

    def _check(self) -> None:
        problems = self._all_problems()
        # Without their figures, so that a problem is logged once and not whenever they change.
        kinds = {re.sub(r"[-+.e\d]*\d", "", text): text for _, text in problems}
        for kind in kinds.keys() - self._problems:
            self.get_logger().warning(kinds[kind])
        changed, self._problems = kinds.keys() != self._problems, set(kinds)
        if changed or time.monotonic() - self._reported_at >= _REPORT_PERIOD_S:
            self.report(problems)

    def report(self, problems: list[tuple[bytes, str]]) -> None:
        """Publish diagnostics, and leave the figures for `msddp-mpc run` if it started us."""
        now = time.monotonic()
        rate_hz = (self.steps - self._reported_steps) / (now - self._reported_at)
        self._reported_at, self._reported_steps = now, self.steps
        figures = {"rate_hz": round(rate_hz, 1), **self.figures(), "memory_mb": _peak_memory_mb()}
        status = DiagnosticStatus(
            level=max((level for level, _ in problems), default=OK),
            name=self.get_fully_qualified_name(),
            message="; ".join(text for _, text in problems) or "ok",
            hardware_id=self._hardware_id,
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )
        message = DiagnosticArray(status=[status])
        write_stamp(message.header.stamp, self.stamp_s if self.is_simulated else time.time())
        self._diagnostics.publish(message)
        if folder := os.environ.get(REPORT_FOLDER):
            draft = Path(folder, f"{self.get_name()}.draft")
            with suppress(OSError):  # a full disk must not end the node
                draft.write_text(json.dumps(figures))
                draft.replace(draft.with_suffix(".json"))


def service_type(command: Command) -> Any:
    """Its request has a field for each of the command's arguments."""
    return Trigger if command.service == "Trigger" else getattr(srv, command.service)


def _peak_memory_mb() -> float:
    # getrusage would count the memory of the process that started us.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return round(int(peak[1]) / 1024, 1) if peak else 0.0


def take_cycle_times(times_s: list[float]) -> dict[str, float]:
    """The diagnostics' figures for these cycles. It empties the list."""
    times_ms = [1e3 * each for each in times_s] or [0.0]
    times_s.clear()
    return {
        "cycle_time_ms": round(statistics.median(times_ms), 3),
        "max_cycle_time_ms": round(max(times_ms), 3),
    }
