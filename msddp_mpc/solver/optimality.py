"""The multipliers and the KKT residual of an iterate. They are worked out only when asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.solver.problem import Expressions, Row, Terms


class Lagrangian(NamedTuple):
    """For a stage and the last state: (x, u, p) to the next state, the cost and the rows."""

    functions: tuple[ca.Function, ...]
    origins: tuple[tuple[Row, ...], ...]

    @classmethod
    def of(cls, problem: Expressions) -> "Lagrangian":
        def function(terms: Terms, next_state: ca.SX) -> ca.Function:
            values = ca.vertcat(next_state, terms.cost + ca.sumsqr(terms.residuals) / 2, terms.rows)
            inputs = [ca.vertcat(problem.x, problem.u), problem.p]
            return ca.Function("f", inputs, problem.implicit.put_into([values]))

        parts = problem.stage, problem.terminal
        functions = map(function, parts, (problem.next_state, ca.SX(0, 1)))
        return cls(tuple(functions), tuple(part.origins for part in parts))


@dataclass(frozen=True, eq=False)
class Optimality:
    """`slopes` are the Lagrangian's derivatives by the rows, knot by knot."""

    lagrangian: Lagrangian
    xs: Array
    us: Array
    gains: Array
    parameters: Array
    slopes: Array

    @cached_property
    def multipliers(self) -> dict[str, Array]:
        (n, nu), nx = self.us.shape, self.xs.shape[1]
        found = {"dynamics": self._stationarity[0]}
        sizes = {"state_bounds": (n + 1, nx), "control_bounds": (n, nu)}
        for origins, slopes, first in zip(
            self.lagrangian.origins, self._split, (0, n), strict=True
        ):
            sizes = {row.argument: (len(slopes), row.entry + 1) for row in origins} | sizes
            for row, column in zip(origins, slopes.T, strict=True):
                array = found.setdefault(row.argument, np.zeros(sizes[row.argument]))
                knots = array[first:] if row.argument == "state_bounds" else array
                knots[: len(column), row.entry] += column if row.is_equality else -row.sign * column
        return found

    @cached_property
    def kkt_residual(self) -> float:
        nx, errors = self.xs.shape[1], [self._stationarity[1]]
        (stage, _), (last, _) = self._derivatives
        errors.append(np.abs(stage[:, :nx] - self.xs[1:]).max())
        parts = self.lagrangian.origins, (stage[:, nx + 1 :], last[:, 1:]), self._split
        for origins, values, slopes in zip(*parts, strict=True):
            for row, value, slope in zip(origins, values.T, slopes.T, strict=True):
                gap = np.maximum(-value, 0)
                if row.is_equality:
                    error = np.abs(value)
                elif row.linear or row.quadratic:
                    error = gap * np.abs(row.linear + row.quadratic * gap + slope)
                else:
                    error = gap * (slope != 0)  # an excused row has no multiplier
                errors.append(np.maximum(error, -slope * np.maximum(value, 0)).max())
        return float(max(errors))

    @property
    def _split(self) -> tuple[Array, Array]:
        n, count = len(self.us), len(self.lagrangian.origins[0])
        return self.slopes[: n * count].reshape(n, count), self.slopes[None, n * count :]

    @cached_property
    def _derivatives(self) -> list[tuple[Array, Array]]:
        """The values (knots, outputs) and Jacobians (knots, outputs, nx + nu) of both functions."""
        points, found = np.hstack([self.xs, np.vstack([self.us, self.us[-1]])]), []
        for function, knots in zip(
            self.lagrangian.functions, (slice(-1), slice(-1, None)), strict=True
        ):
            both = function.factory("both", ["i0", "i1"], ["o0", "jac:o0:i0"])
            given = [ca.DM(each[knots].T) for each in (points, self.parameters)]
            values, jacobians = (out.full() for out in both.map(len(points[knots]))(*given))
            found.append(
                (values.T, jacobians.reshape(len(values), -1, points.shape[1]).swapaxes(0, 1))
            )
        return found

    @cached_property
    def _stationarity(self) -> tuple[Array, float]:
        """The dynamics' multipliers, and the largest entry of the Lagrangian's gradient."""
        (_, jacobians), (_, last) = self._derivatives
        (slopes, end_slopes), nx = self._split, self.xs.shape[1]
        costates, worst = np.zeros((len(self.us), nx)), 0.0
        costate = (np.r_[1, end_slopes[0]] @ last[0])[:nx]
        for k in reversed(range(len(self.us))):
            costates[k] = costate
            gradient = np.r_[costate, 1, slopes[k]] @ jacobians[k]
            # The feedback term is zero at an optimum, and keeps the recursion stable elsewhere.
            feedback = gradient[nx:] @ self.gains[k]
            costate = gradient[:nx] + feedback
            worst = max(worst, np.abs(gradient[nx:]).max(), np.abs(feedback).max() * (k > 0))
        return costates, worst
