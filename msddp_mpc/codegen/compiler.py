"""The C compiler: find it, say what its output depends on, and run it."""

import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from msddp_mpc.errors import SetupError

_COMMON_FLAGS = ("-fPIC", "-fno-math-errno", "-fno-trapping-math", "-w")
# On long expressions without loops, the passes of -O2 triple the compile time and gain nothing.
STRAIGHT_LINE_FLAGS = ("-O1", "-fexpensive-optimizations", "-ffp-contract=fast")
_CPU_KEYS = ("model name", "flags", "Features", "CPU part")


@dataclass(frozen=True)
class Unit:
    """One C translation unit and its optimisation flags."""

    source: str
    flags: tuple[str, ...] = STRAIGHT_LINE_FLAGS


@dataclass(frozen=True)
class Compiler:
    """A compiler command, with the flags that choose the target."""

    command: tuple[str, ...]
    target_flags: tuple[str, ...]

    @classmethod
    def find(cls) -> "Compiler":
        """Take $CC or the first compiler on the path; $MSDDP_MPC_CFLAGS replaces -march=native."""
        chosen = _words("CC")
        for name, *arguments in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
            if path := shutil.which(name):
                flags = _words("MSDDP_MPC_CFLAGS") or ["-march=native"]
                return cls((path, *arguments), tuple(flags))
        missing = f"CC={chosen[0]!r} is not a program" if chosen else "no cc, gcc or clang on PATH"
        raise SetupError(
            f"a C compiler is needed, but {missing}. "
            "Install one (sudo apt install build-essential) or name it in CC."
        )

    def identity(self) -> str:
        """The compiler, its flags and the CPU, as text for a library's cache key."""
        program = os.stat(self.command[0])
        flags = (_COMMON_FLAGS, STRAIGHT_LINE_FLAGS, self.target_flags)
        tool = (os.path.realpath(self.command[0]), self.command[1:])
        return repr((tool, program.st_size, program.st_mtime_ns, flags, _cpu_description()))

    def build(self, units: Sequence[Unit], folder: Path, done: list[Unit] | None = None) -> Path:
        """Compile the units in parallel in `folder`, and link them into a shared library.

        Each unit is appended to `done` once it is compiled, for progress reports.
        """
        objects = [str(folder / f"unit{i}.o") for i in range(len(units))]

        def compile_unit(unit: Unit, target: str) -> None:
            source = Path(target).with_suffix(".c")
            source.write_text(unit.source, encoding="utf-8")
            self._run(*unit.flags, "-c", str(source), "-o", target)
            if done is not None:
                done.append(unit)

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(compile_unit, units, objects))
        library = folder / "library.so"
        self._run("-shared", *objects, "-o", str(library), "-lm")
        return library

    def _run(self, *arguments: str) -> None:
        command = [*self.command, *_COMMON_FLAGS, *arguments, *self.target_flags]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except OSError as error:
            raise SetupError(f"cannot run the C compiler {self.command[0]}: {error}") from None
        if done.returncode:
            raise SetupError(
                f"the C compiler {self.command[0]} failed with exit code {done.returncode}; "
                f"check CC and MSDDP_MPC_CFLAGS. {done.stderr.strip()[:600]}"
            )


def _words(variable: str) -> list[str]:
    value = os.environ.get(variable, "")
    try:
        return shlex.split(value)
    except ValueError as error:
        raise SetupError(f"{variable}={value!r} is not a command line: {error}") from None


def _cpu_description() -> str:
    try:
        first_core = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        first_core = ""
    lines = [line for line in first_core.splitlines() if line.startswith(_CPU_KEYS)]
    return "\n".join([platform.machine(), *platform.libc_ver(), *lines])
