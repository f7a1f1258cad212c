"""Run one scenario and seed under several variants or values. Plot cost and defect for each MPC
cycle, and the roll motion before and after the solve in the cycle where they part."""

import argparse
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from msddp_mpc.basics import Array
from msddp_mpc.cli import options, varying
from msddp_mpc.cli.summary import print_json, print_table, progress_bar
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.signals import BodyState
from msddp_mpc.sim.loop import Result, Simulation, run
from msddp_mpc.sim.measures.trace import Cycles
from msddp_mpc.sim.sweep import Setup

MAX_RUNS = 10
DIVERGED = 10.0  # times the cost of the best other run
COLD_START_S = 0.2  # the first solves have no warm start, and say nothing of the rest

_ROLLING = [0, 6]  # roll and roll rate in a plan's state


@dataclass(frozen=True)
class _Run:
    values: dict[str, object]
    result: Result
    plans: list[Array]  # for each cycle, rows of time and _ROLLING before and after solving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario_arguments(parser, record=False)
    add = parser.add_argument
    default = "variant=ms_ddp,ss_ddp"
    add("--vary", metavar="KEY=VALUES", default=default, help=f"as in sweep (default: {default})")
    add("--plot", metavar="FILE", help="a .png, .pdf or .svg (default: compare.png)")
    time = options.bounded(float, 0, 1e6)
    add("--time", metavar="SECONDS", type=time, help="show the plans of this cycle instead")


def main(args: argparse.Namespace) -> int:
    key, values = varying.parse_axis(args.vary)
    if not 2 <= len(values) <= MAX_RUNS:
        raise InputError(f"--vary {key} has {len(values)} values; give 2 to {MAX_RUNS}")
    path = options.picture_path(args.plot or options.unused_name("compare", ".png"))
    base = Setup(*options.load_inputs(args), args.plant)
    setups = [({key: value}, base.varied({key: value})) for value in values]
    with progress_bar() as bar:
        runs = [_simulate(each, setup, args.seed) for each, setup in bar.track(setups)]
    kicks = [kick.time for kick in setups[0][1].scenario.kicks(args.seed)]
    time, diverged = parting_time([each.result.trace.cycles for each in runs])
    figure = _draw(runs, time if args.time is None else args.time, kicks)
    figure.suptitle(f"{Path(args.scenario).stem}, seed {args.seed}", parse_math=False)
    figure.savefig(path, dpi=110)
    if args.json:
        reports = [{"values": each.values, **each.result.report.as_dict()} for each in runs]
        print_json({"runs": reports, "diverged_at": time if diverged else None, "plot": str(path)})
    else:
        headers = (key, "largest cost", "largest defect", "failed solves", "outcome")
        print_table(headers, map(_row, runs))
        print(f"\ndivergence at {time:.2f} s" if diverged else "\nno divergence", path, sep="\n")
    return 0


def _simulate(values: dict[str, object], setup: Setup, seed: int) -> _Run:
    plans, guesses = [], list[Any]()

    def keep_plan(simulation: Simulation, _: BodyState) -> None:
        if simulation.controller.cycle_s is not None:
            plans.append(
                np.column_stack(
                    [planner.times(), guesses[-1], planner.solver.xs[: len(guesses[-1]), _ROLLING]]
                )
            )

    simulation = setup.simulation(seed)
    planner = simulation.controller.parts.mpc.planner
    planner.watch_guesses(lambda xs: guesses.append(xs[:, _ROLLING]))
    return _Run(values, run(simulation, [keep_plan], stop_at_fall=True), plans)


def parting_time(runs: list[Cycles]) -> tuple[float, bool]:
    """The first cycle in which a run fails or diverges, or else that of the widest cost ratio."""
    times = min((cycles.time for cycles in runs), key=lambda times: times[-1])
    times = times[times >= min(COLD_START_S, times[-1])]
    costs = np.array([np.interp(times, cycles.time, cycles.cost) for cycles in runs])
    # The barriers can make a cost negative, and standing still makes it tiny.
    floor = max(np.median(np.abs(np.nan_to_num(costs))), 1e-9)
    costs = np.maximum(costs, floor)
    ratios = np.nan_to_num(costs.max(axis=0) / costs.min(axis=0), nan=math.inf)
    diverged = ratios > DIVERGED
    return float(times[diverged.argmax() if diverged.any() else ratios.argmax()]), any(diverged)


def _row(each: _Run) -> tuple[object, ...]:
    report, cycles = each.result.report, each.result.trace.cycles
    largest = (float(np.fmax.reduce(values)) for values in (cycles.cost, cycles.defect))
    outcome = "; ".join(report.failures) or "success"
    return *map(str, each.values.values()), *largest, report.failed_solves, outcome


def _draw(runs: list[_Run], time: float, kicks: list[float]) -> Figure:
    figure = Figure(figsize=(15, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharex="col")
    (cost, defect), before, after = panels.T
    for index, each in enumerate(runs):
        cycles, style = each.result.trace.cycles, f"C{index}" + ("-", "--", "-.")[index % 3]
        cost.plot(cycles.time, cycles.cost, style, linewidth=1, label=varying.label(each.values))
        defect.plot(cycles.time, cycles.defect, style, linewidth=1)
        for failed in cycles.time[np.isnan(cycles.cost)]:
            cost.plot(failed, 0.97, f"C{index}x", transform=cost.get_xaxis_transform())
        plan = each.plans[np.abs(cycles.time - time).argmin()]
        for panel, values in zip((*before, *after), plan.T[1:], strict=True):
            panel.plot(plan[:, 0] - plan[0, 0], values, style)
    for panel in (cost, defect):
        for jump in runs[0].result.report.jumps:
            if jump.takeoff is not None:
                panel.axvspan(jump.takeoff, jump.takeoff + jump.flight_s, color="0.88")
        for kick in kicks:
            panel.axvline(kick, color="0.4", linestyle=":")
    cost.set_yscale("symlog", linthresh=1.0)
    cost.set(ylabel="cost", title="Each cycle (grey: flight, dotted: push, x: failed solve)")
    cost.set_ylim(bottom=min(0.0, cost.dataLim.ymin))
    cost.legend()
    defect.set(xlabel="time (s)", ylabel="defect")
    for (roll, roll_rate), title in ((before, "Warm start's roll-out"), (after, "Solved plan")):
        roll.set(ylabel="roll (rad)", title=f"{title} at {time:.2f} s")
        roll_rate.set(xlabel="time along the horizon (s)", ylabel="roll rate (rad/s)")
    for panel in figure.axes:
        panel.grid(alpha=0.3)
    return figure
