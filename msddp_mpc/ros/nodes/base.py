"""What all our nodes share: configuration, lifecycle, watched inputs, diagnostics and `main`."""

import gc
import json
import logging
import os
import re
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from msddp_mpc.control.config import Config
from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.ros.nodes.inputs import Input
from msddp_mpc.ros.nodes.names import REPORT_FOLDER
from msddp_mpc.ros.nodes.parameters import LiveConfig, declare_fixed, start_config

try:
    from rclpy.experimental import EventsExecutor as Executor  # under half the CPU per message
except ImportError:
    Executor = SingleThreadedExecutor

# Reliable and deep, so that a recorder misses nothing. Our own subscribers are best effort.
STREAM = QoSProfile(depth=500)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
JOURNAL = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STEADY = Clock(clock_type=ClockType.STEADY_TIME)
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_CHECK_PERIOD_S = 0.1
_REPORT_PERIOD_S = 1.0
_END_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class BaseNode(LifecycleNode):
    """A node with a robot and a configuration, of which `sections` are its live parameters."""

    def __init__(self, name: str, sections: tuple[str, ...] = ()) -> None:
        super().__init__(name)
        self.robot, self.config = start_config(self)
        self.live_config = LiveConfig(self, self.config, sections, self._reconfigure)
        self.autostart = self.fixed("autostart", True, "Configure and activate at once.")
        self.active = False
        self.steps = 0
        self.finished = Future()
        self._inputs: list[Input] = []
        self._journals: list[Any] = []
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._reported_at, self._reported_steps = time.monotonic(), 0
        self._problems: set[str] = set()
        self.create_timer(_CHECK_PERIOD_S, self._check, clock=STEADY)

    def fixed(self, name: str, default: Any, description: str, **limits: Any) -> Any:
        """Declare a read-only parameter and return its value. See `declare_fixed`."""
        return declare_fixed(self, name, default, description, **limits)

    def listen(self, kind: type, topic: str, callback: Callable[[Any], None], **how: Any) -> Input:
        """Subscribe while active. An InputError from the callback drops that message."""
        self._inputs.append(Input(self, kind, topic, callback, **how))
        return self._inputs[-1]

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

    def journal_writer(self) -> Callable[[str], None]:
        """Where a controller object writes what a recording needs to replay."""
        publisher = self.create_publisher(String, "journal", JOURNAL)
        self._journals.append(publisher)
        return lambda text: publisher.publish(String(data=text))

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
        super().destroy_node()

    def finish(self) -> None:
        """End the process after the current callback."""
        if not self.finished.done():
            self.finished.set_result(None)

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
            hardware_id=self.robot.name,
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
        if folder := os.environ.get(REPORT_FOLDER):
            draft = Path(folder, f"{self.get_name()}.draft")
            draft.write_text(json.dumps(figures))
            draft.replace(draft.with_suffix(".json"))


def _peak_memory_mb() -> float:
    # getrusage would count the memory of the process that started us.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return round(int(peak[1]) / 1024, 1) if peak else 0.0


def spin(make_node: Callable[[], BaseNode]) -> int:
    """Run a node until it finishes or is told to end. Returns the exit code."""
    logging.basicConfig(format="%(message)s")
    # rclpy's own handlers would close the context before the node has said its last words.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        _run(make_node())
    except (InputError, SetupError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        pass
    finally:
        # DDS removes its files in /dev/shm only when the last reference to the node has gone.
        gc.unfreeze()
        gc.collect()
        rclpy.try_shutdown()
    return 0


def _run(node: BaseNode) -> None:
    executor = Executor()
    executor.add_node(node)
    for number in _END_SIGNALS:
        signal.signal(number, lambda *_: node.finish())
    gc.freeze()  # a full collection of what we have imported would cost many ticks
    if node.autostart:
        node.trigger_configure()
        node.trigger_activate()
    try:
        while not node.finished.done():
            # Without a timeout, the EventsExecutor of the PyPI wheels spins and runs nothing.
            executor.spin_until_future_complete(node.finished, timeout_sec=3600.0)
    finally:
        for number in _END_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        node.on_deactivate(None)
        node.report([(WARN, "shut down")])
        executor.shutdown()
        node.destroy_node()
