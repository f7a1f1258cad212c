"""The user's terms of one controller: traced once, with their weights and inputs as parameters."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from msddp_mpc import files
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.terms import Term, as_list, check_name, checked_value
from msddp_mpc.mpc.tracing import Fields, check_finite, trace
from msddp_mpc.settings.config import Config, TaskConfig
from msddp_mpc.settings.keys import with_live_changes
from msddp_mpc.settings.terms import TermValues, finite_numbers

# Without it, a norm of an exact zero, such as a standing robot's speed, has no finite derivative.
_NUDGE = 1e-12


@dataclass(frozen=True)
class TracedTerm:
    """A user's `Term` with no Python function left in it, so it can be pickled.

    `place` is where its weight, and then its inputs, lie in the vector of all terms' values.
    """

    name: str
    kind: str
    terminal: bool
    code: str = field(repr=False)  # `function`, serialized: equal terms share what is compiled
    function: ca.Function = field(compare=False)
    defaults: dict[str, Any] = field(compare=False)
    place: slice = field(compare=False)

    def __deepcopy__(self, _: Any) -> "TracedTerm":
        return self

    def weight(self, values: ca.SX) -> ca.SX:
        return values[self.place.start]

    def rows(self, knot: ca.SX, values: ca.SX) -> ca.SX:
        """Its function's value, without the weight."""
        return self.function(knot, values[self.place][1:, :])

    def switched(self, is_on: ca.SX, knot: SimpleNamespace) -> ca.SX:
        """`rows` for the solver. While it is off, they and their derivatives are exactly zero.

        `knot` has the `fields` in a `vector`, the terms' `values`, and the solver's `variables`.
        """
        nudges = _NUDGE * ca.DM(ca.which_depends(knot.vector, knot.variables, 1, True))
        vector = ca.if_else(is_on, knot.vector + nudges, 0)
        return ca.if_else(is_on, self.rows(vector, knot.values), 0)


HasTerms = TypeVar("HasTerms", Config, TaskConfig)
UserTerms = tuple[TracedTerm, ...]


def trace_terms(terms: Iterable[Term], fields: Fields) -> UserTerms:
    """Raises an InputError that names the first term that is wrong."""
    traced: list[TracedTerm] = []
    for term in as_list(terms):
        if not isinstance(term, Term):
            raise InputError(f"terms holds {term!r:.80}: should be a list of Term")
        check_name("a term's name", term.name, [each.name for each in traced])
        inputs, start = term.inputs or {}, count_values(tuple(traced))
        function = trace(f"term {term.name!r}", term.function, fields, inputs)
        defaults = {k: finite_numbers(v) for k, v in {"weight": term.weight, **inputs}.items()}
        place = slice(start, start + 1 + function.numel_in(1))
        identity = term.name, term.kind, bool(term.terminal), function.serialize()
        traced.append(TracedTerm(*identity, function, defaults, place))
    return tuple(traced)


def count_values(terms: UserTerms) -> int:
    return int(terms[-1].place.stop) if terms else 0


def with_term_values(terms: UserTerms, config: HasTerms, old: HasTerms | None = None) -> HasTerms:
    """`config`, with its terms' values checked and the defaults for those that it leaves out."""
    given, checked = config.terms, old.terms if old else {}
    names, result = [term.name for term in terms], {}
    for name in given.keys() - names:
        hint = files.suggest(name, names) if names else "there are none"
        hint += ". The weights of the built-in ones are under `weights`" * isinstance(
            config, Config
        )
        raise InputError(f"terms.{name[:80]} is none of your terms; {hint}")
    for term in terms:
        if term.name in checked and given.get(term.name) == checked[term.name]:
            result[term.name] = checked[term.name]
            continue
        values = result[term.name] = term.defaults | given.get(term.name, {})
        for key in values.keys() - term.defaults.keys():
            hint = files.suggest(key, term.defaults)
            raise InputError(f"unknown key 'terms.{term.name}.{key[:80]}'; {hint}")
        for key, default in term.defaults.items():
            numbers = checked_value(term.name, key, values[key], np.size(default))
            values[key] = tuple(numbers) if np.ndim(default) else numbers[0]
        if values != checked.get(term.name):
            check_finite(f"term {term.name!r}", term.function, flat_values({"": values})[1:])
    return config.model_copy(update={"terms": result})


def flat_values(values: TermValues) -> list[float]:
    """The `terms` section that `with_term_values` gave, as one vector."""
    parts = (part for term in values.values() for part in term.values())
    return [x for part in parts for x in (part if isinstance(part, tuple) else (part,))]


def with_task_changes(terms: UserTerms, config: TaskConfig, changes: Any) -> TaskConfig:
    """A checked copy of a running task's `config`. It is quick if only terms' values change."""
    paths = [str(key).split(".") for key in changes] if isinstance(changes, dict) else [[]]
    if not all(len(path) == 3 and path[0] == "terms" for path in paths):
        return with_term_values(terms, with_live_changes(config, changes), config)
    values = dict(config.terms)
    for (_, name, key), value in zip(paths, changes.values(), strict=True):
        values[name] = values.get(name, {}) | {key: tuple(checked_value(name, key, value, None))}
    return with_term_values(terms, config.model_copy(update={"terms": values}), config)
