"""Choose a step size: merit function, expected change and acceptance condition."""

import math
from operator import attrgetter

import numpy as np

from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.kernel.workspace import Workspace

_ARMIJO = 0.1  # gamma: the share of the expected decrease that a step must achieve
_RHO = 0.5  # the adaptive weight makes the merit fall by at least this share of its defect term
_LEAST_WEIGHT_KEPT = 0.5  # per iteration; if the weight falls faster, the iterates can cycle
_COST_SHARE = 1e-3  # with hard constraints, merit_weight counts in this share of the cost's size
_NO_DEFECT = 1e-10  # a smaller defect is rounding error
_COST_RISE = 2.0  # FiLQR lets the cost rise by this many times what it expected


class LineSearch:
    """Backtracking on the merit M = J + mu |d|, from the workspace's nominal trajectory."""

    def __init__(self, workspace: Workspace, options: Options) -> None:
        self._workspace, self._options = workspace, options
        nonlinear = options.rollout == "nonlinear"
        # With every state a shooting state, the hybrid roll-out is the linear one.
        self.try_step = workspace.try_nonlinear_step if nonlinear else workspace.try_hybrid_step
        self._norm = attrgetter(f"defect_{options.merit_norm}")
        self.reset()

    def reset(self) -> None:
        """Restore the initial merit weights."""
        self.weight = 0.0 if self._options.merit == "cost" else self._options.merit_weight
        if not self._workspace.is_soft:
            self._workspace.qp["merit_weights"].flat[:] = 0
            self.weight *= self._options.merit != "adaptive"

    def search(self, min_step_size: float) -> float:
        """Move the nominal trajectory by the longest acceptable step. Returns its size, or 0."""
        work = self._workspace
        defect = self._norm(work.nominal)
        if self._options.merit == "adaptive":
            self._adapt_weight(defect)
        merit = work.nominal.penalized_cost + self.weight * defect
        step = 1.0
        while step >= min_step_size:
            self.try_step(step)
            change = work.trial.penalized_cost + self.weight * self._norm(work.trial) - merit
            if math.isfinite(change + work.trial.defect_l2) and change < self._limit(step, defect):
                work.accept_trial()
                return step
            step /= 2
        return 0.0

    def expected_change(self, step: float) -> float:
        """The change of cost that the chosen model expects of the step just tried."""
        if self._options.expected_change == "approximate" and self._workspace.is_soft:
            return self._approximate_change(step)
        return self._exact_change(step)

    def _exact_change(self, step: float) -> float:
        c = self._workspace.c
        return float(step * (c.expected_linear + step / 2 * c.expected_quadratic))

    def _approximate_change(self, step: float) -> float:
        """FiLQR's model, from the sweep's value function and the trial's own states."""
        work = self._workspace
        with np.errstate(all="ignore"):
            pull = work.shifted_costates - work.costates  # S d
            coupling = np.vdot(pull, work.trial_xs[1:] - work.xs[1:])
            slope = work.c.feedforward_slope
            linear = slope + np.vdot(work.shifted_costates, work.defects) - coupling
            quadratic = -slope - np.vdot(pull, work.defects) + 2 * coupling
            return float(step * (linear + step / 2 * quadratic))

    def _adapt_weight(self, defect: float) -> None:
        """Choose the merit weight so that the step is a descent direction of the merit."""
        if defect < _NO_DEFECT:
            return
        options, expected = self._options, self._exact_change(1)
        if self._workspace.nominal.defect_l2 > options.defect_tolerance:
            expected, least = abs(expected), _LEAST_WEIGHT_KEPT * self.weight
        else:  # dividing a decrease by a tiny defect would forbid all but tiny steps
            least = self.weight
        work = self._workspace
        base = options.merit_weight * (1 if work.is_soft else _COST_SHARE * work.c.cost_unit)
        self.weight = max(least, base + expected / ((1 - _RHO) * defect))

    def _limit(self, step: float, defect: float) -> float:
        """The change of merit that a step must stay below."""
        if self._options.expected_change == "simple":
            return 0.0
        expected = self.expected_change(step) - step * self.weight * defect
        if expected <= 0:
            return _ARMIJO * expected
        closes_gaps = defect >= _NO_DEFECT
        return _COST_RISE * expected if self._options.merit == "cost" and closes_gaps else 0.0
