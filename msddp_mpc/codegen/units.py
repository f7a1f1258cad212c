"""Translation units, from generated routines and hand-written C."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import casadi as ca

from msddp_mpc.codegen.compiler import STRAIGHT_LINE_FLAGS, Unit
from msddp_mpc.codegen.emit import Routine, routine_source

_HIDDEN = "-fvisibility=hidden"
_LOOP_FLAGS = ("-O2", "-ftree-vectorize", "-ffp-contract=fast", _HIDDEN)


def read_sources(folder: Path, *names: str) -> str:
    """Concatenate source files. Call it on import, so that cache keys match the loaded code."""
    return "".join(f'#line 1 "{n}"\n' + (folder / n).read_text(encoding="utf-8") for n in names)


_FOLDER = Path(__file__).parent
_SIMD, _MATHS, LANES_C = (read_sources(_FOLDER / "c", n) for n in ("simd.h", "maths.c", "lanes.c"))
_PYTHON = read_sources(_FOLDER, "units.py", "emit.py", "operations.py")
GENERATOR_TEXT = "".join([ca.__version__, _PYTHON, _SIMD, _MATHS, LANES_C])

MATHS_UNIT = Unit(_SIMD + _MATHS, _LOOP_FLAGS)  # the vector functions that generated routines call


def defines(sizes: Mapping[str, int]) -> str:
    return "".join(f"#define {name} {size}\n" for name, size in sizes.items())


def routine_units(routines: Iterable[Routine]) -> list[Unit]:
    """The sources of a library that exports these routines."""
    return [*(Unit(_SIMD + routine_source(routine)) for routine in routines), MATHS_UNIT]


def hidden_unit(generated: str) -> Unit:
    """A unit of generated straight-line code, whose functions the library does not export."""
    return Unit(_SIMD + generated, (*STRAIGHT_LINE_FLAGS, _HIDDEN))


def loop_unit(source: str) -> Unit:
    """A unit of code with loops, compiled with full optimisation."""
    return Unit(_SIMD + source, _LOOP_FLAGS)
