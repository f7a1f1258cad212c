"""A task's `mpc` node: `estimate` and `target` in, `policy` and `plan` out."""

import time
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path

from msddp_mpc.errors import InputError
from msddp_mpc.messages import tasks as wire
from msddp_mpc.messages.cdr import raw_stamp_ns
from msddp_mpc.messages.convert import write_stamp
from msddp_mpc.messages.task_journal import JournaledTaskMpc
from msddp_mpc.msg import TaskPolicy, TaskState
from msddp_mpc.ros.nodes.base import STEADY, WARN, take_cycle_times
from msddp_mpc.ros.nodes.channels import STREAM
from msddp_mpc.ros.tasks.base import TaskNode
from msddp_mpc.tasks.conventions import path_field, pose_changes, target_key

_SHOW_EVERY_S = 0.1


class TaskMpcNode(TaskNode):
    """Solves for each estimate that arrives. It reads no clock."""

    def __init__(self) -> None:
        super().__init__("mpc", ("solver", "mpc", "terms"))
        self._mpc = JournaledTaskMpc(self.task, self.config, self.task_name, self.journal_writer())
        self._cycle_times_s: list[float] = []
        self._failures, self._cost = 0, 0.0
        self._target: dict[str, Any] = {}  # the last from the topic, until the parameters show it
        self._publisher = self.create_publisher(TaskPolicy, "policy", STREAM)
        self._path = path_field(self.task) and self.create_publisher(Path, "plan", 1)
        self.create_timer(_SHOW_EVERY_S, self._show, clock=STEADY)
        if target_key(self.task, "position"):
            self.listen(PoseStamped, "target", self._on_target, required=False)
        self.listen(TaskState, "estimate", self._on_estimate, raw=True)

    def _on_target(self, message: Any) -> None:
        if (frame := message.header.frame_id.lstrip("/")) not in ("", self.task._frame):
            raise InputError(f"its frame is {frame!r}, but must be {self.task._frame!r}")
        at, turn = message.pose.position, message.pose.orientation
        changes = pose_changes(self.task, (at.x, at.y, at.z), (turn.x, turn.y, turn.z, turn.w))
        self._mpc.configure(changes)
        self._target = changes

    def _on_estimate(self, serialized: bytes) -> None:
        started = time.perf_counter()
        estimate = wire.read_estimate(self.task, serialized)
        self.stamp_s = estimate.time
        if policy := self._mpc.step(estimate):
            self._cycle_times_s.append(spent_s := time.perf_counter() - started)
            self._publisher.publish(wire.write_policy(raw_stamp_ns(serialized), policy, spent_s))
            self.steps, self._cost = self.steps + 1, policy.cost
        else:
            self._failures += 1
        self._mpc.journal.tend(self._mpc)

    def _show(self) -> None:
        """Setting a parameter takes longer than a cycle, so a target's is set only now and then."""
        target, self._target = self._target, {}
        if target:
            self.live_config.set(target)
        if self._path and self._path.get_subscription_count() and (plan := self._mpc.plan()):
            path = Path(poses=[PoseStamped() for _ in plan.times])
            points = getattr(plan, path_field(self.task)).tolist()
            for pose, time_s, point in zip(path.poses, plan.times.tolist(), points, strict=True):
                pose.header.frame_id = self.task._frame
                write_stamp(pose.header.stamp, time_s)
                pose.pose.position.x, pose.pose.position.y, pose.pose.position.z = point
            path.header = path.poses[0].header
            self._path.publish(path)

    def configure(self, config: Any) -> None:
        self._mpc.configure(changes := self.changes_to(config))
        self._target = {key: value for key, value in self._target.items() if key not in changes}

    def health(self) -> list[tuple[bytes, str]]:
        return [(WARN, text) for text in self._mpc.warnings.values()]

    def figures(self) -> dict[str, Any]:
        return {
            **take_cycle_times(self._cycle_times_s),
            "cost": self._cost,
            "failed_solves": self._failures,
        }

    def halt(self) -> None:
        self._mpc.journal.flush()
