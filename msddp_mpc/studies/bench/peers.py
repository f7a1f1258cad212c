"""Crocoddyl's FDDP and mim_solvers' SQP, on the same generated code as our solver."""

import ctypes
import importlib.metadata
import weakref
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen.cache import load_library
from msddp_mpc.codegen.compiler import Unit
from msddp_mpc.codegen.emit import Routine
from msddp_mpc.codegen.units import routine_units
from msddp_mpc.errors import SetupError
from msddp_mpc.problems.benchmark import HORIZON, Benchmark
from msddp_mpc.problems.nlp import Outcome, peer_recipe

_PACKAGES = ("libcrocoddyl", "libmim_solvers", "cmeel-eigen")
_ROUTINES = ("stage", "stage_derivatives", "terminal", "terminal_derivatives")


def peer_versions() -> dict[str, str]:
    """The versions of the peer solvers. Raises SetupError unless they are installed."""
    try:
        return {name: importlib.metadata.version(name) for name in _PACKAGES}
    except importlib.metadata.PackageNotFoundError as error:
        raise SetupError(
            f"the peers need the package {error.name}; in the checkout, run: pip install '.[bench]'"
        ) from None


class CompiledPeer:
    """A peer solver on our generated code. Call it with the guesses xs and us."""

    def __init__(
        self, benchmark: Benchmark, sqp: bool, tolerance: float, max_iterations: int
    ) -> None:
        self._shim, self._max_iterations = _load_shim(), max_iterations
        recipe = peer_recipe(benchmark, Path(__file__))
        models = load_library(recipe, lambda: routine_units(_routines(benchmark)))
        routines = [ctypes.cast(models[name], ctypes.c_void_p) for name in _ROUTINES]
        table = (ctypes.c_void_p * len(routines))(*routines)
        sizes = (benchmark.problem.nx, benchmark.problem.nu, HORIZON)
        address = self._shim.create(
            sqp, *sizes, benchmark.start.ctypes, table, ctypes.c_double(tolerance)
        )
        self._solver = ctypes.c_void_p(address)
        weakref.finalize(self, self._shim.destroy, self._solver)

    def __call__(self, xs: Array, us: Array) -> Outcome:
        outcome = np.zeros(3)
        self._shim.solve(self._solver, xs.ctypes, us.ctypes, self._max_iterations, outcome.ctypes)
        return Outcome(float(outcome[0]), int(outcome[1]), bool(outcome[2]))


@cache
def _load_shim() -> ctypes.CDLL:
    versions = peer_versions()
    prefix = Path(str(importlib.metadata.distribution("libcrocoddyl").locate_file("cmeel.prefix")))
    for name in ("crocoddyl", "mim_solvers"):
        importlib.import_module(name)  # finds the libraries that these depend on
        ctypes.CDLL(str(prefix / "lib" / f"lib{name}.so"), ctypes.RTLD_GLOBAL)
    source = Path(__file__).with_suffix(".cpp").read_text(encoding="utf-8")
    includes = (f"-I{prefix / 'include'}", f"-I{prefix / 'include' / 'eigen3'}")
    # Eigen must allocate as in the peers' own builds, whatever this CPU's vectors are.
    eigen = (
        "-DEIGEN_DONT_VECTORIZE",
        "-DEIGEN_MAX_ALIGN_BYTES=16",
        "-DEIGEN_MAX_STATIC_ALIGN_BYTES=16",
    )
    unit = Unit(source, ("-x", "c++", "-std=c++17", "-O2", "-DNDEBUG", *eigen, *includes))
    shim = load_library(repr((unit, versions)), lambda: [unit])
    shim.create.restype = ctypes.c_void_p
    return shim


def _routines(benchmark: Benchmark) -> list[Routine]:
    x, u = benchmark.dynamics.sx_in()
    f, cost, end = benchmark.dynamics(x, u), benchmark.stage_cost(x, u), benchmark.terminal_cost(x)
    fx, fu = ca.horzsplit(ca.jacobian(f, ca.vertcat(x, u)), [0, x.numel(), x.numel() + u.numel()])
    (lxx, lx), (luu, lu) = ca.hessian(cost, x), ca.hessian(cost, u)
    signatures = [
        ([x, u], [f, cost]),
        ([x, u], [fx, fu, lx, lu, lxx, ca.jacobian(lx, u), luu]),
        ([x], [end]),
        ([x], ca.hessian(end, x)[::-1]),
    ]
    return [
        Routine(name, inputs, [ca.vec(output) for output in outputs])
        for name, (inputs, outputs) in zip(_ROUTINES, signatures, strict=True)
    ]
