"""A control problem for any robot, written as Python functions of named fields."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import MappingProxyType, SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc import files
from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.formulation import Formulation, Symbols, formulate
from msddp_mpc.mpc.parts import Actuation, Reference
from msddp_mpc.mpc.terms import Term, check_name
from msddp_mpc.mpc.tracing import check_finite, trace
from msddp_mpc.mpc.user_terms import (
    TracedTerm,
    UserTerms,
    count_values,
    trace_terms,
    with_term_values,
)
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.settings.keys import with_live_changes
from msddp_mpc.solver.arrays import checked
from msddp_mpc.solver.integrators import Method, integrate
from msddp_mpc.solver.problem import MAX_STATES_AND_CONTROLS, checked_bounds, whole_number

MAX_HORIZON = 10_000
_RESERVED = ("time", "times", "costs")


class Task:
    """What a `TaskController` controls, and to what end.

    `states` and `controls` give each field's size. `dynamics(knot)` returns the states' rates, in
    their order. It and the terms see every field and `time` as attributes of `knot`. The plan has
    `horizon` steps of `step_s` seconds. `bounds` gives (lower, upper) for any state or control,
    each a number or one for each entry, and infinite where there is no bound.

    `integrator` and `substeps` are as for `solver.discretize`. The last knot's residuals count
    `terminal_weight` times. `outputs` are functions of a knot, which become fields for the terms
    and the plan. `fallback(knot, held)` returns the controls that are safe with no plan; `held` is
    the knot at which it took over. `start` has the states that a simulation begins with, and
    `config` the task's own defaults of parameters.
    """

    joint_names: tuple[str, ...] = ()  # of a task whose states are their positions and velocities
    _frame = "world"
    _given: Mapping[str, int] = MappingProxyType({})  # the fields that `_reference` fills
    _learnt_size = 0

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
        terminal_weight: float = 1.0,
        outputs: Mapping[str, Callable[[Any], Any]] | None = None,
        fallback: Callable[[Any, Any], Any] | None = None,
        start: Mapping[str, ArrayLike] | None = None,
        config: Mapping[str, Any] | None = None,
    ) -> None:
        self.states = _sizes("states", states, _RESERVED)
        self.controls = _sizes("controls", controls, (*_RESERVED, *self.states))
        self.horizon = whole_number("horizon", horizon, MAX_HORIZON)
        if not (isinstance(step_s, numbers.Real) and 1e-6 <= float(step_s) <= 1e6):
            raise InputError(f"step_s is {step_s!r:.80}: should be 1e-6 to 1e6 seconds")
        self.step_s: float = float(step_s)
        if not (isinstance(terminal_weight, numbers.Real) and 0 <= float(terminal_weight) <= 1e12):
            raise InputError(f"terminal_weight is {terminal_weight!r:.80}: should be 0 to 1e12")
        self._terminal_weight: float = float(terminal_weight)
        sizes = self.states | self.controls
        limits = _bounds(_mapping("bounds", bounds, sizes), sizes)
        self._state_bounds: Array = np.hstack([limits[name] for name in self.states])
        self._control_bounds: Array = np.hstack([limits[name] for name in self.controls])
        self._nx: int = sum(self.states.values())
        self._nu: int = sum(self.controls.values())
        fields = _fields({"time": 1, **sizes})
        self._dynamics: ca.Function = trace("dynamics", dynamics, fields, {})
        _check_result("dynamics", self._dynamics, self._nx, "rates", "state")
        self._tick_method: Method = "rosenbrock" if integrator == "rosenbrock" else "rk4"
        self._step: ca.Function = self._discretize(integrator, substeps, self.step_s)
        self._fallback: ca.Function | None = self._trace_fallback(fallback)
        fields |= _fields(self._given)
        self._outputs: dict[str, ca.Function] = {}
        for name, output in _mapping("outputs", outputs).items():
            check_name("a name in outputs", name, (*_RESERVED, *fields))
            self._outputs[name] = trace(f"output {name!r}", output, fields, {})
        fields |= _fields({name: each.numel_out(0) for name, each in self._outputs.items()})
        self._terms: UserTerms = trace_terms(terms, fields)
        if not self._terms:
            raise InputError("terms is empty: a task needs at least one Term")
        self._start: Array = state_of(self, np.zeros(self._nx).clip(*self._state_bounds), start)
        defaults = with_live_changes(TaskConfig(), _mapping("config", config))
        self._config: TaskConfig = with_term_values(self._terms, defaults)

    def _reference(self) -> Reference:
        return Reference()

    def _actuation(self) -> Actuation:
        return Actuation()

    def _unwrapped(self, state: Array, last: Array) -> Array:
        """Of the states that mean the same, such as angles a turn apart, the nearest to `last`."""
        return state

    def _formulate(self) -> Formulation:
        """A knot's parameters are its time, the given fields, and then the terms' values."""
        x, u = ca.SX.sym("x", self._nx), ca.SX.sym("u", self._nu)
        given = sum(self._given.values())
        p = ca.SX.sym("p", 1 + given + count_values(self._terms))
        vector = ca.vertcat(p[0], x, u, p[1 : 1 + given, :])
        outputs = {name: output(vector, []) for name, output in self._outputs.items()}
        knot = SimpleNamespace(
            fields=vars(sym.Layout(**self.states).split(x)) | outputs,
            vector=ca.vertcat(vector, *outputs.values()),
            values=p[1 + given :],
            variables=ca.vertcat(x, u),
            factor=1.0,
        )
        terms = [
            Term(term.name, term.kind, partial(_weighted, term), terminal=term.terminal)
            for term in self._terms
        ]
        return formulate(
            Symbols(x, u, p),
            self._step(p[0], x, u),
            terms,
            knot,
            is_soft=False,
            at_last_knot={"factor": self._terminal_weight},
            horizon=self.horizon,
            state_bounds=tuple(self._state_bounds),
            control_bounds=tuple(self._control_bounds),
        )

    def _discretize(self, method: Method, substeps: int, step_s: float | None) -> ca.Function:
        """(time, x, u) to the next state. With no `step_s`, that is a fourth argument."""
        timed, u = ca.SX.sym("x", 1 + self._nx), ca.SX.sym("u", self._nu)

        stretch = [] if step_s else [ca.SX.sym("step_s")]

        def rates(at: ca.SX) -> ca.SX:  # the time is integrated as a state
            return math.prod(stretch) * ca.vertcat(1, self._dynamics(ca.vertcat(at, u), []))

        reached = integrate(rates, timed, step_s or 1, method, substeps)
        return ca.Function("step", [timed[0], timed[1:], u, *stretch], [reached[1:]])

    def _trace_fallback(self, fallback: Callable[[Any, Any], Any] | None) -> ca.Function | None:
        """A function of the time and the state, now and when it took over."""
        if fallback is None:
            return None
        layout = sym.Layout(time=1, **self.states)
        traced = trace(
            "fallback",
            lambda knot, held: fallback(knot, layout.split(held)),
            _fields({"time": 1, **self.states}),
            {"held": np.zeros(layout.size)},
        )
        _check_result("fallback", traced, self._nu, "values", "control")
        return traced


def state_of(task: Task, base: Array, given: Mapping[str, ArrayLike] | None) -> Array:
    """For this package's own use: the state `base`, with the fields of a `start` put in."""
    state, slices = base.copy(), sym.Layout(**task.states).slices
    for name, values in _mapping("start", given, task.states).items():
        state[slices[name]] = checked(f"start.{name}", values, (task.states[name],))
    return state


