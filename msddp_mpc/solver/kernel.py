"""Build or load the C kernel that is specialised to a problem."""

import ctypes
from collections.abc import Iterable
from pathlib import Path

import casadi as ca

from msddp_mpc.solver.cache import load_library
from msddp_mpc.solver.compiler import STRAIGHT_LINE_FLAGS, Unit
from msddp_mpc.solver.emit import pull_back_source, routine_source
from msddp_mpc.solver.model import Model, Routine, curvature_routine, stride
from msddp_mpc.solver.problem import Expressions

_FOLDER = Path(__file__).parent
_HIDDEN = "-fvisibility=hidden"
_LOOP_FLAGS = ("-O2", "-ftree-vectorize", "-ffp-contract=fast", _HIDDEN)
_GENERATOR_FILES = ("kernel.py", "model.py", "emit.py", "operations.py")
_KERNEL_FILES = ("kernel.h", "lanes.c", "evaluate.c", "rollout.c", "sweep.c")
# Read on import: after an upgrade, a running process must not cache old code under a new name.
_C_TEXT = {
    name: f'#line 1 "{name}"\n' + (_FOLDER / "c" / name).read_text(encoding="utf-8")
    for name in ("simd.h", "maths.c", *_KERNEL_FILES)
}
_PYTHON_TEXT = [(_FOLDER / name).read_text(encoding="utf-8") for name in _GENERATOR_FILES]
GENERATOR_TEXT = "".join([ca.__version__, *_PYTHON_TEXT, *_C_TEXT.values()])


def load_kernel(problem: Expressions) -> ctypes.CDLL:
    """Everything that a first-order solve needs. The horizon is not compiled in."""
    terms = [*vars(problem.stage).values(), *vars(problem.terminal).values()]
    recipe = _recipe("kernel", problem, [problem.next_state, *terms])
    return load_library(recipe, lambda: kernel_units(problem))


def load_curvature(problem: Expressions) -> ctypes.CDLL:
    """The dynamics' second derivatives: apart, because they take the longest to compile."""

    recipe = _recipe("curvature", problem, [problem.next_state])
    return load_library(recipe, lambda: routine_units([curvature_routine(problem)]))


def routine_units(routines: Iterable[Routine]) -> list[Unit]:
    """The sources of a library that exports these routines."""
    units = [Unit(_C_TEXT["simd.h"] + routine_source(routine)) for routine in routines]
    return [*units, written_unit("maths.c")]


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
        written_unit(*_KERNEL_FILES, before=defines),
        *(Unit(_C_TEXT["simd.h"] + text, (*STRAIGHT_LINE_FLAGS, _HIDDEN)) for text in generated),
        written_unit("maths.c"),
    ]


def written_unit(*names: str, before: str = "", after: str = "") -> Unit:
    """Files of c/, with generated text around them."""
    return Unit(before + "".join(_C_TEXT[name] for name in ("simd.h", *names)) + after, _LOOP_FLAGS)


def _recipe(kind: str, problem: Expressions, outputs: list[ca.SX]) -> str:
    """What the source depends on. Generating the source to hash it would slow every start."""
    function = ca.Function(kind, [problem.x, problem.u, problem.p], outputs)
    return GENERATOR_TEXT + function.serialize()
