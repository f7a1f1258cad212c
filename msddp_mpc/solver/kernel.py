"""Build or load the C kernel that is specialised to a problem."""

import ctypes
from functools import cache
from pathlib import Path

import casadi as ca

from msddp_mpc.solver.cache import load_library
from msddp_mpc.solver.compiler import STRAIGHT_LINE_FLAGS, Unit
from msddp_mpc.solver.emit import pull_back_source, routine_source
from msddp_mpc.solver.model import Model, curvature_routine, stride
from msddp_mpc.solver.problem import Expressions

_FOLDER = Path(__file__).parent
_HIDDEN = "-fvisibility=hidden"
_LOOP_FLAGS = ("-O2", "-ftree-vectorize", "-ffp-contract=fast", _HIDDEN)
_GENERATOR_FILES = ("kernel.py", "model.py", "emit.py", "operations.py", "native.py")
_KERNEL_FILES = ("kernel.h", "evaluate.c", "rollout.c", "sweep.c")


def load_kernel(problem: Expressions) -> ctypes.CDLL:
    """Everything that a first-order solve needs. The horizon is not compiled in."""
    terms = [*vars(problem.stage).values(), *vars(problem.terminal).values()]
    recipe = _recipe("kernel", problem, [problem.next_state, *terms])
    return load_library(recipe, lambda: _kernel_units(problem))


def load_curvature(problem: Expressions) -> ctypes.CDLL:
    """The dynamics' second derivatives: apart, because they take the longest to compile."""

    def units() -> list[Unit]:
        source = routine_source(curvature_routine(problem))
        return [Unit(_c_text("simd.h") + source), _written_unit("", "maths.c")]

    return load_library(_recipe("curvature", problem, [problem.next_state]), units)


def _kernel_units(problem: Expressions) -> list[Unit]:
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
        _written_unit(defines, *_KERNEL_FILES),
        *(Unit(_c_text("simd.h") + text, (*STRAIGHT_LINE_FLAGS, _HIDDEN)) for text in generated),
        _written_unit("", "maths.c"),
    ]


def _written_unit(defines: str, *names: str) -> Unit:
    return Unit(defines + "".join(map(_c_text, ("simd.h", *names))), _LOOP_FLAGS)


@cache
def _c_text(name: str) -> str:
    return f'#line 1 "{name}"\n' + (_FOLDER / "c" / name).read_text(encoding="utf-8")


def _recipe(kind: str, problem: Expressions, outputs: list[ca.SX]) -> str:
    """What the source depends on. Generating the source to hash it would slow every start."""
    function = ca.Function(kind, [problem.x, problem.u, problem.p], outputs)
    return _generator_text() + function.serialize()


@cache
def _generator_text() -> str:
    python = [(_FOLDER / name).read_text(encoding="utf-8") for name in _GENERATOR_FILES]
    return "".join([ca.__version__, *python, *map(_c_text, ("simd.h", "maths.c", *_KERNEL_FILES))])
