"""Says which of a problem's functions is not finite, and where."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.solver.problem import Expressions, Terms


def first_not_finite(problem: Expressions, xs: Array, us: Array, parameters: Array) -> str:
    """Name the first function or derivative that is not finite on a trajectory, or "". Slow."""
    inputs, given = [problem.x, problem.u, problem.p], problem.implicit
    stage = [
        ("the state", problem.x),
        ("the control", problem.u),
        ("implicit", given.value),
        ("the Jacobian of implicit", given.jacobian),
        *_with_derivatives("dynamics", problem.next_state, problem),
        *_parts(problem.stage, "", problem),
    ]
    last = [("the state", problem.x), *_parts(problem.terminal, "terminal_", problem)]
    horizon, found = len(us), []
    for parts, first, end in ((stage, 0, horizon), (last, horizon, horizon + 1)):
        finite = [ca.logic_all(ca.fabs(ca.vec(part.nz[:])) < np.inf) for _, part in parts]
        function = ca.Function("f", inputs, given.put_into([ca.vertcat(*finite)]))
        rows = (xs[first:end], us[: end - first], parameters[first:end])
        flags = function.map(end - first)(*(ca.DM(each.T) for each in rows)).full().T
        found += [(first + knot, parts[index][0]) for knot, index in np.argwhere(flags == 0)[:1]]
    return "{1} is not finite at knot {0}".format(*found[0]) if found else ""


def _parts(terms: Terms, prefix: str, problem: Expressions) -> Iterator[tuple[str, ca.SX]]:
    cost = f"{prefix or 'stage_'}cost"
    yield from _with_derivatives(cost, terms.cost, problem)
    yield f"the second derivative of {cost}", ca.hessian(terms.cost, _variables(problem))[0]
    for name in ("residuals", "equalities", "inequalities"):
        yield from _with_derivatives(prefix + name, getattr(terms, name), problem)


def _with_derivatives(name: str, value: ca.SX, problem: Expressions) -> list[tuple[str, ca.SX]]:
    return [(name, value), (f"the derivative of {name}", ca.jacobian(value, _variables(problem)))]


def _variables(problem: Expressions) -> ca.SX:
    return ca.vertcat(problem.x, problem.u, problem.implicit.z)