def _fields(sizes: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    return {name: (size,) for name, size in sizes.items()}


def _check_result(label: str, function: ca.Function, size: int, noun: str, each: str) -> None:
    if (count := function.numel_out(0)) != size:
        raise InputError(f"{label} returns {count} {noun}: should be {size}, one for each {each}")
    check_finite(label, function, [1.0] * function.numel_in(1))


def _mapping(what: str, given: Any, known: Mapping[str, int] | None = None) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{what} is {given!r:.80}: should be a mapping by name")
    for name in given or ():
        if known and name not in known:
            raise InputError(f"{what} has {name!r:.80}; {files.suggest(str(name), known)}")
    return given or {}


def _weighted(term: TracedTerm, knot: SimpleNamespace) -> ca.SX:
    weight = term.weight(knot.values)
    rows = term.switched(weight > 0, knot)
    if term.kind == "residual":
        return ca.sqrt(knot.factor * weight) * rows
    return ca.sqrt(weight) * rows + (term.kind == "inequality") * (weight <= 0)


def _sizes(what: str, given: Any, taken: Iterable[str]) -> dict[str, int]:
    if not (isinstance(given, Mapping) and given):
        raise InputError(f"{what} is {given!r:.80}: should be a mapping of names to sizes")
    for name in given:
        check_name(f"a name in {what}", name, taken)
    return {
        k: whole_number(f"the size of {k}", v, MAX_STATES_AND_CONTROLS) for k, v in given.items()
    }


def _bounds(given: Mapping[str, Any], sizes: Mapping[str, int]) -> dict[str, Array]:
    """(2, size) for every field."""
    return {
        name: np.array(checked_bounds(f"bounds of {name}", given.get(name), size))
        for name, size in sizes.items()
    }
