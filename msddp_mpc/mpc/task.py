"""A control problem for any robot, written as Python functions of named fields."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc import files
from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.formulation import Formulation, Symbols, formulate
from msddp_mpc.mpc.terms import Term, check_name
from msddp_mpc.mpc.tracing import check_finite, trace
from msddp_mpc.mpc.user_terms import TracedTerm, UserTerms, count_values, trace_terms
from msddp_mpc.solver.integrators import Method, integrate
from msddp_mpc.solver.problem import MAX_STATES_AND_CONTROLS, checked_bounds, whole_number

MAX_HORIZON = 10_000
_RESERVED = ("time", "times", "costs")


class Task:
    """What a `TaskController` controls, and to what end.

    `states` and `controls` give each field's size. `dynamics(knot)` returns the states' rates, in
    their order. It and the terms see every field and `time` as attributes of `knot`. The plan has
    `horizon` steps of `step_s` seconds. `bounds` gives (lower, upper) for any state or control,
    each a number or one for each entry, and infinite where there is no bound. `integrator` and
    `substeps` are as for `solver.discretize`.
    """

    def __init__(
        self,
        states: Mapping[str, int],
        controls: Mapping[str, int],
        dynamics: Callable[[Any], Any],
        terms: Iterable[Term],
        horizon: int,
        step_s: float,
        bounds: Mapping[str, tuple[Any, Any]] | None = None,
        *,
        integrator: Method = "rk4",
        substeps: int = 1,
    ) -> None:
        self.states = _sizes("states", states, _RESERVED)
        self.controls = _sizes("controls", controls, (*_RESERVED, *self.states))
        self.horizon = whole_number("horizon", horizon, MAX_HORIZON)
        if not (isinstance(step_s, numbers.Real) and 1e-6 <= float(step_s) <= 1e6):
            raise InputError(f"step_s is {step_s!r:.80}: should be 1e-6 to 1e6 seconds")
        self.step_s: float = float(step_s)
        sizes = self.states | self.controls
        self._bounds: dict[str, Array] = _bounds({} if bounds is None else bounds, sizes)
        fields = {name: (size,) for name, size in {"time": 1, **sizes}.items()}
        self._dynamics: ca.Function = trace("dynamics", dynamics, fields, {})
        if (count := self._dynamics.numel_out(0)) != (nx := sum(self.states.values())):
            raise InputError(f"dynamics returns {count} rates: should be {nx}, one for each state")
        check_finite("dynamics", self._dynamics, [])
        self._step: ca.Function = self._discretize(nx, integrator, substeps)
        self._terms: UserTerms = trace_terms(terms, fields)
        if not self._terms:
            raise InputError("terms is empty: a task needs at least one Term")

    def _formulate(self) -> Formulation:
        """A knot's parameters are its time, and then the terms' values."""
        states, controls = sym.Layout(**self.states), sym.Layout(**self.controls)
        x, u = ca.SX.sym("x", states.size), ca.SX.sym("u", controls.size)
        p = ca.SX.sym("p", 1 + count_values(self._terms))
        knot = SimpleNamespace(
            fields=vars(states.split(x)) | vars(controls.split(u)),
            vector=ca.vertcat(p[0], x, u),
            values=p[1:],
            variables=ca.vertcat(x, u),
        )
        terms = [
            Term(term.name, term.kind, partial(_weighted, term), terminal=term.terminal)
            for term in self._terms
        ]
        terms += [
            Term(f"{name}_bounds", "inequality", partial(self._margins, name), terminal=True)
            for name in self.states
            if np.isfinite(self._bounds[name]).any()
        ]
        return formulate(
            Symbols(x, u, p),
            self._step(p[0], x, u),
            terms,
            knot,
            is_soft=False,
            horizon=self.horizon,
            control_bounds=tuple(np.hstack([self._bounds[name] for name in self.controls])),
        )

    def _margins(self, name: str, knot: SimpleNamespace) -> ca.SX:
        (lower, upper), value = self._bounds[name], knot.fields[name]
        rows = np.flatnonzero(np.isfinite([lower, upper])).tolist()
        return ca.vertcat(value - lower, upper - value)[rows]

    def _discretize(self, nx: int, method: Method, substeps: int) -> ca.Function:
        """(time, x, u) to the next state. The time is integrated as a state."""
        timed, u = ca.SX.sym("x", 1 + nx), ca.SX.sym("u", sum(self.controls.values()))

        def rates(at: ca.SX) -> ca.SX:
            return ca.vertcat(1, self._dynamics(ca.vertcat(at, u), []))

        reached = integrate(rates, timed, self.step_s, method, substeps)
        return ca.Function("step", [timed[0], timed[1:], u], [reached[1:]])


def _weighted(term: TracedTerm, knot: SimpleNamespace) -> ca.SX:
    weight = term.weight(knot.values)
    rows = term.switched(weight > 0, knot)
    return ca.sqrt(weight) * rows + (term.kind == "inequality") * (weight <= 0)


def _sizes(what: str, given: Any, taken: Iterable[str]) -> dict[str, int]:
    if not (isinstance(given, Mapping) and given):
        raise InputError(f"{what} is {given!r:.80}: should be a mapping of names to sizes")
    for name in given:
        check_name(f"a name in {what}", name, taken)
    return {
        k: whole_number(f"the size of {k}", v, MAX_STATES_AND_CONTROLS) for k, v in given.items()
    }


def _bounds(given: Any, sizes: Mapping[str, int]) -> dict[str, Array]:
    """(2, size) for every field."""
    if not isinstance(given, Mapping):
        raise InputError(f"bounds is {given!r:.80}: should be a mapping of names to (lower, upper)")
    for name in given.keys() - sizes.keys():
        raise InputError(f"bounds has {name!r:.80}; {files.suggest(str(name), sizes)}")
    return {
        name: np.array(checked_bounds(f"bounds of {name}", given.get(name), size))
        for name, size in sizes.items()
    }
