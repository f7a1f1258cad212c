"""Model predictive control of a `Task`, in one process."""

import math
import os
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike
from msddp_mpc.mpc.cycle import Cycle
from msddp_mpc.mpc.policy import Policy
from msddp_mpc.mpc.task import Task
from msddp_mpc.mpc.user_terms import flat_values, with_term_values
from msddp_mpc.mpc.warnings import WarningLog
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.settings.config_files import read_config_file
from msddp_mpc.settings.keys import with_changes, with_live_changes
from msddp_mpc.solver.arrays import vector
from msddp_mpc.solver.receding import start_afresh

_SLACK_S = 1e-6
_COLD_ITERATIONS = 200


class TaskController:
    """Solves when a cycle is due, and applies the plan's feedback law in between.

    `config` is a file or a mapping, with `mpc.rate_hz`, `variant`, `solver.*` and `terms.*`. The
    same inputs give the same outputs, also from a copy or a pickle.
    """

    def __init__(self, task: Task, config: PathLike | Mapping[str, Any] | None = None) -> None:
        if not isinstance(task, Task):
            raise InputError(f"task is {task!r:.80}: should be a Task")
        self._task, self._config = task, TaskConfig()
        if isinstance(config, str | os.PathLike):
            checked = with_changes(self._config, read_config_file(config).values, str(config))
        else:
            checked = with_live_changes(self._config, {} if config is None else config)
        self._config = with_term_values(task._terms, checked)
        formulation = task._formulate()
        self._bounds = formulation.arguments["control_bounds"]
        self._cycle = Cycle(formulation, checked.solver, task.step_s, _SLACK_S)
        self._policy: Policy | None = None
        self._input_fault, self._log = "", WarningLog(__name__)

    def step(self, time: float, state: ArrayLike) -> Array:
        """The controls for this state. Both are flat arrays, in the order of the task's fields.

        A state of the wrong size raises. The controls are always finite and within their bounds:
        with no usable state they are the last plan's, and with no plan the nearest to zero.
        """
        time = vector("time", time, 1).item()
        x0 = vector("state", state, self._cycle.solver.xs.shape[1])
        is_sound = math.isfinite(time) and np.isfinite(x0).all()
        self._input_fault = "" if is_sound else "the time or the state is not finite"
        with np.errstate(all="ignore"):
            if is_sound and self._cycle.clock.due(time):
                self._solve(time, x0)
            policy = self._policy
            controls = policy.controls(time, x0 if is_sound else None) if policy else None
        self._log.update(self.warnings)
        if controls is None or not np.isfinite(controls).all():
            controls = np.zeros(len(self._bounds[0]))
        return np.asarray(controls.clip(*self._bounds))

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change parameters from the next cycle on: all of them, or none and a ValueError."""
        old = self._config
        config = with_term_values(self._task._terms, with_live_changes(old, changes), old)
        self._cycle.solver.options = config.solver
        self._config = config

    @property
    def plan(self) -> SimpleNamespace | None:
        """The last solution: `times`, `costs` by term, and each state and control by its name.

        It is None at first, and after a solve that has failed.
        """
        if not self._cycle.state.has_plan:
            return None
        fields, costs = self._cycle.read(self._task.horizon)
        sizes = np.cumsum([*self._task.controls.values()])[:-1]
        controls = np.hsplit(self._cycle.solver.us.clip(*self._bounds), sizes)
        fields |= dict(zip(self._task.controls, controls, strict=True))
        return SimpleNamespace(times=self._times(), costs=costs, **fields)

    @property
    def warnings(self) -> dict[str, str]:
        """What is wrong now, as cause to text. Each is also logged when it begins."""
        found = {"state": self._input_fault, "solve": self._cycle.state.fault}
        return {cause: text for cause, text in found.items() if text}

    def _times(self) -> Array:
        return self._cycle.clock.state.time + self._task.step_s * np.arange(self._task.horizon + 1)

    def _solve(self, time: float, x0: Array) -> None:
        cycle, solver = self._cycle, self._cycle.solver
        advance = cycle.begin(time, self._config.mpc.rate_hz)
        solver.parameters[:, 0] = self._times()
        solver.parameters[:, 1:] = flat_values(self._config.terms)
        if cycle.state.has_plan:
            solver.shift(advance.knots)
        else:
            start_afresh(solver, x0)
            cycle.presolve(x0, max_iterations=max(_COLD_ITERATIONS, solver.options.max_iterations))
        cycle.solve(x0)
        if cycle.state.has_plan:
            plan = (solver.xs.copy(), solver.us.copy(), solver.gains.copy())
            self._policy = Policy(time, self._task.step_s, *plan)
        elif names := [
            name
            for name, cost in cycle.read(self._task.horizon)[1].items()
            if not math.isfinite(cost)
        ]:
            cycle.fail(f"{cycle.state.fault}: term {names[0]!r} is not finite")
