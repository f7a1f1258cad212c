"""A CasADi function compiled to C, called on buffers that are allocated once."""

import ctypes
import re
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from msddp_mpc.solver.cache import load_library
from msddp_mpc.solver.compiler import Unit

Array = NDArray[np.float64]

# One pointer is much cheaper to pass through ctypes than five arguments.
_ENTRY = """
void call(void **frame) { evaluate(frame[0], frame[1], frame[2], frame[3], 0); }
"""


class CompiledFunction:
    """Write into `inputs`, call, and read `outputs`.

    A column of n entries is an array of shape (n,). An r x c matrix is a C-ordered (c, r) array, so
    that one column a knot becomes one row a knot. Outputs must not share memory with inputs.
    """

    def __init__(self, function: ca.Function) -> None:
        dense, library = _compiled(function)
        self._call = library.call
        self._call.restype = None
        self._inputs = {name: _zeros(function.size_in(name)) for name in function.name_in()}
        self._outputs = {name: _zeros(function.size_out(name)) for name in function.name_out()}
        self.inputs: Mapping[str, Array] = MappingProxyType(self._inputs)
        self.outputs: Mapping[str, Array] = MappingProxyType(self._outputs)
        self._arguments = np.zeros(dense.sz_arg() + 1, np.uintp)
        self._results = np.zeros(dense.sz_res() + 1, np.uintp)
        self._work = (np.zeros(dense.sz_iw() + 1, np.int64), np.zeros(dense.sz_w() + 1))
        frame = (self._arguments, self._results, *self._work)
        self._frame = ctypes.byref((ctypes.c_void_p * 4)(*(part.ctypes.data for part in frame)))
        self._point_at_buffers()

    def __call__(self) -> None:
        """Evaluate the function of `inputs` into `outputs`."""
        self._call(self._frame)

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
        for pointers, buffers in ((self._arguments, self._inputs), (self._results, self._outputs)):
            pointers[: len(buffers)] = [array.ctypes.data for array in buffers.values()]


@lru_cache(maxsize=32)
def _compiled(function: ca.Function) -> tuple[ca.Function, ctypes.CDLL]:
    dense = _with_dense_arguments(function)
    source = c_source(dense) + _ENTRY
    return dense, load_library(source, lambda: [Unit(source)])


def _zeros(size: tuple[int, int]) -> Array:
    rows, columns = size
    return np.zeros(rows if columns == 1 else (columns, rows))


def _with_dense_arguments(function: ca.Function) -> ca.Function:
    symbol = ca.SX if function.is_a("SXFunction") else ca.MX
    inputs = [symbol.sym(f"i{i}", *function.size_in(i)) for i in range(function.n_in())]
    outputs = [ca.densify(output) for output in function.call(inputs)]
    return ca.Function("evaluate", inputs, outputs, {"cse": symbol is ca.SX})


def c_source(function: ca.Function) -> str:
    """CasADi's own C code for a function, which keeps its name."""
    generator = ca.CodeGenerator(f"{function.name()}_code", {"verbose": False})
    generator.add(function)
    # CasADi heads each function with a comment that quotes its arguments' names unescaped.
    return re.sub(r"^/\* \w+:\(.*?\) \*/\n(?=static )", "", generator.dump(), flags=re.M | re.S)
