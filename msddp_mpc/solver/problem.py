"""An optimal control problem, validated and converted to CasADi SX expressions."""

import numbers
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.codegen.emit import part_without_c
from msddp_mpc.errors import InputError
from msddp_mpc.settings.solver_options import MAX_HORIZON

MAX_STATES_AND_CONTROLS = 256
_INSTEAD = (
    'For ca.integrator, use "rk" with the option {"simplify": True}. Write any other solver\'s '
    "steps as expressions, and give their Jacobian with `implicit`."
)


@dataclass(frozen=True)
class Terms:
    """The cost and constraints of a stage, or of the last state."""

    cost: ca.SX
    residuals: ca.SX
    equalities: ca.SX
    inequalities: ca.SX


@dataclass(frozen=True)
class Implicit:
    """Symbols z that a stage may use, their value, and their Jacobian in (x, u)."""

    z: ca.SX
    value: ca.SX
    jacobian: ca.SX

    def put_into(self, expressions: list[ca.SX]) -> list[ca.SX]:
        return list(ca.substitute(expressions, [self.z], [self.value]))


@dataclass(frozen=True)
class Expressions:
    """The problem in the symbols x, u and p. The bounds are among the stage's inequalities."""

    x: ca.SX
    u: ca.SX
    p: ca.SX
    implicit: Implicit
    next_state: ca.SX
    stage: Terms
    terminal: Terms


class Problem:
    """Minimise sum l(x, u) + phi(x_N) subject to x' = f(x, u), over `horizon` steps.

    Each function is a casadi.Function of column vectors with one output. Stage functions take
    (x, u) and terminal ones (x); any may take the knot's parameters p as a last argument.
    Inequalities are held at or above zero, and equalities at zero. `control_bounds` is (lower,
    upper), each a number or one for each control, infinite where there is no bound.

    Residuals r add |r|^2 / 2 to the cost, with a Gauss-Newton Hessian. `implicit` has two outputs:
    a vector z, and its Jacobian in (x, u). Stage functions may then take (x, u, p, z).
    """

    def __init__(
        self,
        dynamics: ca.Function,
        stage_cost: ca.Function,
        terminal_cost: ca.Function,
        horizon: int,
        *,
        inequalities: ca.Function | None = None,
        equalities: ca.Function | None = None,
        terminal_inequalities: ca.Function | None = None,
        terminal_equalities: ca.Function | None = None,
        control_bounds: tuple[ArrayLike, ArrayLike] | None = None,
        residuals: ca.Function | None = None,
        terminal_residuals: ca.Function | None = None,
        implicit: ca.Function | None = None,
    ) -> None:
        self._horizon = _checked_horizon(horizon)
        _check_signature("dynamics", dynamics, 2, takes_z=implicit is not None)
        if not dynamics.numel_in(0) or not dynamics.numel_in(1):
            raise InputError(f"dynamics needs at least one state and one control: {dynamics}")
        symbols = _Symbols(dynamics.numel_in(0), dynamics.numel_in(1))
        given = symbols.implicit(implicit)
        next_state = symbols.stage("dynamics", dynamics, rows=symbols.x.numel())
        self._bounds = checked_bounds("control_bounds", control_bounds, symbols.u.numel())
        stage = Terms(
            symbols.stage("stage_cost", stage_cost, rows=1),
            symbols.stage("residuals", residuals),
            symbols.stage("equalities", equalities),
            ca.vertcat(symbols.stage("inequalities", inequalities), symbols.margins(*self._bounds)),
        )
        terminal = Terms(
            symbols.terminal("terminal_cost", terminal_cost, rows=1),
            symbols.terminal("terminal_residuals", terminal_residuals),
            symbols.terminal("terminal_equalities", terminal_equalities),
            symbols.terminal("terminal_inequalities", terminal_inequalities),
        )
        self._expressions = Expressions(
            symbols.x, symbols.u, symbols.p, given, next_state, stage, terminal
        )

    @property
    def horizon(self) -> int:
        """Number of steps, N."""
        return self._horizon

    @property
    def nx(self) -> int:
        """Number of states."""
        return int(self._expressions.x.numel())

    @property
    def nu(self) -> int:
        """Number of controls."""
        return int(self._expressions.u.numel())


def expressions_of(problem: Problem) -> Expressions:
    """For this package's own use: the problem's symbolic expressions, whose form may change."""
    return problem._expressions


def bounds_of(problem: Problem) -> tuple[Array, Array]:
    """For this package's own use: the lower and upper bound of each control."""
    return problem._bounds


