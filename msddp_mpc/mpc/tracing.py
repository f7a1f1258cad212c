"""Turns a user's Python function into a CasADi one, or says what is wrong with it."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc import files
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.emit import part_without_c
from msddp_mpc.errors import InputError

MAX_ROWS = 1000
_PROBES = 256

# What a knot offers: (n,) is a column of n entries, and (count, n) a list of such columns.
Fields = Mapping[str, tuple[int, ...]]


class _Knot(SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"a knot has no field {name!r}; {files.suggest(name, vars(self))}")


def layout_of(fields: Fields) -> sym.Layout:
    """Where each field lies in the vector that a traced function takes."""
    return sym.Layout(**{name: int(np.prod(shape)) for name, shape in fields.items()})


def trace(
    label: str, function: Callable[..., Any], fields: Fields, inputs: Mapping[str, ArrayLike]
) -> ca.Function:
    """`function` as a function of two vectors: the knot's fields, and the inputs row by row."""
    layout = layout_of(fields)
    vector, shapes = ca.SX.sym("knot", layout.size), {k: np.shape(v) for k, v in inputs.items()}
    knot = {
        name: ca.vertsplit(part, fields[name][1]) if fields[name][1:] else part
        for name, part in vars(layout.split(vector)).items()
    }
    try:
        given = {name: ca.SX.sym(name, *shape[::-1]) for name, shape in shapes.items()}
        values = ca.vertcat(ca.SX(0, 1), *map(ca.vec, given.values()))
        arguments = {name: part.T if shapes[name][1:] else part for name, part in given.items()}
        rows = _rows(function(_Knot(**knot), **arguments))
        traced = ca.Function("traced", [vector, values], [rows])
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"{label}: {_explain(error)}") from error
    if part := part_without_c(traced):
        raise InputError(f"{label} calls a {part}, which CasADi cannot write as C")
    return traced


def check_finite(label: str, traced: ca.Function, inputs: list[float]) -> None:
    """Refuse a function with a row that is finite at none of many knots, large and small."""
    if traced(1.0, inputs).is_regular():  # a moving target comes by here in every cycle
        return
    draws = np.random.default_rng(0).normal(size=(traced.numel_in(0), _PROBES))
    draws[:, ::2] = np.abs(draws[:, ::2])
    values = traced.map(_PROBES)(draws * np.logspace(-3, 3, _PROBES), inputs).full()
    if not np.isfinite(values).any(axis=1).all():
        raise InputError(
            f"{label} is not finite. Does it divide by zero, or call `math` where it should call "
            "CasADi?"
        )


def _rows(result: Any) -> ca.SX:
    if isinstance(result, list | tuple):
        result = ca.vertcat(*map(_rows, result))
    if not isinstance(result, ca.SX | ca.DM | np.ndarray | int | float):
        raise InputError(f"it returns {result!r:.80}: should be CasADi SX expressions")
    rows = ca.densify(sym.column(result))
    if not 0 < rows.numel() <= MAX_ROWS:
        raise InputError(f"it returns {rows.numel()} values: should be 1 to {MAX_ROWS}")
    if any(row.is_op(op) for row in rows.nonzeros() for op in (ca.OP_LE, ca.OP_LT, ca.OP_EQ)):
        raise InputError("it returns a comparison: for a >= b or a == b, return a - b")
    return rows


def _explain(error: Exception) -> str:
    text = str(error).strip()
    if "truth value" in text:
        return "Python's if, and, or, min and max cannot take an expression; use ca.if_else or fmin"
    if isinstance(error, RuntimeError) and ".cpp:" in text:  # CasADi's own call stack comes first
        text = text.rpartition(".cpp:")[2].partition(": ")[2]
    return " ".join(text.split())[:400] or type(error).__name__
