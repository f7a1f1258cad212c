"""A benchmark as a nonlinear program for IPOPT or Fatrop, with compiled derivatives.

Each stage's functions are compiled as our own solver's are, and CasADi only moves their results.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen.cache import load_library
from msddp_mpc.codegen.compiler import Unit
from msddp_mpc.codegen.emit import Routine
from msddp_mpc.codegen.units import GENERATOR_TEXT, routine_units
from msddp_mpc.problems.benchmark import HORIZON, Benchmark

# CasADi's interface to an external function of one dense column, returning another.
_EXTERNAL = """
void {name}_routine(const double *, double *);
int {name}(const double **in, double **out) {{ {name}_routine(in[0], out[0]); return 0; }}
const long long *{name}_sparsity_in(void) {{ static long long s[] = {{{inputs}, 1, 1}}; return s; }}
const long long *{name}_sparsity_out(void) {{ static long long s[] = {{{size}, 1, 1}}; return s; }}
"""


class Outcome(NamedTuple):
    """How another solver ended."""

    cost: float
    iterations: int
    converged: bool


def nlp_solver(
    benchmark: Benchmark, plugin: str, tolerance: float, max_iterations: int
) -> Callable[[Array, Array], Outcome]:
    """A function that solves from the guesses xs and us. `plugin` is "ipopt" or "fatrop"."""
    nlp = _transcription(benchmark)
    settings = {"tol": tolerance, "max_iter": max_iterations, "print_level": 0}
    options: dict[str, object] = {"print_time": False, "calc_lam_p": False}
    options |= {"show_eval_warnings": False, "cache": nlp.derivatives(plugin)}
    if plugin == "ipopt":
        options |= {"ipopt": settings | {"sb": "yes"}}
    else:
        equality = [True] * nlp.gaps.numel()
        options |= {"fatrop": settings, "structure_detection": "auto", "equality": equality}
    solver = ca.nlpsol("solver", plugin, {"x": nlp.w, "f": nlp.cost, "g": nlp.gaps}, options)
    upper = np.full(nlp.w.numel(), np.inf)
    lower = -upper
    lower[: nlp.nx] = upper[: nlp.nx] = benchmark.start
    bounds = {"lbx": ca.DM(lower), "ubx": ca.DM(upper), "lbg": 0, "ubg": 0}

    def solve(xs: Array, us: Array) -> Outcome:
        guess = np.append(np.hstack([xs[:-1], us]), xs[-1])
        guess[: nlp.nx] = benchmark.start
        cost, stats = float(solver(x0=guess, **bounds)["f"]), solver.stats()
        return Outcome(cost, stats["iter_count"], stats["success"])

    return solve


class _Transcription:
    """The variables are w = (x0, u0, x1, ..., xN), and the gaps x' - f(x, u)."""

    def __init__(self, benchmark: Benchmark) -> None:
        x, u = benchmark.dynamics.sx_in()
        self.nx, self._nz = x.numel(), x.numel() + u.numel()
        self._stage, self._jacobian, self._hessian = _compile_stage(benchmark)
        terminal = benchmark.terminal_cost(x)
        self._terminal = ca.Function("terminal", [x], ca.hessian(terminal, x))
        self.w = ca.MX.sym("w", HORIZON * self._nz + self.nx)
        self._stages = ca.reshape(self.w[: -self.nx], self._nz, HORIZON)
        self._last = self.w[-self.nx :]
        self.cost = ca.sum2(self._stage["cost"](self._stages)) + benchmark.terminal_cost(self._last)
        arrivals = ca.horzcat(self._stages[: self.nx, 1:], self._last)
        self.gaps = ca.vec(arrivals - self._stage["next"](self._stages))

    def derivatives(self, plugin: str) -> dict[str, ca.Function]:
        """The functions that CasADi would derive itself, under the names it looks for."""
        w, p = self.w, ca.MX.sym("p", 0)
        scale, multipliers = ca.MX.sym("scale"), ca.MX.sym("multipliers", self.gaps.numel())
        by_stage = ca.reshape(multipliers, self.nx, HORIZON)
        weighted = ca.vertcat(self._stages, by_stage, ca.repmat(scale, 1, HORIZON))
        end_hessian, end_gradient = self._terminal(self._last)
        gradient = ca.veccat(self._stage["cost_gradient"](self._stages), end_gradient)
        blocks = ca.diagcat(*[self._hessian] * HORIZON)
        hessian = ca.MX(blocks, ca.vec(self._stage["hessian"](weighted)))
        hessian = ca.diagcat(hessian, scale * end_hessian)
        gaps = np.arange(multipliers.numel())
        arriving = (gaps // self.nx + 1) * self._nz + gaps % self.nx
        arrivals = ca.DM(ca.Sparsity.triplet(len(gaps), w.numel(), gaps, arriving), 1)
        blocks = ca.diagcat(*[self._jacobian] * HORIZON, ca.Sparsity(0, self.nx))
        jacobian = arrivals - ca.MX(blocks, ca.vec(self._stage["jacobian"](self._stages)))
        slope = ca.veccat(self._stage["gradient"](weighted), scale * end_gradient)
        slope += arrivals.T @ multipliers
        if plugin == "ipopt":
            first, second = [self.cost, gradient], [ca.triu(hessian)]
        else:
            first, second = [gradient], [slope, hessian]
        functions = [
            ca.Function("nlp_grad", [w, p, scale, multipliers], [self.cost, self.gaps, slope, p]),
            ca.Function("nlp_grad_f", [w, p], first),
            ca.Function("nlp_jac_g", [w, p], [self.gaps, jacobian]),
            ca.Function("nlp_hess_l", [w, p, scale, multipliers], second),
        ]
        return {function.name(): function for function in functions}


_transcription = cache(_Transcription)


def _compile_stage(
    benchmark: Benchmark,
) -> tuple[dict[str, ca.Function], ca.Sparsity, ca.Sparsity]:
    """A stage's functions mapped over the horizon, and its Jacobian's and Hessian's patterns."""
    x, u = benchmark.dynamics.sx_in()
    z, multipliers, scale = ca.vertcat(x, u), ca.SX.sym("m", x.numel()), ca.SX.sym("scale")
    next_state, cost = benchmark.dynamics(x, u), benchmark.stage_cost(x, u)
    hessian, gradient = ca.hessian(ca.cse(scale * cost - ca.dot(multipliers, next_state)), z)
    jacobian, weighted = ca.jacobian(next_state, z), ca.vertcat(z, multipliers, scale)
    parts = {
        "next": (z, next_state),
        "cost": (z, cost),
        "cost_gradient": (z, ca.densify(ca.gradient(cost, z))),
        "jacobian": (z, jacobian.nz[:]),
        "gradient": (weighted, ca.densify(gradient)),
        "hessian": (weighted, ca.tril2symm(ca.tril(hessian)).nz[:]),
    }

    def units() -> list[Unit]:
        routines = [Routine(f"stage_{k}_routine", [a], [b]) for k, (a, b) in parts.items()]
        wrappers = [
            _EXTERNAL.format(name=f"stage_{name}", inputs=argument.numel(), size=value.numel())
            for name, (argument, value) in parts.items()
        ]
        return [*routine_units(routines), Unit("".join(wrappers))]

    path = load_library(peer_recipe(benchmark, Path(__file__)), units)._name
    mapped = {name: ca.external(f"stage_{name}", path).map(HORIZON) for name in parts}
    return mapped, jacobian.sparsity(), hessian.sparsity()


def peer_recipe(benchmark: Benchmark, generator: Path) -> str:
    """The cache recipe of a library that the file `generator` makes from a benchmark."""
    functions = (benchmark.dynamics, benchmark.stage_cost, benchmark.terminal_cost)
    texts = [function.serialize() for function in functions]
    return "".join([GENERATOR_TEXT, generator.read_text(encoding="utf-8"), *texts])
