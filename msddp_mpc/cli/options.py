"""Options that several commands share."""

import argparse
import itertools
import logging
import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.files import suggest
from msddp_mpc.locations import local_path
from msddp_mpc.robot import Robot, load_robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.config_files import ConfigFile, read_config_file
from msddp_mpc.settings.keys import VARIANTS
from msddp_mpc.settings.sources import load_config, split_assignment
from msddp_mpc.sim.scenarios.scenario import Scenario, built_in_scenarios, load_scenario
from msddp_mpc.sim.scenarios.world import built_in_scenes

if TYPE_CHECKING:
    from msddp_mpc.bags.reader import Bag
    from msddp_mpc.mpc import Task

DEFAULT_ROBOT = "mini_cheetah"
ROBOT_HELP = f"a URDF or robot file (default: {DEFAULT_ROBOT})"
VARIANT_HELP = f"{', '.join(VARIANTS)}, or your own YAML file"


def bounded(kind: type, low: float, high: float) -> Callable[[str], float]:
    """An argparse type for an int or a float within limits."""

    def parse(text: str) -> float:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} should be {noun} from {low} to {high}")

    return parse


def add_repeatable(parser: argparse.ArgumentParser, option: str, metavar: str, text: str) -> None:
    """An option whose values are collected in a list."""
    parser.add_argument(option, metavar=metavar, action="append", default=[], help=text)


def add_controller_arguments(parser: argparse.ArgumentParser) -> None:
    """--variant, --config, --set and --robot."""
    add = parser.add_argument
    add("--variant", metavar="NAME", help=VARIANT_HELP)
    add("--config", metavar="FILE", help="YAML file of parameters, plain or in ROS's form")
    add_repeatable(parser, "--set", "KEY=VALUE", "one parameter; repeatable")
    add("--robot", metavar="NAME_OR_URDF", help=ROBOT_HELP)


def add_task_arguments(parser: argparse.ArgumentParser) -> None:
    add, tasks = parser.add_argument, "arm, quadrotor, acrobot, module:NAME or file.py:NAME"
    add("--task", metavar="NAME", help=f"in place of a quadruped: {tasks}")
    add(
        "--tool",
        metavar="LINK",
        help="with --task arm and --robot, the link that goes to the target",
    )


def add_seed_argument(parser: argparse.ArgumentParser) -> None:
    seed = bounded(int, 0, 2**32 - 1)
    parser.add_argument("--seed", metavar="N", type=seed, default=0, help="of noise and pushes")


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def add_scenario_arguments(parser: argparse.ArgumentParser, record: bool = True) -> None:
    """The scenario and the options of controller and simulator; with `record`, of one run."""
    names = ", ".join(built_in_scenarios())
    text = f"a YAML file, or one of {names}"
    parser.add_argument("scenario", metavar="SCENARIO", nargs="?" if record else None, help=text)
    add_controller_arguments(parser)
    parser.add_argument("--plant", metavar="FILE", help="simulate this MJCF in place of our model")
    scenes = ", ".join(built_in_scenes())
    parser.add_argument("--scene", metavar="FILE", help=f"walk in this MJCF's scenery, or {scenes}")
    add_seed_argument(parser)
    parser.set_defaults(seed=None)
    add_json_argument(parser)
    if record:
        add_task_arguments(parser)
        parser.add_argument("--record", metavar="DIR", help="write a rosbag2 into this new folder")
        parser.add_argument("--video", metavar="FILE", help="render into a new .gif or .mp4")
        parser.add_argument("--endless", action="store_true", help="go on after the scenario's end")


def add_bag_arguments(parser: argparse.ArgumentParser) -> None:
    """The bag, and where its topics are."""
    add = parser.add_argument
    add("bag", metavar="BAG", help="a rosbag2 folder, or its .mcap or .db3 file")
    add("--namespace", metavar="NAME", help="the robot's namespace, if the bag has several")
    remap_help = "read a topic under another name, such as odom:=/ekf/odometry; repeatable"
    add_repeatable(parser, "--remap", "OURS:=THEIRS", remap_help)


