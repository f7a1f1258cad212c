"""Listen to a passive robot's sensors, and say what would make it fall. Nothing is commanded."""

import argparse
import importlib
import sys
from collections.abc import Iterator

from msddp_mpc.cli import options, summary
from msddp_mpc.errors import InputError
from msddp_mpc.robot import Robot, load_robot
from msddp_mpc.ros.checkup import guide
from msddp_mpc.ros.checkup.findings import Finding
from msddp_mpc.ros.support import check_ros
from msddp_mpc.settings.sources import split_assignment

_TOPICS = ("joint_states", "imu/data")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--robot", metavar="NAME_OR_URDF", default=options.DEFAULT_ROBOT, help="as for the nodes")
    add("--namespace", metavar="NAME", default="", help="of the robot's topics")
    remap_help = f"listen to another topic for {' or '.join(_TOPICS)}"
    options.add_repeatable(parser, "--remap", "OURS:=THEIRS", remap_help)
    seconds = options.bounded(float, 0.5, 600)
    add("--duration", metavar="S", type=seconds, default=3.0, help="to listen for (default: 3)")
    add("--guide", action="store_true", help="then have each joint and the trunk moved by hand")
    options.add_json_argument(parser)


def main(args: argparse.Namespace) -> int:
    robot, findings = load_robot(args.robot), []
    for finding in _findings(args, robot):
        findings.append(finding)
        if not args.json:
            print(f"{finding.level:8}{finding.subject}: {finding.text}", flush=True)
    faults = sum(finding.level == "fault" for finding in findings)
    if args.json:
        summary.print_json({"ok": not faults, "findings": [each._asdict() for each in findings]})
    elif faults:
        print(f"{faults} to mend before the robot stands up")
    else:
        print("no fault found" + ("" if args.guide else "; --guide also tests order and signs"))
    return int(faults > 0)


def _findings(args: argparse.Namespace, robot: Robot) -> Iterator[Finding]:
    remaps = dict(split_assignment(remap, "--remap") for remap in args.remap)
    for name in remaps.keys() - _TOPICS:
        raise InputError(f"--remap names {name!r}: should be {' or '.join(_TOPICS)}")
    check_ros()
    importlib.import_module("msddp_mpc.msg")  # or says that ROS is missing
    from msddp_mpc.ros.checkup.listener import listening

    with listening(robot, args.namespace, remaps) as listener:
        yield from listener.findings(args.duration)
        if args.guide and listener.hears_both:
            yield from guide.of_joints(robot, listener.joints.follow(), _ask)
            yield guide.of_imu(robot, listener.imu.follow(), _ask)


def _ask(text: str) -> None:
    print(f">>> {text}", file=sys.stderr, flush=True)
