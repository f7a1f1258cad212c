"""A task's two parts, noting each call as `journal` describes."""

from collections.abc import Mapping
from typing import Any

from msddp_mpc.basics import Array
from msddp_mpc.messages.journal import Emit, Journal
from msddp_mpc.mpc import Task
from msddp_mpc.mpc.policy import Estimate, Policy
from msddp_mpc.mpc.task_low_level import TaskLowLevel
from msddp_mpc.mpc.task_mpc import TaskMpc
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.settings.keys import flatten
from msddp_mpc.tasks.catalog import describe_task


class _Journaled:
    node: str
    config: TaskConfig

    def __init__(self, task: Task, config: TaskConfig, name: str, emit: Emit) -> None:
        super().__init__(task, config)  # type: ignore[call-arg]
        setup = describe_task(name, task) | {"config": flatten(config)}
        self.journal = Journal(self.node, setup, emit)

    def configure(self, changes: Mapping[str, Any]) -> None:
        super().configure(changes)  # type: ignore[misc]
        self.journal.note_config({"config": flatten(self.config)})


class JournaledTaskMpc(_Journaled, TaskMpc):
    node = "mpc"

    def step(self, estimate: Estimate) -> Policy | None:
        policy = super().step(estimate)
        self.journal.note_step(estimate.time, policy is not None)
        return policy


class JournaledTaskLowLevel(_Journaled, TaskLowLevel):
    node = "low_level"

    def set_policy(self, policy: Policy) -> None:
        super().set_policy(policy)
        self.journal.note("set_policy", policy.time)

    def sense(self, time: float, state: Array | None) -> Estimate | None:
        self.journal.note_step(time, state is not None)
        return super().sense(time, state)

    def command(self) -> Array:
        self.journal.note("command")
        return super().command()
