"""Build or load the C kernel that is specialised to a problem."""

import ctypes
from functools import cached_property
from pathlib import Path

import casadi as ca

from msddp_mpc.codegen import units
from msddp_mpc.codegen.cache import load_library
from msddp_mpc.codegen.compiler import Unit
from msddp_mpc.codegen.emit import routine_source
from msddp_mpc.solver.kernel.model import Model, curvature_routines, stride
from msddp_mpc.solver.kernel.products import (
    SPAN_C,
    hessian_source,
    product_sources,
    pull_back_source,
)
from msddp_mpc.solver.problem import Expressions

_FOLDER = Path(__file__).parent
_HEADER_C, _SWEEP_C = (units.read_sources(_FOLDER, name) for name in ("kernel.h", "sweep.c"))
_KERNEL_C = units.read_sources(_FOLDER, "evaluate.c", "rollout.c", "newton.c", "qp.c")
_PYTHON = units.read_sources(_FOLDER, "build.py", "model.py", "products.py")


class Kernels:
    """Loads a problem's libraries, and builds those that are not cached. They serve any horizon."""

    def __init__(self, problem: Expressions, is_soft: bool) -> None:
        self._problem, self._is_soft = problem, is_soft
        self._model: Model | None = None

    def main(self) -> ctypes.CDLL:
        """All that first-order solves in double precision need."""
        return load_library("main" + self._recipe, self.main_units, "solver")

    def single_sweep(self) -> ctypes.CDLL:
        return load_library("single" + self._recipe, self.single_units)

    def curvature(self) -> ctypes.CDLL:
        """The second derivatives: a separate library, as they are slow to compile."""
        problem = self._problem
        rows = [] if self._is_soft else [problem.stage.rows, problem.terminal.rows]
        recipe = _recipe("curvature", problem, [problem.next_state, *rows])
        return load_library(recipe, self._curvature_units, "second derivatives")

    def main_units(self) -> list[Unit]:
        model = self._derive()
        return [
            *map(units.hidden_unit, map(routine_source, model.routines)),
            units.loop_unit(self._sizes(model) + units.LANES_C + _HEADER_C + _KERNEL_C),
            *self._sweep_units(model),
            *map(units.hidden_unit, product_sources(model)),
            units.MATHS_UNIT,
        ]

    def single_units(self) -> list[Unit]:
        made = self._sweep_units(self._derive())
        return [Unit(unit.source, (*unit.flags, "-DSINGLE")) for unit in made]

    def release(self) -> None:
        """Free the symbolic derivatives, which only a build needs."""
        self._model = None

    def _derive(self) -> Model:
        self._model = self._model or Model(self._problem, self._is_soft)
        return self._model

    def _sweep_units(self, model: Model) -> list[Unit]:
        sizes = self._sizes(model)
        return [
            units.loop_unit(sizes + SPAN_C + _HEADER_C + _SWEEP_C),
            units.hidden_unit(sizes + pull_back_source(model)),
            units.hidden_unit(hessian_source(model)),
        ]

    def _curvature_units(self) -> list[Unit]:
        routines, places = curvature_routines(self._problem, self._is_soft)
        table = f"const int curvature_places[] = {{{', '.join(map(str, [len(places), *places]))}}};"
        return [*units.routine_units(routines), Unit(table)]

    def _sizes(self, model: Model) -> str:
        problem, stage, last = self._problem, self._problem.stage, self._problem.terminal
        sizes = {
            "NX": model.nx,
            "NU": model.nu,
            "NP": problem.p.numel(),
            "NC": stage.rows.numel(),
            "NC_END": last.rows.numel(),
            "HARD": int(not self._is_soft),
            "NM": (stage.equalities if self._is_soft else stage.rows).numel(),
            "NM_END": (last.equalities if self._is_soft else last.rows).numel(),
            "NR": model.record.numel(),
            "STRIDE": stride(model.nx, model.nu),
        }
        return units.defines(sizes)

    @cached_property
    def _recipe(self) -> str:
        problem = self._problem
        parts = (problem.stage, problem.terminal)
        terms = [e for t in parts for e in (t.cost, t.residuals, t.equalities, t.inequalities)]
        return _recipe(f"kernel_{self._is_soft}", problem, [problem.next_state, *terms])


def _recipe(kind: str, problem: Expressions, outputs: list[ca.SX]) -> str:
    """The cache key: all that the C source depends on, which is faster than generating it."""
    given = problem.implicit
    inputs = [problem.x, problem.u, problem.p, given.z]
    function = ca.Function(kind, inputs, [*outputs, given.value, given.jacobian])
    return units.GENERATOR_TEXT + _PYTHON + _HEADER_C + _SWEEP_C + _KERNEL_C + function.serialize()
