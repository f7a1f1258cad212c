"""A task's `simulator` node: its plant in real time, known to the controller only by topics."""

import json
import math
import os
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages import tasks as wire
from msddp_mpc.messages.cdr import raw_stamp_ns
from msddp_mpc.msg import TaskControls, TaskPolicy, TaskState
from msddp_mpc.ros.nodes.base import STEADY, WARN
from msddp_mpc.ros.nodes.channels import STREAM
from msddp_mpc.ros.nodes.names import REPORT_FOLDER, TASK_REPORT
from msddp_mpc.ros.tasks.base import TaskNode
from msddp_mpc.settings.config_files import section_values
from msddp_mpc.sim.tasks.loop import KEPT_CYCLES, Trial
from msddp_mpc.sim.tasks.plants import TICK_S
from msddp_mpc.sim.tasks.scenario import load_task_scenario
from msddp_mpc.tasks.conventions import path_field

_PATIENCE_S = 2.0  # with a node that is late; then it goes on without, until that one is back
_DISCOVERY_S = 0.5
_CATCH_UP_S = 0.05
_LATE_CYCLES = 3


class SimulatorNode(TaskNode):
    """Steps when a tick is due. With `wait`, its controls and a recent policy must be there too."""

    def __init__(self) -> None:
        super().__init__("simulator")
        file = self.fixed("scenario", "", "A scenario's file. Empty: none, and no end.")
        seed = self.fixed("seed", 0, "Of the noise and the errors.", minimum=0, maximum=2**32 - 1)
        self._is_endless = self.fixed("endless", not file, "Go on after the scenario's duration.")
        self._waits = self.fixed("wait", True, "Slow down for nodes that are late.")
        self._absent = set(
            self.fixed("await_nodes", ["mpc", "low_level"], "Start once these are there.")
        )
        self._trial = Trial(self.task, self.config, load_task_scenario(file), seed)
        self._states, self._command = wire.StateWire(self.task), np.zeros(self.task._nu)
        self._due_at = self._started_at = self._sent_at = math.inf
        self._stamp_ns, self._answered_ns, self._policy_s = -1, -1, 0.0
        self._given_up: set[str] = set()
        self._cycles, self._answers, self._cycles_s = 0, 0, deque[float](maxlen=KEPT_CYCLES)
        self._change: Any = None
        self._setters = {
            name: self.create_client(SetParametersAtomically, f"{name}/set_parameters_atomically")
            for name in ("mpc", "low_level")
        }
        kind = JointState if self.task.joint_names else TaskState
        self._publisher = self.create_publisher(kind, self._states.topic, STREAM)
        self.listen(TaskControls, "controls", self._on_controls, raw=True, required=False)
        self.listen(TaskPolicy, "policy", self._on_policy, raw=True, required=False, depth=5)
        self._plan: Array | None = None
        self._viewer = self.fixed("viewer", False, "Open a window.") and self._open_viewer()
        self.create_timer(TICK_S, self._advance, clock=STEADY)

    def _open_viewer(self) -> Any:
        from msddp_mpc.sim.graphics.task_viewer import TaskViewer  # slow to import

        targets = self.create_publisher(PoseStamped, "target", 1)

        def move(position: list[float]) -> None:
            at = (target := PoseStamped()).pose.position
            at.x, at.y, at.z = position
            targets.publish(target)

        def on_path(path: Any) -> None:
            self._plan = np.array([[(at := p.pose.position).x, at.y, at.z] for p in path.poses])

        self.create_subscription(PathMessage, "plan", on_path, 1)
        return TaskViewer(self.task, self._trial.plant, lambda: self._plan, move)

    def _on_controls(self, serialized: bytes) -> None:
        (command,) = wire.read_arrays(serialized, 1)
        if command.shape != self._command.shape or not np.isfinite(command.sum()):
            raise InputError(f"should be {len(self._command)} finite numbers")
        self._command, self._answered_ns = command, raw_stamp_ns(serialized)
        self._answers += 1
        self._given_up.discard("low_level")
        self._advance()

    def _on_policy(self, serialized: bytes) -> None:
        policy, cycle_s = wire.read_policy(serialized)
        self._policy_s, self._cycles = policy.time, self._cycles + 1
        self._cycles_s.append(cycle_s)
        self._given_up.discard("mpc")
        if self._viewer and not path_field(self.task):
            self._plan = policy.states

    def _advance(self) -> None:
        now = time.monotonic()
        if self._absent:
            self._look_for_nodes(now)
        elif self.active and now > self._due_at - TICK_S / 2 and not self._must_wait(now):
            self._due_at = max(self._due_at + TICK_S, now - _CATCH_UP_S)
            self._tick(now)

    def _look_for_nodes(self, now: float) -> None:
        """Each of them subscribes to one of these, as the last thing that it does."""
        for topic in (self._states.topic, "estimate"):
            readers = self.get_subscriptions_info_by_topic(self.resolve_topic_name(topic))
            self._absent -= {reader.node_name for reader in readers}
        self._due_at = self._started_at = now + _DISCOVERY_S

    def _must_wait(self, now: float) -> bool:
        age_s = self._trial.plant.time - self._policy_s
        is_late = {
            "low_level": self._answered_ns < self._stamp_ns,
            "mpc": age_s > max(_LATE_CYCLES / self.config.mpc.rate_hz, 5 * TICK_S),
            "change": self._change is not None and not self._change.done(),
        }
        late = {name for name, holds in is_late.items() if holds} - self._given_up
        if late and now > self._sent_at + _PATIENCE_S:
            self._given_up |= late
        return bool(self._waits and late - self._given_up)

    def _tick(self, now: float) -> None:
        trial = self._trial
        if self.steps:
            trial.step(self._command)
        is_closed = self._viewer and not self._viewer.update(self.config.terms)
        if is_closed or (trial.is_over and not self._is_endless):
            self._due_at = math.inf
            self.finish()
            return
        for changes in trial.due_changes():
            self._set_parameters(section_values(changes, "the scenario"))
        self.stamp_s, self._stamp_ns, self._sent_at = (
            trial.plant.time,
            round(trial.plant.time * 1e9),
            now,
        )
        self._publisher.publish(self._states.write(self._stamp_ns, trial.plant.sense()))
        self.steps += 1

    def _set_parameters(self, values: Mapping[str, Any]) -> None:
        for node, setter in self._setters.items():
            own = [
                Parameter(
                    key, value=np.ravel(v).astype(float).tolist() if np.ndim(v) else v
                ).to_parameter_msg()
                for key, v in values.items()
                if key.startswith("low_level.") == (node == "low_level")
            ]
            if own:
                self._change = setter.call_async(SetParametersAtomically.Request(parameters=own))
                self._given_up.discard("change")

    def health(self) -> list[tuple[bytes, str]]:
        return [(WARN, f"it goes on without {name}") for name in self._given_up - {"change"}]

    def figures(self) -> dict[str, Any]:
        return {"time_s": self._trial.plant.time}

    def destroy_node(self) -> None:
        if (folder := os.environ.get(REPORT_FOLDER)) and self.steps:
            wall_s = max(self._sent_at - self._started_at, TICK_S)
            rates = {"low_level": self._answers / wall_s, "mpc": self._cycles / wall_s}
            report = self._trial.report(self._cycles, self._cycles_s)
            report |= {"real_time_factor": report["duration_s"] / wall_s, "rates_hz": rates}
            Path(folder, TASK_REPORT).write_text(json.dumps(report))
        if self._viewer:
            self._viewer.close()
        super().destroy_node()
