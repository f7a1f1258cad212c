"""Solve one of the paper's problems from its straight-line guess, and show the iterations."""

import argparse
from pathlib import Path
from time import perf_counter

import numpy as np

from msddp_mpc.cli import options
from msddp_mpc.cli.summary import print_figures, print_json, print_table
from msddp_mpc.problems.benchmark import STEP_S, Benchmark
from msddp_mpc.problems.catalog import PROBLEMS, load_problem
from msddp_mpc.solver import Result, Solver
from msddp_mpc.studies.variants import variant_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help=", ".join(PROBLEMS))
    add("--variant", metavar="NAME", default="ms_ddp", help=options.VARIANT_HELP)
    options.add_repeatable(parser, "--set", "solver.KEY=VALUE", "repeatable")
    add("--plot", metavar="FILE", help="draw the solution and the iterations")
    options.add_json_argument(parser)


def main(args: argparse.Namespace) -> int:
    (name,) = options.chosen("problem", [args.problem], PROBLEMS)
    chosen = variant_options(args.variant, args.set)
    picture = None if args.plot is None else options.picture_path(args.plot)
    benchmark = load_problem(name)
    solver = Solver(benchmark.problem, chosen)
    started = perf_counter()
    result = solver.solve(benchmark.start, *benchmark.straight_line_guess())
    figures = {
        "time_ms": 1e3 * (perf_counter() - started),
        "status": result.status,
        "iterations": result.iterations,
        "second_order_iterations": sum(it.order == 2 for it in result.history),
        "cost": result.cost,
        "defect": result.defect,
    }
    if args.json:
        history = [it._asdict() for it in result.history]
        print_json(figures | {"converged": result.converged, "history": history})
    else:
        rows = [(i, f"{it.cost:.10g}", *it[1:]) for i, it in enumerate(result.history, 1)]
        print_table(("iteration", "cost", "defect", "step", "regularisation", "order"), rows)
        print_figures(figures | {"cost": f"{result.cost:.10g}"})
    if picture:
        _plot(benchmark, result, f"{name}: {result.status}", picture)
    return 0 if result.converged else 1


def _plot(benchmark: Benchmark, result: Result, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7), layout="constrained")
    figure.suptitle(title)
    (states, controls), (cost, defect) = figure.subplots(2, 2)
    times = STEP_S * np.arange(len(result.xs))
    for panel, values, names, label in (
        (states, result.xs, benchmark.state_names, "state (SI)"),
        (controls, result.us, benchmark.control_names, "control (SI)"),
    ):
        for i, name in enumerate(names):
            panel.plot(times[: len(values)], values[:, i], "-" if i < 10 else "--", label=name)
        panel.set(xlabel="time (s)", ylabel=label)
        panel.legend(fontsize=7, ncols=2)
    counts = np.arange(1, result.iterations + 1)
    cost.plot(counts, [it.cost for it in result.history], ".-")
    cost.set(xlabel="iteration", ylabel="cost")
    defect.plot(counts, [it.defect for it in result.history], ".-")
    defect.set(xlabel="iteration", ylabel="defect")
    figure.savefig(path, dpi=100)
