"""Records a task's run in one process, with the topics that its nodes would have."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from msddp_mpc.bags.writer import BagWriter
from msddp_mpc.basics import Array
from msddp_mpc.messages import tasks as wire
from msddp_mpc.messages.task_journal import JournaledTaskLowLevel, JournaledTaskMpc
from msddp_mpc.mpc import Task
from msddp_mpc.mpc.policy import Estimate
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.sim.tasks.loop import TimedController
from msddp_mpc.solver.arrays import vector


class RecordingController(TimedController):
    """Call `finish` after the last step. `name` is the task's, as the user gave it."""

    _mpc: JournaledTaskMpc
    _low_level: JournaledTaskLowLevel

    def __init__(self, task: Task, config: Mapping[str, Any], name: str, bag: BagWriter) -> None:
        self._name, self._bag, self._time = name, bag, 0.0
        self._states = wire.StateWire(task)
        super().__init__(task, config)

    def _make_parts(self, config: TaskConfig) -> tuple[JournaledTaskMpc, JournaledTaskLowLevel]:
        arguments = self._task, config, self._name, self._write_entry
        return JournaledTaskMpc(*arguments), JournaledTaskLowLevel(*arguments)

    def step(self, time: float, state: ArrayLike) -> Array:
        self._time, state = time, vector("state", state, self._task._nx)
        self._write(self._states.topic, self._states.write(self._stamp_ns, state))
        command = super().step(time, state)
        self._write("controls", wire.write_arrays(self._stamp_ns, command))
        for part in (self._mpc, self._low_level):
            part.journal.tend(part)
        return command

    def _cycle(self, estimate: Estimate) -> None:
        self._write("estimate", wire.write_arrays(self._stamp_ns, estimate.state, estimate.learnt))
        super()._cycle(estimate)
        if (policy := self._low_level.state.policy) and policy.time == estimate.time:
            self._write("policy", wire.write_policy(self._stamp_ns, policy, self.cycles_s[-1]))

    def configure(self, changes: Mapping[str, Any]) -> None:
        for part in (self._mpc, self._low_level):
            part.configure(changes)

    def finish(self) -> None:
        for part in (self._mpc, self._low_level):
            part.journal.flush()

    @property
    def _stamp_ns(self) -> int:
        return round(self._time * 1e9)

    def _write(self, topic: str, serialized: bytes) -> None:
        self._bag.write_raw(topic, self._time, serialized)

    def _write_entry(self, text: str) -> None:
        self._bag.write_object(
            "journal", self._time, self._bag.types.types["std_msgs/msg/String"](text)
        )
