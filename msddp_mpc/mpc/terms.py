"""A cost or a constraint, and how to find one that a file or module defines."""

import importlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from msddp_mpc import files
from msddp_mpc.errors import InputError
from msddp_mpc.settings.terms import finite_numbers

KINDS = ("residual", "inequality", "equality")


@dataclass(frozen=True, eq=False)
class Term:
    """A cost or a constraint at each knot of the plan.

    `function(knot, **inputs)` returns CasADi expressions. A "residual" r adds `weight * |r|^2 / 2`
    to the cost. An "inequality" keeps each entry at least 0, and an "equality" at 0. With
    `terminal`, it applies at the last knot too.

    The parameters `terms.NAME.weight` and `terms.NAME.INPUT` change it while the controller runs,
    and never compile. Weight 0 switches it off.
    """

    name: str
    kind: str
    function: Callable[..., Any]
    weight: float = 1.0
    inputs: Mapping[str, Any] | None = None
    terminal: bool = False

    def __post_init__(self) -> None:
        check_name("a term's name", self.name)
        for key, is_fit, allowed in (
            ("kind", self.kind in KINDS, f"one of {', '.join(KINDS)}"),
            ("function", callable(self.function), "a function of a knot"),
            ("inputs", isinstance(self.inputs, Mapping | None), "a mapping of names to numbers"),
            ("terminal", isinstance(self.terminal, bool | np.bool_), "True or False"),
        ):
            if not is_fit:
                value = getattr(self, key)
                raise InputError(f"term {self.name!r}: {key} is {value!r:.80}: should be {allowed}")
        for key in self.inputs or ():
            check_name(f"term {self.name!r}: an input's name", key, taken=("weight",))
        for key, value in {"weight": self.weight, **(self.inputs or {})}.items():
            checked_value(self.name, key, value, 1 if key == "weight" else None)


def check_name(what: str, name: Any, taken: Iterable[str] = ()) -> None:
    """Refuse a name that cannot be a ROS parameter's and a Python attribute's, or is taken."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise InputError(
            f"{what} is {name!r:.80}: should be up to 64 letters, digits and underscores, with a "
            "letter first"
        )
    if name in taken:
        raise InputError(f"{what} is {name!r}, which is taken: choose another")


def checked_value(term: str, key: str, value: Any, size: int | None) -> list[float]:
    """The numbers of a weight or an input, of which there must be `size` if that is given."""
    try:
        numbers: list[float] = np.ravel(finite_numbers(value)).tolist()
        if size not in (None, len(numbers)):
            raise ValueError(f"should be {size} number(s), not {len(numbers)}")
        if key == "weight" and numbers[0] < 0:
            raise ValueError("should be 0 or more")
    except ValueError as error:
        raise InputError(f"terms.{term}.{key} is {value!r:.80}: {error}") from None
    return numbers


def import_terms(sources: Iterable[str]) -> list[Term]:
    """Run the code that `mpc.terms` names. Each NAME is a `Term`, or a list of them."""
    found = (
        import_named("mpc.terms", each, _as_terms, "Term or a list of them") for each in sources
    )
    return [term for terms in found for term in terms]


def import_named(key: str, source: str, take: Callable[[Any], Any], noun: str) -> Any:
    """Run module:NAME or file.py:NAME. `take` gives what is wanted of a value, or nothing."""
    place, _, name = source.rpartition(":")
    try:
        if not (place and name.isidentifier()):
            raise InputError("should be module:NAME or file.py:NAME")
        module = _run(place) if place.endswith(".py") else importlib.import_module(place)
        if not hasattr(module, name):
            known = [each for each, value in vars(module).items() if take(value)]
            hint = files.suggest(name, known) if known else f"it defines no {noun.split()[0]}"
            raise InputError(f"there is no {name!r} in it; {hint}")
        if not (found := take(getattr(module, name))):
            raise InputError(f"{name} should be a {noun}")
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{key} has {source!r:.200}: {kind}{error}") from error
    return found


def _run(file: str) -> ModuleType:
    module = sys.modules[f"terms of {file}"] = ModuleType(f"terms of {file}")
    module.__file__ = file
    exec(compile(files.read_text(file), file, "exec"), vars(module))
    return module


def as_list(terms: Any) -> list[Any]:
    """Several terms, or anything else as the only entry."""
    return list(terms) if isinstance(terms, list | tuple | set | ValuesView | Iterator) else [terms]


def _as_terms(value: Any) -> list[Term]:
    terms = [] if isinstance(value, Iterator) else as_list(value)
    return terms if all(isinstance(term, Term) for term in terms) else []
