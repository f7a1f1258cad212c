"""Build or load the C kernel that is specialised to a problem."""

import ctypes
from pathlib import Path

import casadi as ca

from msddp_mpc.codegen import units
from msddp_mpc.codegen.cache import load_library
from msddp_mpc.codegen.compiler import Unit
from msddp_mpc.codegen.emit import routine_source
from msddp_mpc.solver.kernel.model import Model, curvature_routine, stride
from msddp_mpc.solver.kernel.pull_back import SPAN_C, pull_back_source
from msddp_mpc.solver.problem import Expressions

_FOLDER = Path(__file__).parent
_KERNEL_C = units.read_sources(_FOLDER, "kernel.h", "evaluate.c", "rollout.c", "sweep.c")
_PYTHON = units.read_sources(_FOLDER, "build.py", "model.py", "pull_back.py")


def load_kernel(problem: Expressions) -> ctypes.CDLL:
    """Load the kernel for first-order solves, building it if needed. It serves any horizon."""
    terms = [*vars(problem.stage).values(), *vars(problem.terminal).values()]
    recipe = _recipe("kernel", problem, [problem.next_state, *terms])
    return load_library(recipe, lambda: kernel_units(problem))


def load_curvature(problem: Expressions) -> ctypes.CDLL:
    """Load the dynamics' second derivatives: a separate library, as they are slow to compile."""
    recipe = _recipe("curvature", problem, [problem.next_state])
    return load_library(recipe, lambda: units.routine_units([curvature_routine(problem)]))


def kernel_units(problem: Expressions) -> list[Unit]:
    """The kernel's C sources."""
    model = Model(problem)
    sizes = {
        "NX": model.nx,
        "NU": model.nu,
        "NP": problem.p.numel(),
        "NG": problem.stage.inequalities.numel(),
        "NH": problem.stage.equalities.numel(),
        "NR": model.record.numel(),
        "STRIDE": stride(model.nx, model.nu),
    }
    defines = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
    generated = [*map(routine_source, model.routines), pull_back_source(model)]
    return [
        units.loop_unit(defines + SPAN_C + units.LANES_C + _KERNEL_C),
        *map(units.hidden_unit, generated),
        units.MATHS_UNIT,
    ]


def _recipe(kind: str, problem: Expressions, outputs: list[ca.SX]) -> str:
    """The cache key: all that the C source depends on, which is faster than generating it."""
    given = problem.implicit
    inputs = [problem.x, problem.u, problem.p, given.z]
    function = ca.Function(kind, inputs, [*outputs, given.value, given.jacobian])
    return units.GENERATOR_TEXT + _PYTHON + _KERNEL_C + function.serialize()
