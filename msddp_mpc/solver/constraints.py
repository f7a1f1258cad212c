"""Multiplier and penalty updates of the augmented Lagrangian and the relaxed barrier."""

from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from msddp_mpc.basics import Array
from msddp_mpc.settings.solver_options import Options
from msddp_mpc.solver.kernel.workspace import ConstraintBuffers, Workspace
from msddp_mpc.solver.problem import Expressions

_PENALTY_GROWTH = 10.0
_MAX_PENALTY = 1e12
_ENOUGH_PROGRESS = 0.25  # a round should leave at most this share of the violation
_LEAST_KEPT = 0.05  # a barrier's delta shrinks to no less than this share in one update
_LEAST_DELTA = 1e-30
# Limits on the update between two MPC steps:
_RETUNING, _STIFFEST = 3.0, 1e5  # a penalty's factor per step, and its cap over the initial value
_SLOWEST_FALL, _FASTEST_RISE = 0.8, 3.0  # factors per step on an inequality's multiplier
_FAINT = 0.1  # the least multiplier of an inequality after a shift, as a share of the initial one


class Multipliers:
    """Updates the multipliers, barrier deltas and penalties, which the workspace stores.

    After the first round, each inequality's barrier is shifted by its own delta, chosen to give it
    the slope of its multiplier at g = 0. Like the augmented Lagrangian, it then converges without
    becoming infinitely stiff.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        parts = (workspace.stage, workspace.terminal)
        self._with_equalities = [part for part in parts if part.equalities.size]
        self._with_inequalities = [part for part in parts if part.inequalities.size]
        self.constrained = bool(self._with_equalities or self._with_inequalities)
        self.last_violations = np.full(2, np.inf)  # of the equalities, and the inequalities

    def set_penalties(self, options: Options) -> None:
        """Restore the unshifted relaxed barrier and the initial equality penalty."""
        stiffness = options.barrier_weight / options.barrier_delta**2
        self._workspace.penalties[:] = options.equality_penalty, stiffness, 0.0
        self._first_penalties = self._workspace.penalties[:2].copy()
        self._faint = _FAINT * stiffness * options.barrier_delta
        self.last_violations.fill(np.inf)
        for part in self._with_inequalities:
            part.barrier_deltas.fill(options.barrier_delta)

    def reset(self, options: Options) -> None:
        """Zero the equalities' multipliers, and restore the initial penalties."""
        self.set_penalties(options)
        for part in self._with_equalities:
            part.multipliers.fill(0.0)

    def violation(self) -> float:
        """The largest constraint violation."""
        return float(self._errors().max())

    def slackness(self) -> float:
        """Complementary slackness, sum |multiplier * value|: the cost's error to first order."""
        self._excuse()
        total = sum(
            np.vdot(self._barrier_slopes(part), abs(part.inequalities))
            for part in self._with_inequalities
        )
        for part in self._with_equalities:
            total += np.vdot(abs(part.multipliers), abs(part.equalities))
        return float(total)

    def update_equalities(self) -> None:
        """Update the equalities' multipliers: lambda += sigma h."""
        for part in self._with_equalities:
            part.equalities *= self._workspace.penalties[0]
            part.multipliers += part.equalities

    def next_round(self, tolerance: float) -> bool:
        """Update the multipliers, and raise penalties where progress is slow. False at the cap."""
        penalties, lagging = self._workspace.penalties[:2], self._lagging(tolerance)
        self._update(penalties * np.where(lagging, _PENALTY_GROWTH, 1.0), is_unfinished=False)
        return not (penalties[lagging] > _MAX_PENALTY).any()

    def next_step(self, tolerance: float, step_size: float) -> None:
        """A cautious update after an unconverged MPC step. A partial step lowers the penalties."""
        lagging, first = self._lagging(tolerance), self._first_penalties
        factors = np.where(lagging, _RETUNING, 1.0) if step_size == 1 else 1 / _RETUNING
        penalties = np.clip(self._workspace.penalties[:2] * factors, first, _STIFFEST * first)
        self._update(penalties, is_unfinished=True)

    def round_off(self) -> None:
        """Widen the barriers after a shift, so that constraints act before they are violated."""
        for part in self._with_inequalities:
            least = self._faint / self._workspace.penalties[1]
            np.maximum(part.barrier_deltas, least, out=part.barrier_deltas)

    def _lagging(self, tolerance: float) -> NDArray[np.bool_]:
        before, self.last_violations[:] = self.last_violations.copy(), self._errors()
        return self.last_violations > np.maximum(_ENOUGH_PROGRESS * before, tolerance)

    def _update(self, penalties: Array, is_unfinished: bool) -> None:
        self.update_equalities()
        for part in self._with_inequalities:
            slopes, least = self._barrier_slopes(part), _LEAST_KEPT * part.barrier_deltas
            if is_unfinished:  # an unconverged iterate estimates the multiplier poorly
                old = self._workspace.penalties[1] * part.barrier_deltas
                slopes = slopes.clip(_SLOWEST_FALL * old, _FASTEST_RISE * old + self._faint)
            part.barrier_deltas[:] = np.maximum(slopes / penalties[1], least).clip(_LEAST_DELTA)
        self._workspace.penalties[:] = *penalties, 1.0

    def _excuse(self) -> None:
        """Zero the violations that no control can affect, such as x0 outside a state bound."""
        stage, (equalities, inequalities) = self._workspace.stage, self._uncontrollable
        stage.equalities[: len(equalities)][equalities] = 0
        early = stage.inequalities[: len(inequalities)]
        early[inequalities & (early < 0)] = 0

    @cached_property
    def _uncontrollable(self) -> list[NDArray[np.bool_]]:
        problem, horizon = self._workspace.expressions, self._workspace.horizon
        kinds = (problem.stage.equalities, problem.stage.inequalities)
        return [_uncontrollable_rows(problem, rows, horizon) for rows in kinds]

    def _barrier_slopes(self, part: ConstraintBuffers) -> Array:
        """Minus the barrier's derivative: the estimate of each inequality's multiplier."""
        (_, stiffness, shifted), deltas = self._workspace.penalties, part.barrier_deltas
        g = part.inequalities + shifted * deltas
        margin = np.maximum(g, deltas)
        return stiffness * (deltas**2 / margin + margin - g)

    def _errors(self) -> Array:
        """The violation of the equalities, and of the inequalities."""
        self._excuse()
        gaps = [abs(part.equalities).max() for part in self._with_equalities]
        shortfalls = [-part.inequalities.min() for part in self._with_inequalities]
        return np.array([max([0.0, *gaps]), max([0.0, *shortfalls])])


def _uncontrollable_rows(problem: Expressions, rows: ca.SX, horizon: int) -> NDArray[np.bool_]:
    """A (knots, rows) mask of the stage constraints that depend only on x0 at the first knots.

    A position bound may do so for two knots. A row that no control ever affects is not marked.
    """
    nx = problem.x.numel()
    (both,) = problem.implicit.put_into([ca.vertcat(problem.next_state, rows)])
    pattern = ca.jacobian_sparsity(both, ca.vertcat(problem.x, problem.u))
    depends = ca.DM(pattern, 1).full() > 0
    moved = np.arange(depends.shape[1]) >= nx  # the controls, and then the states that they reach
    reached = []
    for _ in range(min(horizon, nx + 1)):
        changes = depends[:, moved].any(axis=1)
        moved[:nx] |= changes[:nx]
        reached.append(changes[nx:])
    return np.asarray(~np.array(reached) & reached[-1])
