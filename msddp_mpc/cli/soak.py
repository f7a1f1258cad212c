"""Simulate random commands, gait changes and pushes for a long time. Exit code 1 if the robot
falls, or if memory grows by 5 MB after the first minute."""

import argparse
from dataclasses import asdict

from msddp_mpc.cli import options
from msddp_mpc.cli.summary import print_figures, print_json, progress_bar
from msddp_mpc.sim.scenarios.scenario import MAX_DURATION_S
from msddp_mpc.sim.soak import random_scenario, soak

_RECENT_S = 6.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        type=options.bounded(float, 1, MAX_DURATION_S),
        default=3600.0,
        help="simulated time (default: 3600)",
    )
    options.add_controller_arguments(parser)
    options.add_seed_argument(parser)
    options.add_json_argument(parser)


def main(args: argparse.Namespace) -> int:
    robot, config = options.load_controller(args)
    scenario = random_scenario(robot, args.duration, args.seed)
    with progress_bar() as bar:
        task = bar.add_task("simulating", total=args.duration)
        report = soak(scenario, robot, config, args.seed, lambda t: bar.update(task, completed=t))
    events = [command.model_dump(exclude_none=True) for command in scenario.commands]
    commands = sum(event["time"] <= report.duration_s for event in events)
    events += [asdict(kick) for kick in scenario.kicks(args.seed)]
    events = sorted((e for e in events if e["time"] <= report.duration_s), key=lambda e: e["time"])
    figures = {**asdict(report), "commands": commands, "pushes": len(events) - commands}
    fell = report.fell_at is not None
    recent = [event for event in events if fell and event["time"] > report.duration_s - _RECENT_S]
    if args.json:
        print_json({"success": report.success, "fell": fell, **figures, "before_fall": recent})
    else:
        print_figures(figures)
        for event in recent:
            print_figures({"before the fall": event})
        print("success" if report.success else "FAILED: " + ("fell" if fell else "memory grew"))
    return 0 if report.success else 1