class _Symbols:
    """Calls the user's functions on shared symbols. The first that takes p sets its size."""

    def __init__(self, nx: int, nu: int) -> None:
        if nx + nu > MAX_STATES_AND_CONTROLS:
            raise InputError(
                f"dynamics has {nx} states and {nu} controls; "
                f"the limit is {MAX_STATES_AND_CONTROLS} together"
            )
        self.x, self.u, self.p = ca.SX.sym("x", nx), ca.SX.sym("u", nu), ca.SX.sym("p", 0)
        self._z = ca.SX(0, 1)

    def implicit(self, function: ca.Function | None) -> Implicit:
        columns = self.x.numel() + self.u.numel()
        if function is None:
            return Implicit(self._z, self._z, ca.SX(0, columns))
        function = _check_signature("implicit", function, 2, outputs=2)
        value, jacobian = self._outputs("implicit", function, [self.x, self.u])
        if jacobian.shape != (value.numel(), columns):
            raise InputError(
                f"implicit returns a Jacobian of shape {jacobian.shape}: should be "
                f"{(value.numel(), columns)}, with a column for each state and control"
            )
        self._z = ca.SX.sym("z", value.numel())
        return Implicit(self._z, ca.densify(ca.vec(value)), ca.sparsify(jacobian))

    def stage(self, name: str, function: ca.Function | None, rows: int | None = None) -> ca.SX:
        return self._call(name, function, [self.x, self.u], rows)

    def terminal(self, name: str, function: ca.Function | None, rows: int | None = None) -> ca.SX:
        return self._call(name, function, [self.x], rows)

    def margins(self, lower: Array, upper: Array) -> ca.SX:
        above = [self.u[i] - bound for i, bound in enumerate(lower) if np.isfinite(bound)]
        below = [bound - self.u[i] for i, bound in enumerate(upper) if np.isfinite(bound)]
        return ca.vertcat(ca.SX(0, 1), *above, *below)

    def _call(
        self, name: str, function: ca.Function | None, arguments: list[ca.SX], rows: int | None
    ) -> ca.SX:
        if function is None and rows is None:
            return ca.SX(0, 1)
        takes_z = len(arguments) == 2 and self._z.numel() > 0
        function = _check_signature(name, function, len(arguments), takes_z)
        if rows is not None and function.numel_out(0) != rows:
            raise InputError(f"{name} must return {rows} value(s), not {function.numel_out(0)}")
        return ca.densify(ca.vec(self._outputs(name, function, arguments)[0]))

    def _outputs(self, name: str, function: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
        if function.n_in() > len(arguments):
            size = function.numel_in(len(arguments))
            if size and not self.p.numel():
                self.p = ca.SX.sym("p", size)
            arguments = [*arguments, self.p if size else ca.SX(0, 1), self._z][: function.n_in()]
        for i, argument in enumerate(arguments):
            if function.numel_in(i) != argument.numel():
                raise InputError(
                    f"{name}: argument {i + 1} has {function.numel_in(i)} entries, "
                    f"but {argument.numel()} are needed to match the other functions"
                )
        try:
            outputs = _expanded(function, arguments)
        except RuntimeError as error:
            reason = str(error).strip().splitlines()[-1]
            raise InputError(
                f"{name} cannot be expanded to scalar operations: {reason}. {_INSTEAD}"
            ) from None
        if part := part_without_c(ca.Function("f", arguments, outputs)):
            raise InputError(f"{name} calls a {part}, which CasADi cannot write as C. {_INSTEAD}")
        return outputs


def _expanded(function: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
    try:
        return list(function.call(arguments))
    except RuntimeError:  # such as an MX linear solve, which CasADi 3.7 can keep as a slower call
        return list(function.call(arguments, False, True))


def _check_signature(
    name: str, function: object, count: int, takes_z: bool = False, outputs: int = 1
) -> ca.Function:
    signature = "(x, u) or (x, u, p)" if count == 2 else "(x) or (x, p)"
    signature += " or (x, u, p, z)" * takes_z
    if not isinstance(function, ca.Function) or function.is_null():
        raise InputError(
            f"{name} must be a casadi.Function of {signature}, not {type(function).__name__}"
        )
    if not count <= function.n_in() <= count + 1 + takes_z or function.n_out() != outputs:
        results = "one output" if outputs == 1 else "two outputs"
        raise InputError(f"{name} must take {signature} and have {results}, not {function}")
    if any(min(function.size_in(i)) > 1 for i in range(function.n_in())):
        raise InputError(f"{name} must take vectors, not matrices: {function}")
    if function.has_free():
        raise InputError(f"{name} has free symbols {function.get_free()}; pass them as parameters")
    return function


def _checked_horizon(horizon: int) -> int:
    is_number = isinstance(horizon, numbers.Real) and not isinstance(horizon, bool)
    if not (is_number and 1 <= horizon <= MAX_HORIZON and horizon == int(horizon)):
        raise InputError(f"horizon must be a whole number from 1 to {MAX_HORIZON}, not {horizon!r}")
    return int(horizon)


def checked_bounds(name: str, bounds: Any, size: int) -> tuple[Array, Array]:
    """The lower and upper bound of each entry. None stands for no bounds."""
    try:
        sides = (-np.inf, np.inf) if bounds is None else bounds
        lower, upper = (np.broadcast_to(np.array(side, float).ravel(), size) for side in sides)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be (lower, upper), each a number or {size} numbers, not {bounds!r}"
        ) from None
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise InputError(
            f"{name} needs lower <= upper, with inf for no bound, not {lower} and {upper}"
        )
    return lower, upper