def load_controller(args: argparse.Namespace) -> tuple[Robot, Config]:
    """Load the robot and configuration that the options of `add_controller_arguments` name.

    `args.config` becomes the file's content, and what that says fills the options left out.
    """
    args.config = content = ConfigFile() if args.config is None else read_config_file(args.config)
    if args.robot is None:
        args.robot = content.robot or DEFAULT_ROBOT
    robot = load_robot(args.robot)
    config = load_config(args.variant, content, args.set, robot)
    for note in robot.notes:
        logging.getLogger(__name__).warning("%s: %s", robot.name, note)
    return robot, config


def load_inputs(args: argparse.Namespace) -> tuple[Scenario, Robot, Config]:
    """Load the scenario, robot and configuration that the command line names; check --record."""
    if args.scenario is None or getattr(args, "tool", None):
        raise InputError(
            "--tool needs --task arm"
            if args.scenario
            else "required: SCENARIO, unless there is a --task"
        )
    scenario, (robot, config) = load_scenario(args.scenario), load_controller(args)
    simulator = args.config.of_node("mujoco_bridge")
    args.plant = args.plant or simulator.get("plant") or None
    is_endless = getattr(args, "endless", False) or simulator.get("endless", False)
    scenario = scenario.changed(args.scene or simulator.get("scene"), is_endless)
    if args.seed is None:
        args.seed = simulator.get("seed", 0)
    check_new_recording(args)
    return scenario, robot, config


def named_task(args: argparse.Namespace) -> "Task | None":
    """The task that the options name beside a bag. A bare `--task arm` is the bag's own arm."""
    from msddp_mpc.tasks.catalog import load_task  # slow to import

    if args.robot or args.tool or args.task not in (None, "arm"):
        return load_task(args.task or "arm", args.robot, args.tool)
    return None


def check_new_recording(args: argparse.Namespace) -> None:
    if getattr(args, "record", None) is not None:
        from msddp_mpc.bags.writer import check_new  # rosbags is slow to import

        check_new(args.record)


def check_recording(args: argparse.Namespace) -> None:
    """After a run: raise SetupError if the bag of `--record` was not completed."""
    if args.record is not None and not (local_path(args.record) / "metadata.yaml").exists():
        raise SetupError(f"the recording in {args.record} ended early; what it holds replays")


def load_bag(args: argparse.Namespace) -> "Bag":
    """Read the bag that the options of `add_bag_arguments` name."""
    from msddp_mpc.bags.reader import read_bag  # rosbags is slow to import

    remaps = dict(split_assignment(remap, "--remap") for remap in args.remap)
    bag = read_bag(args.bag, remaps, args.namespace)
    if (args.task or args.tool) and not bag.is_of_task:
        raise InputError(f"{args.bag}: it is a quadruped's bag, so leave out --task and --tool")
    if bag.damage:
        logging.getLogger(__name__).warning(bag.damage)
    return bag


def chosen(kind: str, names: Sequence[str], known: Collection[str]) -> list[str]:
    """The names, each once, or all that are known if none is given. An unknown one is refused."""
    for name in names:
        if name not in known:
            raise InputError(f"unknown {kind} {name!r}; {suggest(name, known)}")
    return list(dict.fromkeys(names or known))


def picture_path(name: str) -> Path:
    """Check where a plot will go, before the work that it shows."""
    path = local_path(name)
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{name}: a plot's name should end in .png, .pdf or .svg")
    if path.is_dir() or not os.access(path.absolute().parent, os.W_OK):
        raise InputError(f"{name}: cannot write there; check that its folder exists")
    return path


def unused_name(stem: str, suffix: str) -> str:
    """A file name that is not taken, numbered if need be."""
    names = (f"{stem}{f'-{n}' if n > 1 else ''}{suffix}" for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))
