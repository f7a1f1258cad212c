"""Multiplier updates, which turn the barrier and the penalty into constraints that are met."""

import numpy as np

from msddp_mpc.solver.arrays import Array
from msddp_mpc.solver.options import Options
from msddp_mpc.solver.workspace import ConstraintBuffers, Workspace

_PENALTY_GROWTH = 5.0
_MAX_PENALTY = 1e12
_MIN_DELTA = 1e-9
_ENOUGH_PROGRESS = 0.25  # a round should leave at most this share of the violation
_LEAST_KEPT = 0.05  # of an inequality's multiplier: the row may yet become active


class Multipliers:
    """The state of the outer loop, held in the workspace.

    After the first round, each inequality's barrier is shifted to have the slope of its multiplier
    at g = 0. Like the augmented Lagrangian, it then converges without becoming infinitely steep.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        parts = (workspace.stage, workspace.terminal)
        self._with_equalities = [part for part in parts if part.equalities.size]
        self._with_inequalities = [part for part in parts if part.inequalities.size]
        self.constrained = bool(self._with_equalities or self._with_inequalities)
        self._last_equality_error = np.inf

    def set_penalties(self, options: Options) -> None:
        """Go back to the plain relaxed barrier and the first penalty."""
        self._workspace.penalties[:] = options.equality_penalty, options.barrier_delta, 0.0
        self._last_equality_error = np.inf
        for part in self._with_inequalities:
            part.barrier_weights.fill(options.barrier_weight)

    def clear(self) -> None:
        """Zero the equalities' multipliers."""
        for part in self._with_equalities:
            part.multipliers.fill(0.0)

    def violation(self) -> float:
        """The most by which a constraint is broken."""
        shortfalls = [-part.inequalities.min() for part in self._with_inequalities]
        return float(max([self._equality_error(), *shortfalls]))

    def slackness(self) -> float:
        """A first-order bound on the cost's distance from the constrained optimum."""
        total = sum(
            np.vdot(self._barrier_slopes(part), abs(part.inequalities))
            for part in self._with_inequalities
        )
        for part in self._with_equalities:
            total += np.vdot(abs(part.multipliers), abs(part.equalities))
        return float(total)

    def update_equalities(self) -> None:
        """lambda += sigma h."""
        for part in self._with_equalities:
            part.equalities *= self._workspace.penalties[0]
            part.multipliers += part.equalities

    def next_round(self) -> bool:
        """Update every multiplier and tighten the penalties. False if they can grow no more."""
        sigma, delta, shift = self._workspace.penalties
        error = self._equality_error()
        self.update_equalities()
        if error > _ENOUGH_PROGRESS * self._last_equality_error:
            sigma *= _PENALTY_GROWTH
        self._last_equality_error = error
        new_delta = max(delta / 2, _MIN_DELTA)
        largest = sigma
        for part in self._with_inequalities:
            slopes = self._barrier_slopes(part)
            if shift:
                slopes = np.maximum(slopes, _LEAST_KEPT * part.barrier_weights / delta)
            part.barrier_weights[:] = slopes * new_delta
            largest = max(largest, slopes.max())
        self._workspace.penalties[:] = sigma, new_delta, new_delta
        return bool(largest <= _MAX_PENALTY)

    def _barrier_slopes(self, part: ConstraintBuffers) -> Array:
        """Minus the barrier's derivative: the estimate of each inequality's multiplier."""
        _, delta, shift = self._workspace.penalties
        margin = np.maximum(part.inequalities + shift, delta)
        return part.barrier_weights / margin * (1 + (margin - part.inequalities - shift) / delta)

    def _equality_error(self) -> float:
        return max((abs(part.equalities).max() for part in self._with_equalities), default=0.0)
