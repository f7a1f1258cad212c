"""Find the largest value at which a scenario succeeds often enough. The values are tried from the
last to the first, and each is given up as soon as it has failed too often. Exit code 1 if none
holds."""

import argparse
import math
from contextlib import closing

from rich.progress import Progress

from msddp_mpc.cli import options, varying
from msddp_mpc.cli.summary import print_json, progress_bar
from msddp_mpc.errors import InputError
from msddp_mpc.settings.sources import split_assignment
from msddp_mpc.sim.measures.metrics import Report
from msddp_mpc.sim.sweep import Runner, Setup


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario_arguments(parser, record=False)
    add = parser.add_argument
    add("--vary", metavar="KEY=VALUES", required=True, help=f"{varying.VARY_HELP}, easiest first")
    tie_help = "set another key to this multiple of the varied value; repeatable"
    options.add_repeatable(parser, "--tie", "KEY=FACTOR", tie_help)
    add(
        "--percent",
        metavar="P",
        type=options.bounded(float, 1, 100),
        default=95.0,
        help="share of the runs that must succeed (default: 95)",
    )
    varying.add_run_arguments(parser, runs=100)


def main(args: argparse.Namespace) -> int:
    key, values = varying.parse_axis(args.vary)
    grid = [{key: value, **dict(_tied(tie, value) for tie in args.tie)} for value in values[::-1]]
    base = Setup(*options.load_inputs(args), args.plant)
    setups = [base.varied(each) for each in grid]
    needed = math.ceil(args.runs * args.percent / 100 - 1e-9)
    seeds = range(args.seed, args.seed + args.runs)
    levels, largest = [], None
    with Runner(args.jobs) as runner, progress_bar() as bar:
        for each, setup in zip(grid, setups, strict=True):
            reports = _until_lost(runner, setup, seeds, needed, bar, str(each[key]))
            levels.append(varying.tally(each, reports))
            if levels[-1]["successes"] >= needed:
                largest = each[key]
                break
    if args.json:
        print_json({"key": key, "largest": largest, "needed": needed, "levels": levels})
    else:
        varying.print_levels(levels)
        found = f"no value of {key}" if largest is None else f"{key}={largest}"
        more = "; it is the last value given, so try more" if largest == values[-1] else ""
        print(f"\n{found} holds in at least {needed} of {args.runs} runs{more}")
    return 1 if largest is None else 0


def _tied(tie: str, value: float) -> tuple[str, float]:
    key, factor = split_assignment(tie, "--tie")
    try:
        return key, round(float(factor) * value, 10)
    except (TypeError, ValueError):
        raise InputError(f"--tie {tie}: the factor and the varied values must be numbers") from None


def _until_lost(
    runner: Runner, setup: Setup, seeds: range, needed: int, bar: Progress, name: str
) -> list[Report]:
    task = bar.add_task(name, total=len(seeds))
    done, failures = [], 0
    with closing(runner.reports((setup, seed) for seed in seeds)) as reports:
        for report in reports:
            done.append(report)
            bar.advance(task)
            failures += not report.success
            if failures > len(seeds) - needed:
                break
    bar.remove_task(task)
    return done
