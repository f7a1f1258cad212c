"""Multiplier updates, which turn the barrier and the penalty into constraints that are met."""

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.solver.kernel.workspace import ConstraintBuffers, Workspace
from msddp_mpc.solver.options import Options

_PENALTY_GROWTH = 10.0
_MAX_PENALTY = 1e12
_ENOUGH_PROGRESS = 0.25  # a round should leave at most this share of the violation
_LEAST_KEPT = 0.05  # of an inequality's delta, so that its corner sharpens gradually


class Multipliers:
    """The state of the outer loop, held in the workspace.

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
        self._last_errors = np.full(2, np.inf)

    def set_penalties(self, options: Options) -> None:
        """Go back to the plain relaxed barrier and the first penalty."""
        stiffness = options.barrier_weight / options.barrier_delta**2
        self._workspace.penalties[:] = options.equality_penalty, stiffness, 0.0
        self._last_errors = np.full(2, np.inf)
        for part in self._with_inequalities:
            part.barrier_deltas.fill(options.barrier_delta)

    def clear(self) -> None:
        """Zero the equalities' multipliers."""
        for part in self._with_equalities:
            part.multipliers.fill(0.0)

    def violation(self) -> float:
        """The most by which a constraint is broken."""
        return float(self._errors().max())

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

    def next_round(self, tolerance: float) -> bool:
        """Update every multiplier, and stiffen what lags. False if that can go no further."""
        penalties, errors = self._workspace.penalties, self._errors()
        lagging = errors > np.maximum(_ENOUGH_PROGRESS * self._last_errors, tolerance)
        sigma, stiffness = penalties[:2] * np.where(lagging, _PENALTY_GROWTH, 1.0)
        self._last_errors = errors
        self.update_equalities()
        for part in self._with_inequalities:
            deltas = part.barrier_deltas
            np.maximum(self._barrier_slopes(part) / stiffness, _LEAST_KEPT * deltas, out=deltas)
        penalties[:] = sigma, stiffness, 1.0
        return not (penalties[:2][lagging] > _MAX_PENALTY).any()

    def _barrier_slopes(self, part: ConstraintBuffers) -> Array:
        """Minus the barrier's derivative: the estimate of each inequality's multiplier."""
        (_, stiffness, shifted), deltas = self._workspace.penalties, part.barrier_deltas
        g = part.inequalities + shifted * deltas
        margin = np.maximum(g, deltas)
        return stiffness * (deltas**2 / margin + margin - g)

    def _errors(self) -> Array:
        """The violation of the equalities, and of the inequalities."""
        gaps = [abs(part.equalities).max() for part in self._with_equalities]
        shortfalls = [-part.inequalities.min() for part in self._with_inequalities]
        return np.array([max([0.0, *gaps]), max([0.0, *shortfalls])])
