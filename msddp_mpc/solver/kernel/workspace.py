"""The kernel's buffers, allocated once, and its entry points bound to them."""

import ctypes
import math
from collections.abc import Callable
from ctypes import c_double, c_int, c_void_p
from functools import cached_property, partial
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.solver.kernel.build import load_curvature, load_kernel
from msddp_mpc.solver.kernel.model import WIDEST_VECTOR, is_curved
from msddp_mpc.solver.problem import Problem, Terms, expressions_of

_MAX_BUFFER_BYTES = 4 * 2**30


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Trajectory(ctypes.Structure):
    """Mirrors the struct of this name in kernel.h."""

    _fields_ = (
        *_fields(c_void_p, "xs us defects"),
        *_fields(c_double, "cost penalized_cost defect_l1 defect_l2 defect_linf"),
    )


class _Constraints(ctypes.Structure):
    _fields_ = _fields(c_void_p, "multipliers barrier_deltas equalities inequalities")


class _Workspace(ctypes.Structure):
    _fields_ = (
        *_fields(Trajectory, "nominal trial"),
        *_fields(_Constraints, "stage terminal"),
        *_fields(c_void_p, "parameters penalties shooting records gains feedforward steps"),
        *_fields(c_void_p, "costates shifted_costates add_curvature"),
        *_fields(c_double, "defect_penalty expected_linear expected_quadratic feedforward_slope"),
        *_fields(c_int, "horizon all_shooting"),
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


class ConstraintBuffers:
    """Multipliers, deltas and values of the stages' constraints, or of the terminal ones."""

    def __init__(self, owner: ctypes.Structure, terms: Terms, knots: int) -> None:
        nh, ng = terms.equalities.numel(), terms.inequalities.numel()
        self.multipliers = _attach(owner, "multipliers", knots, nh)
        self.barrier_deltas = _attach(owner, "barrier_deltas", knots, ng)
        self.equalities = _attach(owner, "equalities", knots, nh)
        self.inequalities = _attach(owner, "inequalities", knots, ng)


class Workspace:
    """The kernel's buffers, as described in kernel.h, and its C functions bound to them."""

    def __init__(self, problem: Problem) -> None:
        self.expressions = expressions = expressions_of(problem)
        self._library = load_kernel(expressions)
        self.horizon = n = problem.horizon
        nx, nu = problem.nx, problem.nu
        self.c = c = _Workspace(horizon=n)
        self.nominal: Trajectory = c.nominal
        self.trial: Trajectory = c.trial
        self.xs, self.us, self.defects = _attach_trajectory(c.nominal, problem)
        self.trial_xs, self.trial_us, self.trial_defects = _attach_trajectory(c.trial, problem)
        self.stage = ConstraintBuffers(c.stage, expressions.stage, n)
        self.terminal = ConstraintBuffers(c.terminal, expressions.terminal, 1)
        self.parameters = _attach(c, "parameters", n + 1, expressions.p.numel())
        self.penalties = _attach(c, "penalties", 3)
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
        self.shift = self._bind("shift", c_int)

    def enable_second_order(self) -> None:
        """Load the dynamics' second derivatives, compiling them the first time."""
        if not self.c.add_curvature and self._is_curved:
            routine = load_curvature(self.expressions).add_curvature
            self.c.add_curvature = ctypes.cast(routine, c_void_p)

    @cached_property
    def _is_curved(self) -> bool:
        return is_curved(self.expressions)

    def _bind(self, name: str, *arguments: Any, returns: Any = None) -> Callable[..., Any]:
        function = self._library[name]
        function.argtypes, function.restype = (c_void_p, *arguments), returns
        return partial(function, ctypes.byref(self.c))


def _attach_trajectory(owner: Trajectory, problem: Problem) -> tuple[Array, Array, Array]:
    n, nx, nu = problem.horizon, problem.nx, problem.nu
    xs, us = _attach(owner, "xs", n + 1, nx), _attach(owner, "us", n, nu)
    return xs, us, _attach(owner, "defects", n, nx)
