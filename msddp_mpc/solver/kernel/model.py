"""The functions that the kernel calls, derived symbolically from a problem. See kernel.h."""

import casadi as ca

from msddp_mpc.codegen.emit import Routine
from msddp_mpc.solver.problem import Expressions, Terms

WIDEST_VECTOR = 8


def padded(count: int) -> int:
    """`count` rounded up to a multiple of the widest SIMD vector."""
    return -(-count // WIDEST_VECTOR) * WIDEST_VECTOR


def stride(nx: int, nu: int) -> int:
    """The row length, in doubles, of the backward sweep's matrices."""
    return padded(nx + 1 + nu)


class Step:
    """A knot's next state, and its cost with the relaxed barrier and the augmented Lagrangian.

    The barrier of a margin g is -weight ln g down to delta, and below it the parabola that
    continues it, whose stiffness is weight / delta^2. The Hessians of constraints and residuals
    are Gauss-Newton, so they never make the sweep indefinite.
    """

    def __init__(self, terms: Terms, next_state: ca.SX, variables: ca.SX) -> None:
        h, g, r = terms.equalities, terms.inequalities, terms.residuals
        multipliers, deltas = ca.SX.sym("l", h.numel()), ca.SX.sym("d", g.numel())
        penalties = ca.SX.sym("c", 3)
        sigma, stiffness, shifted = ca.vertsplit(penalties)
        margin = ca.fmax(g + shifted * deltas, deltas)
        ratio, shortfall = deltas / margin, g + shifted * deltas - margin
        barrier = ca.dot(shortfall, shortfall / 2 - deltas) - ca.dot(deltas**2, ca.log(margin))
        cost = terms.cost + ca.sumsqr(r) / 2
        penalized = cost + stiffness * barrier + ca.dot(multipliers + sigma / 2 * h, h)

        slopes = ca.vertcat(multipliers + sigma * h, stiffness * (shortfall - deltas * ratio), r)
        curvatures = ca.vertcat(
            ca.repmat(sigma, h.numel()), stiffness * ratio**2, ca.SX.ones(r.numel())
        )
        # One Jacobian of them all, so that common subexpressions are differentiated once.
        both = ca.jacobian(ca.cse(ca.vertcat(next_state, h, g, r)), variables)
        self.jacobian, jacobian = ca.vertsplit(both, [0, next_state.numel(), both.size1()])
        hessian, gradient = ca.hessian(terms.cost, variables)

        self.inputs = [multipliers, deltas, penalties]
        self.values = [ca.vertcat(cost, penalized), h, g]
        self.gradient = gradient + jacobian.T @ slopes
        self.hessian = hessian + jacobian.T @ (ca.diag(curvatures) @ jacobian)


class Model:
    """The routines that the C kernel calls.

    A stage's constant derivatives are compiled in. The others are stored per knot, in a `record`.
    """

    def __init__(self, problem: Expressions) -> None:
        x, u, p, implicit = problem.x, problem.u, problem.p, problem.implicit
        self.nx, self.nu = x.numel(), u.numel()
        stage = Step(problem.stage, problem.next_state, ca.vertcat(x, u, implicit.z))
        terminal = Step(problem.terminal, ca.SX(0, 1), x)
        next_state, *values = implicit.put_into([problem.next_state, *stage.values])
        chain = ca.vertcat(ca.SX.eye(self.nx + self.nu), implicit.jacobian)
        hessian = ca.tril(chain.T @ (stage.hessian @ chain))
        varying, self.record, (self.jacobian, gradient, triangle) = _split_off_record(
            implicit.put_into([stage.jacobian @ chain, chain.T @ stage.gradient, hessian])
        )
        at_stage, at_end = [x, u, p, *stage.inputs], [x, p, *terminal.inputs]
        stage_matrix = _sweep_matrix(triangle, gradient, self.nx, self.nu)
        end_matrix = _sweep_matrix(ca.tril(terminal.hessian), terminal.gradient, self.nx, self.nu)
        self.routines = [
            Routine("stage_record", at_stage, [varying], in_lanes=True),
            Routine("stage_values", at_stage, [next_state, *values], in_lanes=True),
            Routine("dynamics", [x, u, p], [next_state]),
            Routine("terminal_values", at_end, terminal.values),
            Routine("add_terminal_hessian", at_end, [end_matrix], adds_last_output=True),
            Routine("add_stage_hessian", [self.record], [stage_matrix], adds_last_output=True),
            self._linear_step(gradient, triangle),
        ]

    def _linear_step(self, gradient: ca.SX, triangle: ca.SX) -> Routine:
        z, defect = ca.SX.sym("z", self.nx + 1 + self.nu), ca.SX.sym("d", self.nx)
        step = ca.vertcat(z[: self.nx], z[self.nx + 1 :])
        products = 2 * (ca.tril(triangle, False) @ step) + ca.diag(triangle) * step
        expected = ca.vertcat(_sum_in_pairs(gradient * step), _sum_in_pairs(products * step))
        outputs = [self.jacobian @ step + defect, expected]
        return Routine("linear_step", [self.record, defect, z], outputs, adds_last_output=True)


def is_curved(problem: Expressions) -> bool:
    """Whether the dynamics can have second derivatives."""
    (next_state,) = problem.implicit.put_into([problem.next_state])
    return any(ca.which_depends(next_state, ca.vertcat(problem.x, problem.u), 2, False))


def curvature_routine(problem: Expressions) -> Routine:
    """DDP's second-order term: the Hessian of costate . f(x, u)."""
    x, u = problem.x, problem.u
    costate = ca.SX.sym("s", x.numel())
    (product,) = problem.implicit.put_into([ca.dot(costate, problem.next_state)])
    hessian, _ = ca.hessian(ca.cse(product), ca.vertcat(x, u))
    matrix = _sweep_matrix(ca.tril(hessian), ca.SX(hessian.size1(), 1), x.numel(), u.numel())
    return Routine("add_curvature", [x, u, problem.p, costate], [matrix], adds_last_output=True)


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


def _sweep_matrix(triangle: ca.SX, gradient: ca.SX, nx: int, nu: int) -> ca.SX:
    """Lay out a lower triangle and a gradient as sweep.c reads them, as one sparse column."""
    width = stride(nx, nu)

    def offset(row: int, column: int) -> int:
        low, high = sorted((row, column))
        return low * width + high if low > nx else high * width + low

    in_z = [i + (i >= nx) for i in range(nx + nu)]
    rows, columns = triangle.sparsity().get_triplet()
    offsets = [offset(in_z[i], in_z[j]) for i, j in zip(rows, columns, strict=True)]
    offsets += [offset(in_z[i], nx) for i in gradient.sparsity().row()]
    entries = dict(zip(offsets, triangle.nonzeros() + gradient.nonzeros(), strict=True))
    used = sorted(at for at, entry in entries.items() if not entry.is_zero())
    sparsity = ca.Sparsity(width * width, 1, [0, len(used)], used)
    return ca.SX(sparsity, _column([entries[at] for at in used]))


def _column(entries: list[ca.SX]) -> ca.SX:
    return ca.vertcat(ca.SX(0, 1), *entries)


def _sum_in_pairs(terms: ca.SX) -> ca.SX:
    """Pairwise summation, whose additions the CPU can overlap, unlike those of a running sum."""
    parts = terms.nonzeros() or [ca.SX(0)]
    while len(parts) > 1:
        parts = [sum(parts[i : i + 2]) for i in range(0, len(parts), 2)]
    return parts[0]
