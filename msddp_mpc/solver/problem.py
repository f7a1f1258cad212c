"""An optimal control problem, validated and converted to CasADi SX expressions."""

import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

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


class Row(NamedTuple):
    """Where a constraint's row comes from. A soft one has penalties on its shortfall."""

    argument: str
    entry: int
    sign: int = 1  # -1 for an upper bound
    linear: float = 0.0
    quadratic: float = 0.0

    @property
    def is_equality(self) -> bool:
        return self.argument in ("equalities", "terminal_equalities")


@dataclass(frozen=True)
class Terms:
    """The cost and constraints of a stage, or of the last state."""

    cost: ca.SX
    residuals: ca.SX
    equalities: ca.SX
    inequalities: ca.SX
    origins: tuple[Row, ...]  # of `rows`

    @property
    def rows(self) -> ca.SX:
        return ca.vertcat(self.equalities, self.inequalities)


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
    """The problem in the symbols x, u and p. Bounds and soft rows are among the inequalities."""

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
    Inequalities are held at or above zero, and equalities at zero. Bounds are (lower, upper), each
    a number or one for each entry, infinite where there is no bound. Soft inequalities are (g,
    linear, quadratic): a row that falls short by s adds linear s + quadratic s^2 / 2 to the cost.

    Residuals r add |r|^2 / 2 to the cost, with a Gauss-Newton Hessian, and can stand in for it.
    `implicit` has two outputs: a vector z, and its Jacobian in (x, u). Stage functions may then
    take (x, u, p, z).
    """

    def __init__(
        self,
        dynamics: ca.Function,
        stage_cost: ca.Function | None = None,
        terminal_cost: ca.Function | None = None,
        horizon: int | None = None,
        *,
        inequalities: ca.Function | None = None,
        equalities: ca.Function | None = None,
        terminal_inequalities: ca.Function | None = None,
        terminal_equalities: ca.Function | None = None,
        control_bounds: tuple[ArrayLike, ArrayLike] | None = None,
        residuals: ca.Function | None = None,
        terminal_residuals: ca.Function | None = None,
        implicit: ca.Function | None = None,
        state_bounds: tuple[ArrayLike, ArrayLike] | None = None,
        soft_inequalities: tuple[ca.Function, ArrayLike, ArrayLike] | None = None,
        terminal_soft_inequalities: tuple[ca.Function, ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self._horizon = whole_number("horizon", horizon, MAX_HORIZON)
        check_signature("dynamics", dynamics, 2, takes_z=implicit is not None)
        if not dynamics.numel_in(0) or not dynamics.numel_in(1):
            raise InputError(f"dynamics needs at least one state and one control: {dynamics}")
        symbols = _Symbols(dynamics.numel_in(0), dynamics.numel_in(1))
        given = symbols.implicit(implicit)
        x, u = symbols.x, symbols.u
        next_state = symbols.call("dynamics", dynamics, rows=x.numel())
        self._bounds = checked_bounds("control_bounds", control_bounds, u.numel())
        limits = _margins(
            "state_bounds", x, checked_bounds("state_bounds", state_bounds, x.numel())
        )
        if stage_cost is None and residuals is None:
            raise InputError("stage_cost must be a casadi.Function, unless there are residuals")
        stage = symbols.terms(
            "",
            (stage_cost, residuals, equalities, inequalities),
            soft_inequalities,
            limits + _margins("control_bounds", u, self._bounds),
        )
        terminal = symbols.terms(
            "terminal_",
            (terminal_cost, terminal_residuals, terminal_equalities, terminal_inequalities),
            terminal_soft_inequalities,
            limits,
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
        function = check_signature("implicit", function, 2, outputs=2)
        value, jacobian = self._outputs("implicit", function, [self.x, self.u])
        if jacobian.shape != (value.numel(), columns):
            raise InputError(
                f"implicit returns a Jacobian of shape {jacobian.shape}: should be "
                f"{(value.numel(), columns)}, with a column for each state and control"
            )
        self._z = ca.SX.sym("z", value.numel())
        return Implicit(self._z, ca.densify(ca.vec(value)), ca.sparsify(jacobian))

    def terms(
        self,
        prefix: str,
        functions: tuple[ca.Function | None, ...],
        soft: Any,
        bounds: list[tuple[Row, ca.SX]],
    ) -> Terms:
        """`functions` are the cost, the residuals, the equalities and the inequalities."""
        names = [prefix + name for name in ("residuals", "equalities", "inequalities")]
        cost = ca.SX(0)
        if functions[0] is not None:
            cost = self.call(f"{prefix or 'stage_'}cost", functions[0], rows=1)
        residuals, equalities, hard = map(self.call, names, functions[1:])
        rows = [(Row(names[2], i), row) for i, row in enumerate(hard.nonzeros())]
        rows += bounds + self._soft_rows(f"{prefix}soft_inequalities", soft)
        origins = [Row(names[1], i) for i in range(equalities.numel())] + [row for row, _ in rows]
        inequalities = ca.vertcat(ca.SX(0, 1), *(value for _, value in rows))
        return Terms(cost, residuals, equalities, inequalities, tuple(origins))

    def _soft_rows(self, name: str, given: Any) -> list[tuple[Row, ca.SX]]:
        if given is None:
            return []
        if not (isinstance(given, tuple | list) and len(given) == 3):
            raise InputError(f"{name} must be (function, linear, quadratic), not {given!r:.80}")
        values = self.call(name, given[0]).nonzeros()
        penalties = np.transpose(_broadcast(name, "penalties", given[1:], len(values)))
        if not (np.all((penalties >= 0) & (penalties < np.inf)) and penalties.any(axis=1).all()):
            raise InputError(
                f"{name} has the penalties {given[1]!r:.80} and {given[2]!r:.80}: should be "
                "finite and 0 or more, and one of each row's over 0"
            )
        return [(Row(name, i, 1, *penalties[i]), value) for i, value in enumerate(values)]

    def call(self, name: str, function: ca.Function | None, rows: int | None = None) -> ca.SX:
        """The value of the function of this name, as a column. One that is left out has no rows."""
        if function is None and rows is None:
            return ca.SX(0, 1)
        arguments = [self.x] if name.startswith("terminal_") else [self.x, self.u]
        takes_z = len(arguments) == 2 and self._z.numel() > 0
        function = check_signature(name, function, len(arguments), takes_z)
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


def _margins(name: str, values: ca.SX, bounds: tuple[Array, Array]) -> list[tuple[Row, ca.SX]]:
    return [
        (Row(name, i, sign), sign * (values[i] - bound))
        for sign, side in zip((1, -1), bounds, strict=True)
        for i, bound in enumerate(side)
        if np.isfinite(bound)
    ]


def _expanded(function: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
    try:
        return list(function.call(arguments))
    except RuntimeError:  # such as an MX linear solve, which CasADi 3.7 can keep as a slower call
        return list(function.call(arguments, False, True))


def check_signature(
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


def whole_number(name: str, value: Any, most: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 1 <= value <= most and value == int(value)):
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r:.80}")
    return int(value)


def _broadcast(name: str, what: str, pair: Any, size: int) -> tuple[Array, Array]:
    try:
        first, second = (np.broadcast_to(np.array(side, float).ravel(), size) for side in pair)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must have two {what}, each a number or {size} numbers, not {pair!r}"
        ) from None
    return first, second


def checked_bounds(name: str, bounds: Any, size: int) -> tuple[Array, Array]:
    """The lower and upper bound of each entry. None stands for no bounds."""
    sides = (-np.inf, np.inf) if bounds is None else bounds
    lower, upper = _broadcast(name, "bounds (lower, upper)", sides, size)
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise InputError(
            f"{name} needs lower <= upper, with inf for no bound, not {lower} and {upper}"
        )
    return lower, upper
