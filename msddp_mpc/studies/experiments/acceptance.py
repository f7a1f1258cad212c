"""The acrobot under FiLQR's model of the expected change, and under the exact one."""

from typing import Any

import numpy as np

from msddp_mpc.problems.benchmark import Benchmark
from msddp_mpc.problems.catalog import load_problem
from msddp_mpc.solver import Options, Solver
from msddp_mpc.solver.descent import Descent
from msddp_mpc.solver.kernel.workspace import Workspace
from msddp_mpc.studies.experiments.study import Study, Table
from msddp_mpc.studies.variants import variant_options

_ITERATIONS_BEFORE = 18  # few enough to leave gaps, without which the two models agree
_LONGEST_STEP = 0.25


def run(study: Study) -> Table:
    """Cost and defect by iteration, and expected against actual change along one step."""
    benchmark = load_problem("acrobot")
    variants = {
        "FiLQR": variant_options("filqr"),
        "FiLQR, exact": variant_options("filqr", ["solver.expected_change=exact"]),
        "MS-iLQR": variant_options("ms_ilqr"),
    }
    study.figure.set_size_inches(9, 6)
    (cost, defect), changes = study.figure.subplots(2, 2)
    table: Table = []
    for name in study.track(list(variants), "variants"):
        solver = Solver(benchmark.problem, variants[name])
        result = solver.solve(benchmark.start, *benchmark.straight_line_guess())
        costs = np.array([it.cost for it in result.history])
        counts = np.arange(1, len(costs) + 1)
        cost.loglog(counts, costs, label=name)
        defect.semilogx(counts, [it.defect for it in result.history])
        unsettled = np.flatnonzero(abs(costs - result.cost) > 0.01 * result.cost)
        settled = int(unsettled.max(initial=-1)) + 2 if result.converged else None
        figures = {key: getattr(result, key) for key in ("status", "iterations", "cost", "defect")}
        table.append({"variant": name, **figures, "within_1%_from": settled})
    cost.set(xlabel="iteration", ylabel="cost")
    cost.legend()
    defect.set(xlabel="iteration", ylabel="defect")
    _draw_models(changes, benchmark, variants["FiLQR, exact"], variants["FiLQR"])
    return table


def _draw_models(panels: Any, benchmark: Benchmark, exact: Options, approximate: Options) -> None:
    work = Workspace(benchmark.problem)
    work.xs[:], work.us[:] = benchmark.straight_line_guess()
    descent, other = Descent(work, exact), Descent(work, approximate)
    descent.start(benchmark.start)
    for _ in range(_ITERATIONS_BEFORE):
        descent.iterate(exact.cost_tolerance)
    descent.find_direction()
    steps, rows = np.linspace(0, _LONGEST_STEP, 41), []
    for step in steps:
        work.try_nonlinear_step(step)
        expected = [each.line_search.expected_change(step) for each in (descent, other)]
        rows.append([work.trial.cost - work.nominal.cost, *expected])
    actual, *models = np.transpose(rows)
    for panel, model, label in zip(panels, models, ("exact model", "FiLQR's model"), strict=True):
        panel.plot(steps, actual, "k", label="actual")
        panel.plot(steps, model, "C3--", label=label)
        panel.set(xlabel="step size", ylabel=f"change of cost, iteration {_ITERATIONS_BEFORE + 1}")
        panel.legend()
