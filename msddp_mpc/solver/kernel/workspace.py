"""The kernel's buffers, allocated once, and its entry points bound to them."""

import ctypes
import math
from collections.abc import Callable
from ctypes import c_double, c_int, c_void_p
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.solver.kernel.build import Kernels
from msddp_mpc.solver.kernel.model import WIDEST_VECTOR, is_curved
from msddp_mpc.solver.problem import Problem, bounds_of, expressions_of

_MAX_BUFFER_BYTES = 4 * 2**30
_LEAST_COST = 1e-6  # tolerances are relative, but a cost may go to zero


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Trajectory(ctypes.Structure):
    """Mirrors the struct of this name in kernel.h."""

    _fields_ = (
        *_fields(c_void_p, "xs us defects rows"),
        *_fields(c_double, "cost penalized_cost defect_l1 defect_l2 defect_linf violation"),
    )


class _Rows(ctypes.Structure):
    _fields_ = (
        *_fields(c_void_p, "firmness is_equality linear quadratic merit_weights"),
        *_fields(c_void_p, "units slopes curvatures changes iterate"),
    )


class _Workspace(ctypes.Structure):
    _fields_ = (
        *_fields(Trajectory, "nominal trial"),
        ("rows", _Rows),
        *_fields(c_void_p, "parameters multipliers penalties control_bounds barrier_shares"),
        *_fields(c_void_p, "shooting records gains feedforward steps costates shifted_costates"),
        *_fields(c_void_p, "single_sweep curvature curvature_places add_terminal_curvature"),
        *_fields(c_double, "defect_penalty cost_tolerance cost_unit least_cost"),
        *_fields(c_double, "expected_linear expected_quadratic"),
        *_fields(c_double, "expected_violation feedforward_slope"),
        *_fields(c_int, "horizon all_shooting is_single sweeps"),
    )


def _attach(owner: ctypes.Structure, name: str, rows: int, *row_shape: int) -> Array:
    """Allocate an aligned, padded array for a pointer field. The caller must keep it alive."""
    width = math.prod(row_shape)
    size = (rows + WIDEST_VECTOR) * width + 2 * WIDEST_VECTOR
    if 8 * size > _MAX_BUFFER_BYTES:
        raise InputError(
            f"horizon: {rows} knots of {name} need over {_MAX_BUFFER_BYTES >> 30} GiB, the limit"
        )
    memory = np.zeros(size)
    start = -memory.ctypes.data // 8 % WIDEST_VECTOR
    setattr(owner, name, memory.ctypes.data + 8 * start)
    return memory[start : start + rows * width].reshape(rows, *row_shape)


class RowArrays(NamedTuple):
    """A number for each row of the constraints: (N, rows), (1, rows), and both as one array."""

    stage: Array
    terminal: Array
    flat: Array


def _attach_rows(
    owner: ctypes.Structure, name: str, knots: int, stage: int, terminal: int
) -> RowArrays:
    width, end = max(stage + terminal, 1), knots * stage
    flat = _attach(owner, name, -(-(end + terminal) // width), width).ravel()[: end + terminal]
    return RowArrays(flat[:end].reshape(knots, stage), flat[None, end:], flat)


class Workspace:
    """The kernel's buffers, as described in kernel.h, and its C functions bound to them.

    With `is_soft`, or with no constraints, there is no QP: any rows are penalties in the cost.
    """

    def __init__(self, problem: Problem, is_soft: bool = False) -> None:
        self.expressions = expressions = expressions_of(problem)
        parts = (expressions.stage, expressions.terminal)
        self.is_soft = is_soft or not any(part.rows.numel() for part in parts)
        self._kernels = Kernels(expressions, self.is_soft)
        self._library = self._kernels.main()
        self.horizon = n = problem.horizon
        nx, nu = problem.nx, problem.nu
        self.c = c = _Workspace(horizon=n, cost_unit=1.0, least_cost=_LEAST_COST)
        self.nominal: Trajectory = c.nominal
        self.trial: Trajectory = c.trial
        self.xs, self.us, self.defects = _attach_trajectory(c.nominal, problem)
        self.trial_xs, self.trial_us, self.trial_defects = _attach_trajectory(c.trial, problem)
        counts = [part.rows.numel() for part in parts]
        self.rows = _attach_rows(c.nominal, "rows", n, *counts)
        self._trial_rows = _attach_rows(c.trial, "rows", n, *counts)
        equalities = [part.equalities.numel() for part in parts]
        self.multipliers = _attach_rows(c, "multipliers", n, *(equalities if is_soft else counts))
        self.qp = {} if self.is_soft else self._attach_qp(*counts)
        self.parameters = _attach(c, "parameters", n + 1, expressions.p.numel())
        self.penalties = _attach(c, "penalties", 3)
        self.control_bounds = _attach(c, "control_bounds", 2, nu)
        self.control_bounds[:] = bounds_of(problem)
        self.barrier_shares = _attach(c, "barrier_shares", n)
        self.barrier_shares[:] = 1
        self.shooting = _attach(c, "shooting", n)
        self.records = _attach(c, "records", n, self._library.record_size())
        self.gains = _attach(c, "gains", n, nu, nx)
        self.feedforward = _attach(c, "feedforward", n, nu)
        self.steps = _attach(c, "steps", n + 1, nx + 1 + nu)
        self.costates = _attach(c, "costates", n, nx)
        self.shifted_costates = _attach(c, "shifted_costates", n, nx)

        self.evaluate = self._bind("evaluate_nominal")
        self.linearize = self._bind("linearize")
        self.find_direction = self._bind("find_direction", c_int, c_double, returns=c_int)
        self.try_nonlinear_step = self._bind("try_nonlinear_step", c_double)
        self.try_hybrid_step = self._bind("try_hybrid_step", c_double)
        self.try_restart = self._bind("try_restart")
        self.accept_trial = self._bind("accept_trial")
        self.update_soft_multipliers = self._bind("update_soft_multipliers")
        self.shift = self._bind("shift", c_int)

    def load(self, second_order: bool, single: bool) -> None:
        """Load the second derivatives and the single-precision sweep, if they are asked for.

        The first time, that compiles them. A QP is too stiff for single precision.
        """
        if second_order and not self.c.curvature and self.is_curved:
            library = self._kernels.curvature()
            for name in ("curvature", "curvature_places", "add_terminal_curvature"):
                setattr(self.c, name, ctypes.cast(library[name], c_void_p))
        if single and self.is_soft and not self.c.single_sweep:
            self.c.single_sweep = ctypes.cast(self._kernels.single_sweep().sweep, c_void_p)
        self._kernels.release()

    @cached_property
    def is_curved(self) -> bool:
        return is_curved(self.expressions, self.is_soft)

    def _attach_qp(self, stage: int, terminal: int) -> dict[str, RowArrays]:
        widths = {name: 1 for name, *_ in _Rows._fields_} | {
            "iterate": self._library.iterate_size()
        }
        return {
            name: _attach_rows(self.c.rows, name, self.horizon, width * stage, width * terminal)
            for name, width in widths.items()
        }

    def _bind(self, name: str, *arguments: Any, returns: Any = None) -> Callable[..., Any]:
        function = self._library[name]
        function.argtypes, function.restype = (c_void_p, *arguments), returns
        return partial(function, ctypes.byref(self.c))


def _attach_trajectory(owner: Trajectory, problem: Problem) -> tuple[Array, Array, Array]:
    n, nx, nu = problem.horizon, problem.nx, problem.nu
    xs, us = _attach(owner, "xs", n + 1, nx), _attach(owner, "us", n, nu)
    return xs, us, _attach(owner, "defects", n, nx)
