"""Feed a recording through the controller, and compare its policies and commands with the
recorded ones. Exit code 0 if they agree, 1 if not. --variant, --config, --set and --robot ask what
another tuning would have done."""

import argparse
import logging
from collections.abc import Iterable, Iterator
from dataclasses import asdict

from msddp_mpc.bags.calls import Call
from msddp_mpc.bags.comparison import TOLERANCE, Comparison
from msddp_mpc.bags.reader import Bag
from msddp_mpc.bags.replay import replay
from msddp_mpc.bags.task_replay import replay_task
from msddp_mpc.cli import options
from msddp_mpc.cli.summary import print_json, print_table, progress_bar
from msddp_mpc.robot import load_robot
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.settings.sources import layers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag_arguments(parser)
    options.add_controller_arguments(parser)
    options.add_task_arguments(parser)
    options.add_json_argument(parser)
    parser.add_argument(
        "--tolerance",
        metavar="SHARE",
        type=options.bounded(float, 0, 1000),
        default=TOLERANCE,
        help="allowed difference, as a share of a field's largest value (default: %(default)g)",
    )


def main(args: argparse.Namespace) -> int:
    bag = options.load_bag(args)
    comparison = _of_task(args, bag) if bag.is_of_task else _of_quadruped(args, bag)
    for warning in comparison.warnings:
        logging.getLogger(__name__).warning(warning)
    if bag.damage:
        comparison.warnings.insert(0, bag.damage)
    agrees = comparison.first_difference is None
    if args.json:
        print_json({"agrees": agrees, **asdict(comparison)})
    else:
        _print(comparison)
    return 0 if agrees else 1


def _of_task(args: argparse.Namespace, bag: Bag) -> Comparison:
    changes = layers(args.variant, args.config, args.set, schema=TaskConfig)
    return replay_task(bag, options.named_task(args), changes, args.tolerance)


def _of_quadruped(args: argparse.Namespace, bag: Bag) -> Comparison:
    robot = None if args.robot is None else load_robot(args.robot)
    changes = layers(args.variant, args.config, args.set, robot)
    messages = sum(map(len, bag.values()))
    with progress_bar() as bar:

        def follow(node: str, calls: Iterable[Call]) -> Iterator[Call]:
            task = bar.add_task(node, total=messages)
            for call in calls:
                bar.update(task, completed=call.place)
                yield call

        return replay(bag, changes, robot, args.tolerance, follow)


def _print(comparison: Comparison) -> None:
    first = comparison.first_difference
    if first is not None:
        changed = [(name, size) for name, size in comparison.largest.items() if size]
        print_table(("field", "largest difference"), changed)
        print()
    for topic, count in comparison.compared.items():
        print(f"{topic}: {count} compared, {comparison.differing[topic]} differ")
    if first is None:
        print("the replay agrees with the recording")
    else:
        old, new = (
            v if isinstance(v, str) else f"{v:.6g}" for v in (first.recorded, first.replayed)
        )
        print(
            f"first difference at {first.time:.3f} s, in {first.topic}.{first.field}: "
            f"recorded {old}, replayed {new}"
        )
