"""The solver alone: one iteration, whole solves, and growth with the horizon."""

import math
import statistics
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

from msddp_mpc.basics import Array
from msddp_mpc.problems.catalog import PROBLEMS, load_problem
from msddp_mpc.problems.nlp import Outcome, nlp_solver
from msddp_mpc.solver import Options, Result, Solver
from msddp_mpc.studies.bench.hpipm import blasfeo_build
from msddp_mpc.studies.bench.lq import DenseLq
from msddp_mpc.studies.bench.peers import CompiledPeer
from msddp_mpc.studies.bench.timing import Comparison, repeated, take_turns
from msddp_mpc.studies.variants import variant_options

_SIZES = ((4, 1, 200), (12, 4, 200), (14, 7, 200), (24, 24, 50), (36, 12, 100))
_HORIZONS = (50, 200, 1000, 5000)
_MAX_ITERATIONS = Options().max_iterations


def iteration(rounds: int) -> Iterator[Comparison]:
    """One iteration on dense LQ problems."""
    for size in _SIZES:
        lq = DenseLq(*size)
        runs = {"msddp_mpc": lq.ours(), "Crocoddyl FDDP": lq.fddp(1), "mim_solvers SQP": lq.sqp()}
        notes = {name: f"cost {run():.8g}" for name, run in runs.items()}
        seconds = take_turns({name: repeated(run) for name, run in runs.items()}, rounds)
        yield Comparison("iteration: nx {}, nu {}, N {}".format(*size), seconds, notes)


def convergence(rounds: int) -> Iterator[Comparison]:
    """Whole solves from the straight-line guess. These are long, so they get fewer turns."""
    for name in PROBLEMS:
        runs = _whole_solves(name)
        notes = {solver: _describe(run()) for solver, run in runs.items()}
        notes["Fatrop"] += f"; {blasfeo_build()}"
        contestants = {solver: repeated(run) for solver, run in runs.items()}
        yield Comparison(f"convergence: {name}", take_turns(contestants, -(-rounds // 7)), notes)


def _whole_solves(name: str) -> dict[str, Callable[[], Result | Outcome]]:
    benchmark = load_problem(name)
    guess = benchmark.straight_line_guess()
    runs: dict[str, Callable[[], Result | Outcome]] = {}
    for variant in ("ms_ddp", "ms_ilqr"):
        solver = Solver(benchmark.problem, variant_options(variant))
        runs[variant] = partial(solver.solve, benchmark.start, *guess)
    # FDDP stops on the expected change, as we do. The others stop on a gradient, whose square
    # that change is.
    change = Options().cost_tolerance * runs["ms_ddp"]().cost
    gradient = math.sqrt(change)
    peers: dict[str, Callable[[Array, Array], Outcome]] = {
        "Crocoddyl FDDP": CompiledPeer(benchmark, False, change, _MAX_ITERATIONS),
        "mim_solvers SQP": CompiledPeer(benchmark, True, gradient, _MAX_ITERATIONS),
        "Fatrop": nlp_solver(benchmark, "fatrop", gradient, _MAX_ITERATIONS),
        "IPOPT": nlp_solver(benchmark, "ipopt", gradient, _MAX_ITERATIONS),
    }
    return runs | {peer: partial(solve, *guess) for peer, solve in peers.items()}


def _describe(outcome: Result | Outcome) -> str:
    ending = "" if outcome.converged else ", not converged"
    return f"cost {outcome.cost:.7g} in {outcome.iterations} iterations{ending}"


def horizon(rounds: int) -> Iterator[Comparison]:
    """Time and memory of one iteration, per knot."""
    runs, memory = {}, {}
    DenseLq(12, 4, 1).ours()  # compiling is not the solver's memory
    for knots in _HORIZONS:
        tracemalloc.start()
        runs[f"{knots} knots"] = run = DenseLq(12, 4, knots).ours()
        run()
        memory[knots] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    seconds = take_turns({name: repeated(run) for name, run in runs.items()}, rounds)
    notes = {
        name: f"per knot {1e6 * statistics.median(times) / knots:.2f} us, {size / knots:.0f} bytes"
        for (name, times), (knots, size) in zip(seconds.items(), memory.items(), strict=True)
    }
    yield Comparison("horizon: 12 states, 4 controls", seconds, notes)
