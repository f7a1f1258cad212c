"""From a model's dynamics and terms to the solver's problem, and to the costs of a plan."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import Scan
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.terms import KINDS, Term, check_name

_ARGUMENTS = dict(zip(KINDS, ("residuals", "inequalities", "equalities"), strict=True))


class Symbols(NamedTuple):
    """A knot's state, control and parameters, and any implicit variables (see `Problem`)."""

    x: ca.SX
    u: ca.SX
    p: ca.SX
    z: ca.SX = ca.SX(0, 1)


@dataclass(frozen=True, eq=False)
class Formulation:
    """An optimal control problem as CasADi functions, which can be pickled.

    `arguments` are those of `Problem`. `readout` gives the fields and the terms' costs at each
    knot of a plan. With `is_soft`, constraints are barriers of a fixed stiffness.
    """

    arguments: dict[str, Any]
    readout: Scan
    term_names: tuple[str, ...]
    row_names: dict[str, list[str]]  # of each row of an argument
    is_soft: bool

    def __deepcopy__(self, _: Any) -> "Formulation":
        return self


def formulate(
    symbols: Symbols,
    next_state: ca.SX,
    terms: Sequence[Term],
    knot: SimpleNamespace,
    is_soft: bool,
    at_last_knot: Mapping[str, Any] | None = None,
    exact_hessians: Collection[str] = (),
    **arguments: Any,
) -> Formulation:
    """Stack the terms, whose rows must hold their weights already, into a problem.

    `knot` is what their functions take, but for the changes `at_last_knot`. A plan shows its
    `fields`. Residuals get Gauss-Newton Hessians unless named. Other `arguments` go to `Problem`.
    """
    x, u, p, z = symbols
    names = tuple(term.name for term in terms)
    for index, name in enumerate(names):
        check_name("a term's name", name, names[:index])
    stage = [sym.column(term.function(knot)) for term in terms]
    last_knot = SimpleNamespace(**{**vars(knot), **(at_last_knot or {})})
    last = [_last_rows(term, last_knot, ca.vertcat(u, z)) for term in terms]
    inputs = [x, u, p, z] if z.numel() else [x, u, p]
    functions = {"dynamics": ca.Function("dynamics", inputs, [next_state])}
    row_names: dict[str, list[str]] = {}
    for prefix, given, blocks in (("", inputs, stage), ("terminal_", [x, p], last)):
        stacks = {name: ca.SX(0, 1) for name in (*_ARGUMENTS.values(), "cost")}
        for term, rows in zip(terms, blocks, strict=True):
            name = "cost" if term.name in exact_hessians else _ARGUMENTS[term.kind]
            stacks[name] = ca.vertcat(stacks[name], rows)
            row_names.setdefault(prefix + name, []).extend([f"term {term.name!r}"] * rows.numel())
        cost = ca.sumsqr(stacks.pop("cost")) / 2
        functions[f"{prefix or 'stage_'}cost"] = ca.Function("cost", given, [cost])
        functions |= {prefix + k: ca.Function(k, given, [rows]) for k, rows in stacks.items()}

    def read(unused: ca.SX, penalties: ca.SX, **given: ca.SX) -> dict[str, Any]:
        outputs = {f"field_{name}": sym.column(value) for name, value in knot.fields.items()}
        for name, blocks in (("stage_costs", stage), ("last_costs", last)):
            pairs = zip(terms, blocks, strict=True)
            outputs[name] = sym.column([_cost(t.kind, r, penalties, is_soft) for t, r in pairs])
        implicit = arguments["implicit"](*given.values())[0] if z.numel() else z
        values = ca.substitute([*outputs.values()], [*symbols], [*given.values(), implicit])
        return {"next": unused, **dict(zip(outputs, values, strict=True))}

    readout = sym.trace(read, unused=1, penalties=3, x=x.numel(), u=u.numel(), p=p.numel())
    scan = Scan(readout, arguments["horizon"] + 1, ("penalties",))
    return Formulation(functions | arguments, scan, names, row_names, is_soft)


def _last_rows(term: Term, knot: SimpleNamespace, controls: ca.SX) -> ca.SX:
    """The last knot has no controls, so only the rows without them apply there."""
    if not term.terminal:
        return ca.SX(0, 1)
    rows = sym.column(term.function(knot))
    kept = [i for i, uses in enumerate(ca.which_depends(rows, controls, 1, True)) if not uses]
    if not kept:
        raise InputError(
            f"term {term.name!r} is terminal, but depends on the controls, and the last knot has "
            "none"
        )
    return rows[kept]


def _cost(kind: str, rows: ca.SX, penalties: ca.SX, is_soft: bool) -> ca.SX:
    """A soft constraint costs its penalty, and a hard one half its squared violation."""
    weight, delta, equality_penalty = ca.vertsplit(penalties)
    if kind == "inequality" and is_soft:  # the relaxed barrier, counted from a margin of 1
        shortfall = ca.fmax(1 - rows / delta, 0)
        return weight * ca.sum1(shortfall * (1 + shortfall / 2) - ca.log(sym.clip(rows, delta, 1)))
    squares = ca.sumsqr(rows * (rows < 0) if kind == "inequality" else rows) / 2
    return squares * (equality_penalty if kind == "equality" and is_soft else 1)
