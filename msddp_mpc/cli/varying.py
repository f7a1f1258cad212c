"""What `sweep`, `envelope` and `compare` share: --vary, and the tally of a level."""

import argparse
import math
import os
import re
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from msddp_mpc.cli import options
from msddp_mpc.cli.summary import print_table
from msddp_mpc.errors import InputError
from msddp_mpc.files import parse_yaml
from msddp_mpc.settings.sources import split_assignment
from msddp_mpc.sim.measures.metrics import Report
from msddp_mpc.sim.sweep import wilson_interval

MAX_LEVELS = 10_000

VARY_HELP = (
    "KEY is variant, a parameter, or a path into the scenario such as world.friction, "
    "pushes.speed or commands.1.vx; VALUES is a,b,c or FIRST:LAST:STEP"
)

Level = dict[str, Any]


def add_run_arguments(parser: argparse.ArgumentParser, runs: int) -> None:
    """--runs and --jobs."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for option, most, default, text in (
        ("--runs", 10**6, runs, "seeds for each level, counted up from --seed"),
        ("--jobs", 1024, cores or 1, "processes"),
    ):
        count = options.bounded(int, 1, most)
        parser.add_argument(
            option, metavar="N", type=count, default=default, help=f"{text} (default: {default})"
        )


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """The key and values of one --vary."""
    key, values = split_assignment(text, "--vary")
    source = f"--vary {key}"
    if ":" not in values:
        listed = parse_yaml(f"[{values}]", source)
        if not listed:
            raise InputError(f"{source}: give values, as a,b,c or FIRST:LAST:STEP")
        return key, listed
    bounds = [parse_yaml(part, source) for part in values.split(":")]
    numbers = all(type(bound) in (int, float) and math.isfinite(bound) for bound in bounds)
    if len(bounds) != 3 or not numbers or not bounds[2]:
        raise InputError(
            f"{source}: {values!r} should be FIRST:LAST:STEP, with a step other than 0"
        )
    first, last, size = bounds
    steps = abs((last - first) / size) + 1e-9
    if steps >= MAX_LEVELS:
        raise InputError(f"{source}: {values!r} is more than the limit of {MAX_LEVELS} values")
    step = abs(size) if last >= first else -abs(size)
    return key, [round(first + index * step, 10) for index in range(int(steps) + 1)]


def label(values: Mapping[str, Any]) -> str:
    """A legend's text for these values, with dollar signs escaped for Matplotlib."""
    parts = [str(value) if key == "variant" else f"{key}={value}" for key, value in values.items()]
    return ", ".join(parts).replace("$", r"\$")


def tally(values: Mapping[str, Any], reports: Sequence[Report]) -> Level:
    """Summarise the runs of one level, which is one combination of the varied values."""
    successes = sum(report.success for report in reports)
    medians = [ms for report in reports if (ms := report.mpc_cycle_ms["median"]) is not None]
    return {
        "values": dict(values),
        "runs": len(reports),
        "successes": successes,
        "success_rate": successes / len(reports),
        "interval_95": wilson_interval(successes, len(reports)),
        "falls": sum(report.fell for report in reports),
        "failed_solves": sum(report.failed_solves for report in reports),
        "median_cycle_ms": statistics.median(medians) if medians else None,
        "failures": {report.seed: report.failures for report in reports if not report.success},
    }


def print_levels(levels: Sequence[Level]) -> None:
    """Print a table with a row for each level."""
    headers = ("success", "falls", "failed solves", "cycle (ms)", "commonest failure, for example")
    rows = [
        (
            *map(str, level["values"].values()),
            f"{level['successes']}/{level['runs']}",
            *(level[key] for key in ("falls", "failed_solves", "median_cycle_ms")),
            _commonest(level["failures"]),
        )
        for level in levels
    ]
    print_table((*levels[0]["values"], *headers), rows)


def _commonest(failures: Mapping[int, list[str]]) -> str | None:
    kinds = {seed: re.sub(r"[-\d.]+", "", reasons[0]) for seed, reasons in failures.items()}
    counts = Counter(kinds.values())
    seed = max(kinds, key=lambda seed: counts[kinds[seed]], default=None)
    return None if seed is None else f"seed {seed}: {failures[seed][0]}"
