"""From a continuous-time model to the step that a `Problem` takes."""

import numbers
from collections.abc import Callable
from typing import Any, Literal

import casadi as ca

from msddp_mpc.errors import InputError
from msddp_mpc.solver.problem import check_signature, whole_number

Method = Literal["euler", "rk4", "rosenbrock"]
Rates = Callable[[ca.SX], ca.SX]
_MOST_SUBSTEPS = 1000


def discretize(
    rates: ca.Function, step_s: float, method: Method = "rk4", substeps: int = 1
) -> ca.Function:
    """The dynamics x' = f(x, u) or f(x, u, p), from dx/dt as a function of the same arguments.

    The control is held over the step. "euler" is of first order and "rk4" of fourth. "rosenbrock"
    is of third order and L-stable, for stiff models; it solves with the model's Jacobian.
    """
    check_signature("rates", rates, 2)
    if rates.numel_out(0) != rates.numel_in(0):
        raise InputError(
            f"rates returns {rates.numel_out(0)} values: should be {rates.numel_in(0)}, one for "
            "each state"
        )
    x, *held = (ca.SX.sym(name, rates.numel_in(i)) for i, name in enumerate("xup"[: rates.n_in()]))
    reached = integrate(lambda at: ca.vec(rates(at, *held)), x, step_s, method, substeps)
    return ca.Function("dynamics", [x, *held], [reached])


def integrate(rates: Rates, x: ca.SX, step_s: Any, method: Any, substeps: Any) -> ca.SX:
    """The state one step on. It checks the last three arguments."""
    is_number = isinstance(step_s, numbers.Real) and not isinstance(step_s, bool)
    if not (is_number and 1e-9 <= step_s <= 1e9):
        raise InputError(f"step_s is {step_s!r:.80}: should be 1e-9 to 1e9 seconds")
    if not (isinstance(method, str) and method in _METHODS):
        raise InputError(
            f"the integrator is {method!r:.80}: should be one of {', '.join(_METHODS)}"
        )
    count = whole_number("substeps", substeps, _MOST_SUBSTEPS)
    for _ in range(count):
        x = _METHODS[method](rates, x, float(step_s) / count)
    return x


def _euler(rates: Rates, x: ca.SX, h: float) -> ca.SX:
    return x + h * rates(x)


def _runge_kutta(rates: Rates, x: ca.SX, h: float) -> ca.SX:
    k1 = rates(x)
    k2 = rates(x + h / 2 * k1)
    k3 = rates(x + h / 2 * k2)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3))


def _rosenbrock(rates: Rates, x: ca.SX, h: float) -> ca.SX:
    """RODAS3, of Sandu and others, Atmospheric Environment 31 (1997). It needs no iteration."""
    at = ca.SX.sym("at", x.numel())
    jacobian = ca.substitute(ca.jacobian(rates(at), at), at, x)
    lower, upper = _factorize(2 / h * ca.SX.eye(x.numel()) - jacobian)

    def solve(right: ca.SX) -> ca.SX:
        return ca.solve(upper, ca.solve(lower, right))

    k1 = solve(first := rates(x))
    k2 = solve(first + 4 * k1 / h)
    k3 = solve(rates(x + 2 * k1) + (k1 - k2) / h)
    k4 = solve(rates(x + 2 * k1 + k3) + (k1 - k2 - 8 / 3 * k3) / h)
    return ca.cse(x + 2 * k1 + k3 + k4)


def _factorize(matrix: ca.SX) -> tuple[ca.SX, ca.SX]:
    """L and U, with no pivoting. CasADi's own solve takes a dense QR, which is far more code."""
    lower = ca.SX.eye(matrix.size1())
    for j in range(matrix.size1() - 1):
        rest = slice(j + 1, None)
        lower[rest, j] = factors = matrix[rest, j] * (1 / matrix[j, j])
        matrix[rest, rest] -= factors @ matrix[j, rest]
    return lower, ca.triu(matrix)


_METHODS = {"euler": _euler, "rk4": _runge_kutta, "rosenbrock": _rosenbrock}
