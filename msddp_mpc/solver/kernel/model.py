"""The functions that the kernel calls, derived symbolically from a problem. See kernel.h."""

import math

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from msddp_mpc.codegen.emit import Routine
from msddp_mpc.solver.problem import Expressions, Terms

WIDEST_VECTOR = 8
_TILT = 1e-7


def padded(count: int) -> int:
    """`count` rounded up to a multiple of the widest SIMD vector."""
    return -(-count // WIDEST_VECTOR) * WIDEST_VECTOR


def stride(nx: int, nu: int) -> int:
    """The row length, in doubles, of the backward sweep's matrices."""
    return padded(nx + 1 + nu)


class Step:
    """A knot's next state, its cost and its constraints' rows, with their first derivatives.

    With `is_soft`, the rows are in the cost, as a relaxed barrier and an augmented Lagrangian. The
    barrier of a margin g is -weight ln g down to delta, and below it the parabola that continues
    it. The Hessians of rows and residuals are Gauss-Newton, so they never make the sweep
    indefinite.
    """

    def __init__(self, terms: Terms, next_state: ca.SX, variables: ca.SX, is_soft: bool) -> None:
        h, g = (terms.equalities, terms.inequalities) if is_soft else (ca.SX(0, 1), ca.SX(0, 1))
        multipliers, penalties = ca.SX.sym("l", h.numel()), ca.SX.sym("c", 3)
        sigma, weight, delta = ca.vertsplit(penalties)
        r, margin = terms.residuals, ca.fmax(g, delta)
        shortfall, inverse = (g - margin) * (1 / delta), 1 / margin
        barrier = ca.dot(shortfall, shortfall / 2 - 1) - _sum_of_logs(margin)
        cost = terms.cost + ca.sumsqr(r) / 2
        penalized = cost + weight * barrier + ca.dot(multipliers + sigma / 2 * h, h)

        slopes = ca.vertcat(multipliers + sigma * h, weight * inverse * (shortfall - 1), r)
        curvatures = ca.vertcat(
            ca.repmat(sigma, h.numel()), weight * inverse**2, ca.SX.ones(r.numel())
        )
        # One Jacobian of them all, so that common subexpressions are differentiated once.
        both = ca.jacobian(ca.cse(ca.vertcat(next_state, h, g, r)), variables)
        self.jacobian, jacobian = ca.vertsplit(both, [0, next_state.numel(), both.size1()])
        hessian, gradient = ca.hessian(terms.cost, variables)

        self.inputs = [multipliers, penalties]
        self.values = [ca.vertcat(cost, penalized), terms.rows]
        self.gradient = gradient + jacobian.T @ slopes
        self.hessian = hessian + jacobian.T @ (ca.diag(curvatures) @ jacobian)
        self.row_jacobian = _tilted_jacobian(ca.SX(0, 1) if is_soft else terms.rows, variables)


class Model:
    """The routines that the C kernel calls.

    A stage's constant derivatives are compiled in. The others are stored per knot, in a `record`.
    """

    def __init__(self, problem: Expressions, is_soft: bool) -> None:
        x, u, p, implicit = problem.x, problem.u, problem.p, problem.implicit
        self.nx, self.nu = x.numel(), u.numel()
        stage = Step(problem.stage, problem.next_state, ca.vertcat(x, u, implicit.z), is_soft)
        self.terminal = terminal = Step(problem.terminal, ca.SX(0, 1), x, is_soft)
        next_state, *values = implicit.put_into([problem.next_state, *stage.values])
        chain = ca.vertcat(ca.SX.eye(self.nx + self.nu), implicit.jacobian)
        hessian = ca.tril(chain.T @ (stage.hessian @ chain))
        matrix = _sweep_matrix(hessian, chain.T @ stage.gradient, self.nx, self.nu)
        varying, self.record, (self.jacobian, self.sweep_matrix, rows) = _split_off_record(
            implicit.put_into([stage.jacobian @ chain, matrix, stage.row_jacobian @ chain])
        )
        self.triangle, self.gradient = _from_sweep_matrix(self.sweep_matrix, self.nx, self.nu)
        at_stage, at_end = [x, u, p, *stage.inputs], [x, p, *terminal.inputs]
        end_matrix = _sweep_matrix(ca.tril(terminal.hessian), terminal.gradient, self.nx, self.nu)
        self.routines = [
            Routine("stage_record", at_stage, [varying], in_lanes=True),
            Routine("stage_values", at_stage, [next_state, *values], in_lanes=True),
            Routine("dynamics", [x, u, p], [next_state]),
            Routine("terminal_values", at_end, terminal.values),
            Routine("add_terminal_hessian", at_end, [end_matrix], adds_last_output=True),
            self._linear_terms(rows),
        ]
        if not is_soft:
            dx, end_rows = ca.SX.sym("dx", self.nx), terminal.row_jacobian
            costate, multipliers = ca.SX.sym("s", self.nx), ca.SX.sym("m", rows.size1())
            total = ca.densify(self.gradient + rows.T @ multipliers + self.jacobian.T @ costate)
            self.routines += [
                self._parabolas("add_stage_rows", [self.record], rows),
                self._parabolas("add_terminal_rows", [x, p], end_rows),
                Routine("terminal_changes", [x, p, dx], [ca.densify(end_rows @ dx)]),
                Routine("stage_gradient", [self.record, multipliers, costate], [total]),
            ]

    def _linear_terms(self, rows: ca.SX) -> Routine:
        """The rows' changes in a step z; the cost's slope, and minus its diagonal curvature."""
        z = ca.SX.sym("z", self.nx + 1 + self.nu)
        step = ca.vertcat(z[: self.nx], z[self.nx + 1 :])
        terms = self.gradient * step, -ca.diag(self.triangle) * step**2
        outputs = [ca.densify(rows @ step), ca.vertcat(*map(_sum_in_pairs, terms))]
        return Routine("linear_terms", [self.record, z], outputs, adds_last_output=True)

    def _parabolas(self, name: str, inputs: list[ca.SX], jacobian: ca.SX) -> Routine:
        """Adds the Hessian and gradient of a parabola in each row."""
        slopes, curvatures = ca.SX.sym("s", jacobian.size1()), ca.SX.sym("c", jacobian.size1())
        triangle = ca.tril(jacobian.T @ (ca.diag(curvatures) @ jacobian))
        matrix = _sweep_matrix(triangle, jacobian.T @ slopes, self.nx, self.nu)
        return Routine(name, [*inputs, slopes, curvatures], [matrix], adds_last_output=True)


def is_curved(problem: Expressions, is_soft: bool) -> bool:
    """Whether the dynamics or a hard constraint can have second derivatives."""
    rows = [] if is_soft else [problem.stage.rows, problem.terminal.rows]
    (stacked,) = problem.implicit.put_into([ca.vertcat(problem.next_state, *rows)])
    return any(ca.which_depends(stacked, ca.vertcat(problem.x, problem.u), 2, False))


def curvature_routines(problem: Expressions, is_soft: bool) -> tuple[list[Routine], list[int]]:
    """DDP's second-order terms: the Hessians of costate . f(x, u), and of multipliers . rows.

    A stage's non-zeros come as a list, for either precision. With it go their places in Q.
    """
    x, u, p = problem.x, problem.u, problem.p
    rows, end_rows = (ca.SX(0, 1) if is_soft else t.rows for t in (problem.stage, problem.terminal))
    costate, on_rows, on_end = (ca.SX.sym("m", each.numel()) for each in (x, rows, end_rows))

    def matrix(product: ca.SX) -> ca.SX:
        hessian, _ = ca.hessian(ca.cse(product), ca.vertcat(x, u))
        return _sweep_matrix(ca.tril(hessian), ca.SX(hessian.size1(), 1), x.numel(), u.numel())

    product = ca.dot(costate, problem.next_state) + ca.dot(on_rows, rows)
    stage, last = matrix(*problem.implicit.put_into([product])), matrix(ca.dot(on_end, end_rows))
    routines = [
        Routine("curvature", [x, u, p, costate, on_rows], [_column(stage.nonzeros())]),
        Routine("add_terminal_curvature", [x, p, on_end], [last], adds_last_output=True),
    ]
    return routines, stage.sparsity().row()


def _tilted_jacobian(rows: ca.SX, variables: ca.SX) -> ca.SX:
    """The Jacobian a hair's breadth away. At a perfect symmetry, such as an obstacle dead ahead,
    the exact one would never choose a side."""
    offsets = _TILT * (1 + np.arange(variables.numel()) * 0.618 % 1)
    return ca.substitute(ca.jacobian(rows, variables), variables, variables + offsets)


def _sum_of_logs(values: ca.SX) -> ca.SX:
    """Logarithms are slow, so it takes those of short products."""
    entries = values.nonzeros()
    products = (math.prod(entries[i : i + 8]) for i in range(0, len(entries), 8))
    return sum(map(ca.log, products), ca.SX(0))


def _split_off_record(matrices: list[ca.SX]) -> tuple[ca.SX, ca.SX, list[ca.SX]]:
    """The distinct non-constant entries, symbols for them, and the matrices in those symbols."""
    matrices = [ca.sparsify(matrix) for matrix in ca.cse(matrices)]
    entries = [matrix.nonzeros() for matrix in matrices]
    varying = {e.element_hash(): e for part in entries for e in part if not e.is_constant()}
    record = ca.SX.sym("r", padded(len(varying)))
    symbols = dict(zip(varying, record.nonzeros(), strict=False))
    rewritten = [
        ca.SX(matrix.sparsity(), _column([symbols.get(e.element_hash(), e) for e in part]))
        for matrix, part in zip(matrices, entries, strict=True)
    ]
    padding = ca.SX.zeros(record.numel() - len(varying))
    return _column([*varying.values(), padding]), record, rewritten


def _offsets(nx: int, nu: int) -> NDArray[np.int_]:
    """Where sweep.c reads each entry of a Hessian in (x, u), and of the gradient in a last row."""
    in_z = np.r_[:nx, nx + 1 : nx + 1 + nu, nx]
    low, high, width = np.minimum.outer(in_z, in_z), np.maximum.outer(in_z, in_z), stride(nx, nu)
    return np.where(low > nx, low * width + high, high * width + low)[:, :-1]


def _sweep_matrix(triangle: ca.SX, gradient: ca.SX, nx: int, nu: int) -> ca.SX:
    """Lay out a lower triangle and a gradient as sweep.c reads them, as one sparse column."""
    where = _offsets(nx, nu)
    rows, columns = triangle.sparsity().get_triplet()
    offsets = [*where[rows, columns], *where[-1, gradient.sparsity().row()]]
    entries = dict(zip(map(int, offsets), triangle.nonzeros() + gradient.nonzeros(), strict=True))
    used = sorted(at for at, entry in entries.items() if not entry.is_zero())
    sparsity = ca.Sparsity(stride(nx, nu) ** 2, 1, [0, len(used)], used)
    return ca.SX(sparsity, _column([entries[at] for at in used]))


def _from_sweep_matrix(matrix: ca.SX, nx: int, nu: int) -> tuple[ca.SX, ca.SX]:
    """The lower triangle and the gradient again."""
    both = ca.reshape(matrix[_offsets(nx, nu).ravel().tolist()], nx + nu, -1)
    return ca.tril(both[:, :-1]), both[:, -1]


def _column(entries: list[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)


def _sum_in_pairs(terms: ca.SX) -> ca.SX:
    """Pairwise summation, whose additions the CPU can overlap, unlike those of a running sum."""
    parts = terms.nonzeros() or [ca.SX(0)]
    while len(parts) > 1:
        parts = [sum(parts[i : i + 2]) for i in range(0, len(parts), 2)]
    return parts[0]
