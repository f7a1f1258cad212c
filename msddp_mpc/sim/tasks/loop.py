"""A task's scenario as it plays, in one process or in the simulator's node."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from msddp_mpc import files
from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.mpc import Task, TaskController
from msddp_mpc.mpc.policy import Estimate
from msddp_mpc.mpc.user_terms import with_task_changes
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.sim.measures.metrics import percentiles_ms
from msddp_mpc.sim.tasks.plants import make_plant
from msddp_mpc.sim.tasks.scenario import TaskScenario
from msddp_mpc.tasks.conventions import fields_at, path_field

KEPT_CYCLES = 100_000  # whose times are kept for the report


class TimedController(TaskController):
    """Keeps the time of each cycle, and counts those that fail."""

    cycles = failed_solves = 0

    @cached_property
    def cycles_s(self) -> deque[float]:
        return deque(maxlen=KEPT_CYCLES)

    def _cycle(self, estimate: Estimate) -> None:
        began = time.perf_counter()
        super()._cycle(estimate)
        self.cycles_s.append(time.perf_counter() - began)
        self.cycles += 1
        self.failed_solves += not self._mpc._cycle.state.has_plan


class Trial:
    """A plant and its scenario. Making one checks all that the scenario names."""

    def __init__(self, task: Task, config: TaskConfig, scenario: TaskScenario, seed: int) -> None:
        self.plant, self._task, self._scenario = make_plant(task, scenario, seed), task, scenario
        self._changes = deque(sorted(scenario.changes, key=lambda change: change.time))
        self._lowest, self._highest = self.plant.state.copy(), self.plant.state.copy()
        for change in self._changes:
            try:
                config = with_task_changes(task._terms, config, change.set)
            except InputError as error:
                raise InputError(f"the scenario's change at {change.time:g} s: {error}") from None
        fields = fields_at(task, 0.0, self.plant.state)
        for name, values in scenario.expect.items():
            if name not in fields:
                raise InputError(f"expect has {name!r:.80}; {files.suggest(name, fields)}")
            if np.ndim(values) and np.size(values) != fields[name].size:
                raise InputError(
                    f"expect.{name} is {values}: should be {fields[name].size} number(s)"
                )

    @property
    def is_over(self) -> bool:
        return self.plant.time >= self._scenario.duration or not np.isfinite(self.plant.state.sum())

    def due_changes(self) -> Iterator[Mapping[str, Any]]:
        while self._changes and self._changes[0].time <= self.plant.time:
            yield self._changes.popleft().set

    def step(self, command: Array) -> None:
        self.plant.step(command)
        np.minimum(self._lowest, self.plant.state, out=self._lowest)
        np.maximum(self._highest, self.plant.state, out=self._highest)

    def report(self, cycles: int, cycles_s: Sequence[float]) -> dict[str, Any]:
        """By the plant's truth. It has succeeded if `failures` is empty."""
        task, plant, scenario = self._task, self.plant, self._scenario
        fields, (lower, upper) = fields_at(task, plant.time, plant.state), task._state_bounds
        failures = [] if np.isfinite(plant.state).all() else ["the plant's state is not finite"]
        for name, values in scenario.expect.items():
            if not (error := np.linalg.norm(fields[name] - values)) <= scenario.tolerance:
                failures.append(f"{name} ends {error:.3g} from what is expected")
        shown = [*task.states, *filter(None, [path_field(task)])]
        return {
            "duration_s": plant.time,
            "end": {name: fields[name].round(4).tolist() for name in shown},
            "past_state_bounds": float(np.r_[0, lower - self._lowest, self._highest - upper].max()),
            "mpc_cycles": cycles,
            "mpc_cycle_ms": percentiles_ms(np.array(cycles_s)),
            "failures": failures,
        }
