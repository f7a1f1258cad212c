"""CasADi functions compiled to C, and called on buffers that are allocated once."""

import ctypes
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen.cache import load_library
from msddp_mpc.codegen.compiler import Unit
from msddp_mpc.codegen.emit import Routine
from msddp_mpc.codegen.units import GENERATOR_TEXT, LANES_C, loop_unit, routine_units

_RECIPE = GENERATOR_TEXT + Path(__file__).read_text(encoding="utf-8")


@dataclass(frozen=True)
class Scan:
    """A recurrence over `count` knots: the first output of `step` is its next first input.

    That input and the `shared` ones are single vectors; other inputs and outputs have one row per
    knot. The first output is computed sequentially, and the others with one knot per SIMD lane.
    """

    step: ca.Function
    count: int
    shared: tuple[str, ...] = ()


class CompiledFunction:
    """A CasADi function compiled to C. Write into `inputs`, call it, and read `outputs`.

    A column of n entries is an array of shape (n,). An r x c matrix is a C-ordered (c, r) array, so
    that a column per knot becomes a row per knot. Outputs must not share memory with inputs.
    """

    def __init__(self, function: ca.Function | Scan, part: str = "code") -> None:
        is_scan = isinstance(function, Scan)
        self._call = _library(replace(function, count=0) if is_scan else function, part).call
        self._call.restype = None
        self.count: int = function.count if is_scan else 0  # of a scan's knots; it may be lowered
        self._inputs, self._outputs = _buffers(function)
        self.inputs: Mapping[str, Array] = MappingProxyType(self._inputs)
        self.outputs: Mapping[str, Array] = MappingProxyType(self._outputs)
        # One table of addresses is much cheaper to pass through ctypes than many arguments.
        self._addresses = (ctypes.c_void_p * (len(self._inputs) + len(self._outputs)))()
        self._point_at_buffers()

    def __call__(self) -> None:
        """Evaluate the function of `inputs` into `outputs`."""
        self._call(self._addresses, self.count)

    def bind(self, name: str, array: Array) -> None:
        """Use `array`, of the same size, as the input or output `name` from now on."""
        buffers = self._inputs if name in self._inputs else self._outputs
        if name not in buffers:
            raise KeyError(f"{name!r} is not one of {[*self._inputs, *self._outputs]}")
        usable = array.flags.c_contiguous and (array.flags.writeable or buffers is self._inputs)
        if array.dtype != np.float64 or array.size != buffers[name].size or not usable:
            raise ValueError(
                f"{name} needs a C-contiguous float64 array of shape {buffers[name].shape}, "
                f"not {array.dtype} of shape {array.shape} with strides {array.strides}"
            )
        buffers[name] = array
        self._point_at_buffers()

    def _point_at_buffers(self) -> None:
        arrays = (*self._inputs.values(), *self._outputs.values())
        self._addresses[:] = [array.ctypes.data for array in arrays]


def _buffers(function: ca.Function | Scan) -> tuple[dict[str, Array], dict[str, Array]]:
    def zeros(rows: int, columns: int) -> Array:
        return np.zeros(rows if columns == 1 else (columns, rows))

    if not isinstance(function, Scan):
        inputs = {name: zeros(*function.size_in(name)) for name in function.name_in()}
        return inputs, {name: zeros(*function.size_out(name)) for name in function.name_out()}
    step, count = function.step, function.count
    single = (step.name_in(0), *function.shared)
    inputs = {n: zeros(step.numel_in(n), 1 if n in single else count) for n in step.name_in()}
    return inputs, {name: zeros(step.numel_out(name), count) for name in step.name_out()[1:]}


@lru_cache(maxsize=32)
def _library(function: ca.Function | Scan, part: str) -> ctypes.CDLL:
    if isinstance(function, Scan):
        recipe = f"{function.shared}{function.step.serialize()}"
        return load_library(_RECIPE + recipe, lambda: _scan_units(function), part)
    return load_library(_RECIPE + function.serialize(), lambda: _function_units(function), part)


def _expand(function: ca.Function) -> tuple[list[ca.SX], list[ca.SX]]:
    inputs = [ca.SX.sym("i", *function.size_in(i)) for i in range(function.n_in())]
    return inputs, [ca.vec(ca.densify(output)) for output in function.call(inputs)]


def _prototype(routine: Routine) -> str:
    count = len(routine.inputs) + len(routine.outputs)
    return f"void {routine.name}({', '.join(['void *'] * count)});"


def _function_units(function: ca.Function) -> list[Unit]:
    routine = Routine("evaluate", *_expand(function))
    arguments = ", ".join(f"at[{i}]" for i in range(function.n_in() + function.n_out()))
    entry = f"{_prototype(routine)}\nvoid call(double **at, int _) {{ evaluate({arguments}); }}"
    return [*routine_units([routine]), Unit(entry)]


def _scan_units(scan: Scan) -> list[Unit]:
    inputs, (carried, *outputs) = _expand(scan.step)
    routines = [
        Routine("carry", inputs, [carried]),
        Routine("each", inputs, outputs, in_lanes=True),
    ]
    entry = "\n".join([*map(_prototype, routines), *_scan_entry(scan, inputs, outputs)])
    return [*routine_units(routines), loop_unit(LANES_C + entry)]


def _scan_entry(scan: Scan, inputs: list[ca.SX], outputs: list[ca.SX]) -> list[str]:
    widths = [array.numel() for array in (*inputs, *outputs)]
    shared = [scan.step.index_in(name) for name in scan.shared]
    rows = [f"at[{i}]" + ("" if i in shared else f" + k * {w}") for i, w in enumerate(widths)]
    rows[0] = f"carried + k * {widths[0]}"
    varying = [i for i in range(len(inputs)) if i not in shared]
    knots = "MIN(LANES, count - k)"
    return [
        "EXPORT void call(double **at, int count) {",
        f"double carried[count * {widths[0]}];",
        f"memcpy(carried, at[0], sizeof(double[{widths[0]}]));",
        "for (int k = 0; k < count - 1; k++)",
        f"  carry({', '.join(rows[: len(inputs)])}, {rows[0]} + {widths[0]});",
        *(f"LANE_ARRAY(lanes{i}, {width});" for i, width in enumerate(widths)),
        *(
            f"for (int j = 0; j < {widths[i]}; j++) lanes{i}[j] = SPLAT(at[{i}][j]);"
            for i in shared
        ),
        "for (int k = 0; k < count; k += LANES) {",
        *(f"  read_rows({rows[i]}, {knots}, {widths[i]}, lanes{i});" for i in varying),
        f"  each({', '.join(f'lanes{i}' for i in range(len(widths)))});",
        *(
            f"  write_rows(lanes{i}, {knots}, {widths[i]}, {rows[i]});"
            for i in range(len(inputs), len(widths))
        ),
        "}}",
    ]
