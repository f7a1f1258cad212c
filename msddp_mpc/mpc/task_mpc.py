"""A task's MPC: an estimate in, a policy out."""

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.cycle import Cycle
from msddp_mpc.mpc.policy import Estimate, Policy
from msddp_mpc.mpc.records import Records, Restorable
from msddp_mpc.mpc.task import Task
from msddp_mpc.mpc.user_terms import flat_values, with_task_changes
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.solver.receding import unavoidable_violation

SLACK_S = 1e-6
_COLD_ITERATIONS = 200


class TaskMpc(Restorable):
    """`config` must have every term's values, as `with_term_values` gives it."""

    def __init__(self, task: Task, config: TaskConfig) -> None:
        self._task, self._reference = task, task._reference()
        formulation = task._formulate()
        self._cycle = Cycle(formulation, config.solver, task.step_s, SLACK_S)
        self._row_names = formulation.row_names | {
            argument: [f"the bound on {name}" for name, n in sizes.items() for _ in range(n)]
            for argument, sizes in (
                ("state_bounds", task.states),
                ("control_bounds", task.controls),
            )
        }
        self._ahead_s = task.step_s * np.arange(task.horizon + 1)
        given, parameters = 1 + sum(task._given.values()), self._cycle.solver.parameters
        self._times, self._given, self._values = np.hsplit(parameters, [1, given])
        self._take(config)

    def arguments(self) -> tuple[Any, ...]:
        return self._task, self.config

    def records(self) -> Records:
        return {**self._cycle.records(), "reference": self._reference.state}

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change parameters from the next cycle on: all of them, or none and an InputError."""
        config = with_task_changes(self._task._terms, self.config, changes)
        if config.solver is not self.config.solver:
            self._cycle.solver.options = config.solver
        self._take(config)

    def _take(self, config: TaskConfig) -> None:
        self.config, self._values_are_new = config, True
        lasts_s = config.low_level.policy_timeout_s or math.inf
        self._policy_steps = int(min(lasts_s / self._task.step_s + 1, self._task.horizon))

    def step(self, estimate: Estimate) -> Policy | None:
        """Run one cycle from a finite estimate. If it gives no policy, `warnings` says why."""
        cycle, solver, time, x0 = self._cycle, self._cycle.solver, estimate.time, estimate.state
        advance = cycle.begin(time, self.config.mpc.rate_hz)
        np.add(self._ahead_s, time, out=self._times[:, 0])
        if self._values_are_new:
            self._values[:], self._values_are_new = flat_values(self.config.terms), False
        self._given[:] = self._reference.update(
            time, x0, estimate.learnt, self.config.terms, advance.restarts
        )
        if cycle.state.has_plan:
            solver.shift(advance.knots)
        else:
            with np.errstate(all="ignore"):
                most = max(_COLD_ITERATIONS, solver.options.max_iterations)
                cycle.presolve(x0, has_guess=False, max_iterations=most)
        summary, n = cycle.solve(x0), self._policy_steps
        if cycle.state.has_plan:
            plan = (solver.xs[: n + 1].copy(), solver.us[:n].copy(), solver.gains[:n].copy())
            return Policy(time, self._task.step_s, *plan, summary.cost, summary.defect)
        with np.errstate(all="ignore"):
            costs = cycle.read(self._task.horizon)[1]
        if names := [name for name, cost in costs.items() if not math.isfinite(cost)]:
            cycle.fail(f"{cycle.state.fault}: term {names[0]!r} is not finite")
        return None

    def plan(self) -> SimpleNamespace | None:
        """The last solution: `times`, `costs` by term, and each field by its name."""
        task = self._task
        if not self._cycle.state.has_plan:
            return None
        fields, costs = self._cycle.read(task.horizon)
        controls = sym.Layout(**task.controls).views(
            self._cycle.solver.us.clip(*task._control_bounds)
        )
        return SimpleNamespace(
            times=self._times[:, 0].copy(), costs=costs, **fields, **vars(controls)
        )

    @property
    def warnings(self) -> dict[str, str]:
        found = dict(self._reference.warnings)
        if fault := self._cycle.state.fault:
            found["solve"] = fault
        elif worst := unavoidable_violation(self._cycle.solver):
            name = self._row_names[worst.argument][worst.entry]
            found["constraints"] = f"not all can hold: {name} is broken by {worst.size:.3g}"
        return found
