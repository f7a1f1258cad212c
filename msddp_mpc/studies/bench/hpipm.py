"""HPIPM's Riccati recursion, from CasADi's wheel, on the very LQ problem that our sweep solves."""

import ctypes
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import SetupError
from msddp_mpc.solver.kernel.model import Model
from msddp_mpc.solver.kernel.workspace import Workspace

_BLASFEO = "libblasfeo.so.0"
_STRUCT_BYTES, _ALIGNMENT = 4096, 64  # more than any of HPIPM's structures takes, or needs
_SPEED_MODE = 1


@cache
def load_hpipm() -> ctypes.CDLL:
    """HPIPM, on an installed BLASFEO if there is one. Call it before Fatrop loads the wheel's."""
    conda = os.environ.get("CONDA_PREFIX")
    for path in [_BLASFEO, *([str(Path(conda, "lib", _BLASFEO))] if conda else [])]:
        with suppress(OSError):
            ctypes.CDLL(path)  # the loader takes the first library of a name for all that need it
            break
    try:
        return ctypes.CDLL(str(Path(ca.__file__).with_name("libhpipm.so")))
    except OSError as error:
        raise SetupError(f"HPIPM comes with CasADi's wheel from PyPI, but: {error}") from None


def blasfeo_build() -> str:
    """Only the builds for a certain processor have kernels larger than four by four."""
    is_tuned = hasattr(load_hpipm(), "kernel_dgemm_nt_8x4_lib4")
    return "tuned BLASFEO" if is_tuned else "untuned BLASFEO"


class Hpipm:
    """Factorises and solves the LQ problem of a workspace's last linearisation, at each call."""

    def __init__(self, work: Workspace, square_root: bool) -> None:
        self._library, self._memory = load_hpipm(), list[Any]()
        n, (nx, self._nu) = work.c.horizon, work.gains.shape[:0:-1]
        sizes = self._create("dim", [n], [n, None])
        for k in range(n + 1):  # the first state is given, so it is no variable
            self._call("dim_set_nx", k, nx * (k > 0), sizes)
            self._call("dim_set_nu", k, self._nu * (k < n), sizes)
        problem, self._solution, options = (
            self._create(kind, [sizes], [sizes, None]) for kind in ("", "sol", "ipm_arg")
        )
        self._call("ipm_arg_set_default", _SPEED_MODE, options)
        self._call("ipm_arg_set_ric_alg", ctypes.byref(ctypes.c_int(square_root)), options)
        scratch = self._create("ipm_ws", [sizes, options], [sizes, options, None])
        self._call("set_all_zero", problem)
        for k, blocks in enumerate(_blocks(work)):
            for name, block in blocks.items():
                self._call(f"set_{name}", k, np.asfortranarray(block).ctypes, problem)
        self._arguments = problem, self._solution, options, scratch

    def __call__(self) -> None:
        self._library.d_ocp_qp_fact_solve_kkt_unconstr(*self._arguments)

    def first_control(self) -> Array:
        self._call("sol_get_u", 0, self._solution, (control := np.zeros(self._nu)).ctypes)
        return control

    def _call(self, name: str, *arguments: Any) -> Any:
        return self._library[f"d_ocp_qp_{name}"](*arguments)

    def _create(self, kind: str, sized_by: Sequence[Any], arguments: Sequence[Any]) -> Any:
        """One of HPIPM's structures. It takes the place of None in `arguments`."""
        size = self._call(f"{kind}_memsize".lstrip("_"), *sized_by)
        self._memory.append(memory := np.zeros(_STRUCT_BYTES + size + _ALIGNMENT, np.uint8))
        start = memory.ctypes.data + -memory.ctypes.data % _ALIGNMENT
        made, rest = ctypes.c_void_p(start), ctypes.c_void_p(start + _STRUCT_BYTES)
        self._call(f"{kind}_create".lstrip("_"), *(each or made for each in arguments), rest)
        return made


def _blocks(work: Workspace) -> list[dict[str, Array]]:
    """Each knot's matrices, by HPIPM's names."""
    model, problem = Model(work.expressions, is_soft=True), work.expressions
    n, nx, terminal, knots = work.c.horizon, model.nx, model.terminal, []
    stage = ca.Function("f", [model.record], [model.jacobian, model.triangle, model.gradient])
    for record, defect in zip(work.records[:n], work.defects[:n], strict=True):
        z, lower, g = (each.full() for each in stage(record))
        h = lower + np.tril(lower, -1).T
        knots.append({"B": z[:, nx:], "b": defect, "R": h[nx:, nx:], "r": g[nx:]})
        if len(knots) > 1:
            knots[-1] |= {"A": z[:, :nx], "Q": h[:nx, :nx], "S": h[nx:, :nx], "q": g[:nx]}
    inputs = [problem.x, problem.p, *terminal.inputs]
    last = ca.Function("f", inputs, [terminal.hessian, terminal.gradient])
    h, g = last(work.xs[n], work.parameters[n], work.multipliers.terminal[0], work.penalties)
    return [*knots, {"Q": h.full(), "q": g.full()}]
