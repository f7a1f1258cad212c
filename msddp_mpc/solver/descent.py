"""MS-DDP's iterations, shared by the one-off and the receding-horizon solver."""

import math
import time

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.best import BestIterate
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.solver.line_search import LineSearch
from msddp_mpc.solver.result import Iteration, Status

_MIN_REGULARIZATION = 1e-6
_MAX_REGULARIZATION = 1e12
_REGULARIZATION_FACTOR = 10.0
_ROUNDING = 1e-15  # a relative change of cost that is only rounding error
_KEPT = 0.9  # of the violation; if the QP can remove no more, the constraints cannot be met
_CRAWL_ITERATIONS, _CRAWL_STEP = 60, 0.05


def shooting_mask(horizon: int, segments: int) -> Array:
    """1 at k where state k + 1 is a shooting state. Segments differ in length by at most one."""
    if segments in (0, horizon):
        return np.ones(horizon)
    mask = np.zeros(horizon)
    mask[np.arange(1, segments) * horizon // segments - 1] = 1
    return mask


def check_options(options: Options, horizon: int) -> None:
    """Raise InputError unless the options are valid for this horizon."""
    if not isinstance(options, Options):
        raise InputError(f"options must be an Options, not {type(options).__name__}")
    if options.segments > horizon:
        raise InputError(
            f"segments is {options.segments}, but must be at most the horizon, {horizon}"
        )
    if options.rollout == "linear" and options.segments not in (0, horizon):
        raise InputError(
            f"rollout 'linear' needs every state to be a shooting state, but segments is "
            f"{options.segments}: use segments 0 or {horizon}, or rollout 'hybrid'"
        )


class Descent:
    """Lowers the penalised cost and the defects of the workspace's nominal trajectory."""

    def __init__(self, workspace: Workspace, options: Options) -> None:
        check_options(options, workspace.horizon)
        workspace.load(options.order == 2, options.precision == "single")
        self._is_single = options.precision == "single" and workspace.is_soft
        self._workspace, self.options = workspace, options
        self._all_shooting = options.segments in (0, workspace.horizon)
        workspace.shooting[:] = shooting_mask(workspace.horizon, options.segments)
        workspace.c.all_shooting = self._all_shooting
        workspace.c.defect_penalty = options.defect_penalty
        workspace.c.cost_tolerance = options.cost_tolerance
        self.line_search = LineSearch(workspace, options)
        self.history: list[Iteration] = []
        self._regularization = 0.0
        self._order = options.order
        self.has_started = False

    def start(self, x0: Array) -> bool:
        """Set the initial state and roll out the non-shooting states. False if not finite."""
        self.history.clear()
        self.line_search.reset()
        self._regularization, self._order = 0.0, self.options.order
        self._workspace.c.is_single = self._is_single
        self.has_started = self._begin_at(x0)
        return self.has_started

    def _begin_at(self, x0: Array) -> bool:
        work = self._workspace
        if self._all_shooting:
            work.xs[0] = x0
            work.evaluate()
            return math.isfinite(work.nominal.penalized_cost + work.nominal.defect_l2)
        work.trial_xs[0] = x0
        work.try_restart()
        if not math.isfinite(work.trial.penalized_cost + work.trial.defect_l2):
            return False
        work.accept_trial()
        return True

    def solve(self, x0: Array, began: float) -> Status:
        """Iterate from the workspace's guess until convergence, failure or a limit.

        The time limit counts from `began`, by `time.perf_counter`.
        """
        options = self.options
        if not self.start(x0):
            return "diverged"
        best = BestIterate(self._workspace, options) if options.time_limit_s else None
        while len(self.history) < options.max_iterations:
            if status := self.iterate(options.cost_tolerance):
                return status
            if best:
                best.offer()
                # It stops if one more iteration of the mean length would end too late.
                ends_s = (time.perf_counter() - began) * (1 + 1 / len(self.history))
                if ends_s > options.time_limit_s and best.kept:
                    best.kept.restore()
                    return "time_limit"
        return "max_iterations"

    def iterate(self, cost_tolerance: float) -> Status | None:
        """One backward sweep and line search. Returns the final status, or None to continue."""
        work, nominal = self._workspace, self._workspace.nominal
        damping = self._regularization
        found = self.find_direction()
        settled = found and self._is_settled(cost_tolerance)
        if settled and damping > 0:  # regularisation can fake convergence, so test without it
            self._regularization = 0.0
            settled = self.find_direction() and self._is_settled(cost_tolerance)
            if not settled:
                self._regularization = damping
                found = self.find_direction()
        if not found:
            work.gains.fill(0.0)
            return "diverged"
        if settled and self._is_settled(_ROUNDING) and (status := self._verdict()):
            return status
        step = self.line_search.search(1.0 if settled else self.options.min_step_size)
        self.history.append(
            Iteration(nominal.cost, nominal.defect_l2, step, self._regularization, self._order)
        )
        if settled and (status := self._verdict()):
            return status
        return "stalled" if self._is_crawling() else self._adapt(step)

    def _verdict(self) -> Status | None:
        """The status of an iterate that a step would hardly change, or None if it is not final."""
        work, options = self._workspace, self.options
        if work.nominal.defect_l2 > options.defect_tolerance:
            return None
        if work.nominal.violation <= options.constraint_tolerance:
            return "converged"
        return "infeasible" if work.c.expected_violation > _KEPT * work.nominal.violation else None

    def _is_crawling(self) -> bool:
        """Whether over a third of the recent line searches failed, and the mean step is tiny."""
        if len(self.history) < _CRAWL_ITERATIONS:
            return False
        steps = [iteration.step_size for iteration in self.history[-_CRAWL_ITERATIONS:]]
        return steps.count(0) > len(steps) / 3 and sum(steps) < _CRAWL_STEP * len(steps)

    def _is_settled(self, cost_tolerance: float) -> bool:
        """Whether the defects and the full step's expected change of cost are within tolerance."""
        c, nominal = self._workspace.c, self._workspace.nominal
        least = cost_tolerance * max(abs(nominal.penalized_cost), c.least_cost * c.cost_unit)
        flat = abs(c.expected_linear) < least and abs(c.expected_quadratic) < least
        return bool(flat and nominal.defect_l2 <= self.options.defect_tolerance)

    def find_direction(self) -> bool:
        """Sweep until Quu is positive definite. False if no regularisation makes it so.

        The second-order terms are dropped first: far from an optimum, regularising them fails.
        """
        work = self._workspace
        work.linearize()
        if self._order == 2 and work.find_direction(True, self._regularization):
            return True
        self._order = 1
        while not work.find_direction(False, self._regularization):
            if not self._raise_regularization():
                return False
        return True

    def _adapt(self, step: float) -> Status | None:
        """Choose the next iteration's order and regularisation."""
        if step == 0:
            self._workspace.c.is_single = False
            if self._order == 2:
                self._order = 1
                return None
            return None if self._raise_regularization(times=2) else "stalled"
        self._order = self.options.order
        lower = self._regularization / _REGULARIZATION_FACTOR
        self._regularization = lower if lower > _MIN_REGULARIZATION / 2 else 0.0
        return None

    def _raise_regularization(self, times: int = 1) -> bool:
        raised = self._regularization * _REGULARIZATION_FACTOR**times
        self._regularization = max(raised, _MIN_REGULARIZATION)
        return self._regularization <= _MAX_REGULARIZATION
