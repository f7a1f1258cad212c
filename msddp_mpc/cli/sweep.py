"""Run a scenario with many seeds, for every combination of the varied values, and count the
successes. Every level gets the same seeds."""

import argparse
import itertools
import math
from pathlib import Path
from typing import Any

from msddp_mpc.cli import options, varying
from msddp_mpc.cli.summary import print_json, progress_bar
from msddp_mpc.errors import InputError
from msddp_mpc.sim.sweep import Runner, Setup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario_arguments(parser, record=False)
    options.add_repeatable(parser, "--vary", "KEY=VALUES", varying.VARY_HELP)
    varying.add_run_arguments(parser, runs=20)
    plot_help = "draw the success rate over the first varied number"
    parser.add_argument("--plot", metavar="FILE", help=plot_help)


def main(args: argparse.Namespace) -> int:
    axes = dict(map(varying.parse_axis, args.vary))
    if len(axes) < len(args.vary):
        raise InputError("--vary names a key twice; list all its values at once")
    if math.prod(map(len, axes.values())) > varying.MAX_LEVELS:
        raise InputError(f"--vary gives more than the limit of {varying.MAX_LEVELS} combinations")
    picture = None if args.plot is None else options.picture_path(args.plot)
    base = Setup(*options.load_inputs(args), args.plant)
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    setups = [base.varied(values) for values in grid]
    trials = itertools.product(setups, range(args.seed, args.seed + args.runs))
    with Runner(args.jobs) as runner, progress_bar() as bar:
        reports = iter(bar.track(runner.reports(trials), len(grid) * args.runs))
        levels = [varying.tally(each, list(itertools.islice(reports, args.runs))) for each in grid]
    if args.json:
        print_json({"levels": levels})
    else:
        varying.print_levels(levels)
    if picture is not None:
        _plot(levels, axes, Path(args.scenario).stem, picture)
    return 0


def _plot(levels: list[varying.Level], axes: dict[str, list[Any]], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    numeric = [key for key, values in axes.items() if {type(v) for v in values} <= {int, float}]
    across = next(iter([*numeric, *axes]), "")
    curves: dict[str, list[varying.Level]] = {}
    for level in levels:
        others = {key: value for key, value in level["values"].items() if key != across}
        curves.setdefault(varying.label(others), []).append(level)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    plot = figure.subplots()
    for (name, curve), marker in zip(curves.items(), itertools.cycle("os^vD")):
        if numeric:
            curve.sort(key=lambda level: level["values"][across])
        xs = [(float if numeric else str)(level["values"].get(across, "")) for level in curve]
        rates = [100 * level["success_rate"] for level in curve]
        low, high = ([100 * level["interval_95"][side] for level in curve] for side in (0, 1))
        (line,) = plot.plot(xs, rates, marker + "-" * bool(numeric), label=name, fillstyle="none")
        band = plot.fill_between if numeric and len(xs) > 1 else plot.vlines
        band(xs, low, high, color=line.get_color(), alpha=0.15, linewidth=4 * (band == plot.vlines))
    plot.set(xlabel=across, ylabel="success (%), with 95% interval", ylim=(-3, 103))
    plot.set_title(f"{title}: {levels[0]['runs']} runs a point", parse_math=False)
    plot.grid(alpha=0.3)
    if len(curves) > 1:
        plot.legend()
    figure.savefig(path, dpi=120)
