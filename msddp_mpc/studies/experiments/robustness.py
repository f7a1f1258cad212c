"""Every variant, and IPOPT, from the same seeded poor guesses."""

from collections.abc import Callable
from functools import partial

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.problems.benchmark import Benchmark
from msddp_mpc.problems.catalog import PROBLEMS, load_problem
from msddp_mpc.problems.nlp import Outcome, nlp_solver
from msddp_mpc.settings.keys import VARIANTS
from msddp_mpc.solver import Options, Result, Solver
from msddp_mpc.studies.experiments.study import Study, Table
from msddp_mpc.studies.variants import variant_options

_MAX_ITERATIONS = Options().max_iterations
_IPOPT_TOLERANCE = 1e-4  # on the gradient, whose square is like our tolerance on the cost


def run(study: Study) -> Table:
    """Count the guesses from which each solver converges within its limit of iterations."""
    study.figure.set_size_inches(12, 3.6)
    panels = study.figure.subplots(1, len(PROBLEMS), sharey=True)
    table: Table = []
    for name, panel in zip(PROBLEMS, panels, strict=True):
        benchmark, count = load_problem(name), study.guesses or 100
        for variant, solve in _solvers(benchmark).items():
            seeds = study.track(range(count), f"{name}, {variant}")
            outcomes = (solve(*benchmark.poor_guess(seed)) for seed in seeds)
            solved = np.array([(o.iterations, o.cost) for o in outcomes if o.converged])
            iterations, cost = np.median(solved, axis=0).tolist() if len(solved) else (None, None)
            limits = np.arange(1, _MAX_ITERATIONS + 1)
            within = (solved.reshape(-1, 2)[:, :1] <= limits).sum(axis=0)
            panel.semilogx(limits, 100 * within / count, label=variant)
            row = {"problem": name, "solver": variant, "runs": count, "solved": len(solved)}
            table.append({**row, "median_iterations": iterations, "median_cost": cost})
        panel.set(title=name, xlabel="iterations")
    panels[0].set_ylabel("guesses solved (%)")
    panels[0].legend()
    return table


def _solvers(benchmark: Benchmark) -> dict[str, Callable[[Array, Array], Result | Outcome]]:
    ours = {
        variant: partial(Solver(benchmark.problem, variant_options(variant)).solve, benchmark.start)
        for variant in VARIANTS
    }
    return {**ours, "IPOPT": nlp_solver(benchmark, "ipopt", _IPOPT_TOLERANCE, _MAX_ITERATIONS)}
