"""Model predictive control of a `Task`, in one process."""

import os
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.codegen import progress
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike
from msddp_mpc.mpc.policy import Estimate
from msddp_mpc.mpc.task import Task
from msddp_mpc.mpc.task_low_level import TaskLowLevel
from msddp_mpc.mpc.task_mpc import TaskMpc
from msddp_mpc.mpc.user_terms import with_term_values
from msddp_mpc.mpc.warnings import WarningLog
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.settings.sources import Layer, apply_layers, layers
from msddp_mpc.solver.arrays import vector


class TaskController:
    """Solves when a cycle is due, and applies the plan's feedback law in between.

    `config` is a file or a mapping, with `mpc.rate_hz`, `variant`, `solver.*`, `low_level.*` and
    `terms.*`. The same inputs give the same outputs, also from a copy or a pickle.
    """

    def __init__(self, task: Task, config: PathLike | Mapping[str, Any] | None = None) -> None:
        if not isinstance(task, Task):
            raise InputError(f"task is {task!r:.80}: should be a Task")
        if isinstance(config, str | os.PathLike | None):
            given = layers(config_file=config, schema=TaskConfig)
        elif isinstance(config, Mapping):
            given = layers(sets=config, schema=TaskConfig)
        else:
            raise InputError(f"config is {config!r:.80}: should be a path, or a mapping of keys")
        self._task, self._log = task, WarningLog(__name__)
        with progress.building("the controller", {"solver": 1}):
            self._mpc, self._low_level = self._make_parts(configured(task, given))

    def _make_parts(self, config: TaskConfig) -> tuple[TaskMpc, TaskLowLevel]:
        return TaskMpc(self._task, config), TaskLowLevel(self._task, config)

    def step(self, time: float, state: ArrayLike) -> Array:
        """The controls for this state. Both are flat arrays, in the order of the task's fields.

        A state of the wrong size raises. The controls are always finite and within their bounds:
        with no usable state or no plan, they are soon those of the task's fallback.
        """
        time = time if type(time) is float else vector("time", time, 1).item()
        if estimate := self._low_level.sense(time, vector("state", state, self._task._nx)):
            self._cycle(estimate)
        command = self._low_level.command()
        self._log.update(self.warnings)
        return command

    def _cycle(self, estimate: Estimate) -> None:
        if policy := self._mpc.step(estimate):
            self._low_level.set_policy(policy)

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change parameters from the next cycle on: all of them, or none and a ValueError."""
        self._mpc.configure(changes)
        self._low_level.config = self._mpc.config

    @property
    def plan(self) -> SimpleNamespace | None:
        """The last solution: `times`, `costs` by term, and each field by its name.

        It is None at first, and after a solve that has failed.
        """
        return self._mpc.plan()

    @property
    def warnings(self) -> dict[str, str]:
        """What is wrong now, as cause to text. Each is also logged when it begins."""
        return self._low_level.warnings | self._mpc.warnings


def configured(task: Task, given: list[Layer]) -> TaskConfig:
    """The task's own defaults, with these layers on top."""
    return with_term_values(task._terms, apply_layers(task._config, given), task._config)
