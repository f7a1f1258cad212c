"""Draw a recording: tracking, contacts, torques, and the MPC's cost, defect and cycle time."""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from msddp_mpc.bags.reader import Topic
from msddp_mpc.basics import Array
from msddp_mpc.cli import options
from msddp_mpc.cli.plot_task import draw_task
from msddp_mpc.errors import InputError
from msddp_mpc.messages.convert import read_velocity
from msddp_mpc.messages.policy import read_statistics
from msddp_mpc.messages.raw import CommandReader, raw_body
from msddp_mpc.robot import LEGS
from msddp_mpc.sim.measures.trace import BODY_WIDTH, Motion, Rows, body_columns, body_row

_VELOCITIES = ("vx (m/s)", "vy (m/s)", "yaw rate (rad/s)")
_JOINTS = ("abduction", "hip", "knee")
_SOLVER = ("cost", "defect", "MPC cycle (ms)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bag_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="a .png, .pdf or .svg (default: the bag's name.png)")
    options.add_task_arguments(parser)
    add("--robot", metavar="URDF", help="with --task arm; a task that is named adds its bounds")


def main(args: argparse.Namespace) -> int:
    name = Path(args.bag).resolve().name
    path = options.picture_path(args.output or options.unused_name(name, ".png"))
    bag = options.load_bag(args)
    figure = draw_task(bag, options.named_task(args)) if bag.is_of_task else draw(bag)
    figure.suptitle(name, parse_math=False)
    figure.savefig(path, dpi=110)
    print(path)
    return 0


def draw(bag: Mapping[str, Topic]) -> Figure:
    """Draw the figure. A panel whose topic is missing stays empty."""
    stamped = [bag[name] for name in ("odom", "ground_truth/odom", "joint_command", "policy")]
    if not any(stamped):
        raise InputError("the bag has no odom, policy or joint_command; name them with --remap")
    first = min(topic.stamps[0] for topic in stamped if topic)
    origin = first if first > 1e6 else 0.0  # a wall clock's seconds would be unreadable
    figure = Figure(figsize=(14, 9), layout="constrained")
    panels = figure.subplots(5, 2, sharex=True)
    _draw_tracking(panels[:3, 0], bag, origin)
    _draw_commands(panels[3, 0], panels[:3, 1], bag["joint_command"], origin)
    _draw_solver([panels[3, 1], panels[4, 1], panels[4, 0]], bag["policy"], origin)
    for panel in panels.flat:
        panel.grid(alpha=0.3)
    for panel in panels[0]:
        if panel.lines:
            panel.legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    for panel in panels[-1]:
        panel.set_xlabel("time (s)")
    return figure


def _table(width: int, parts: Iterable[tuple[Any, ...]]) -> Array:
    rows = Rows(width)
    for row in parts:
        rows.add(*row)
    return rows.table()


def _draw_tracking(panels: Any, bag: Mapping[str, Topic], origin: float) -> None:
    for name, label in (("odom", "estimate"), ("ground_truth/odom", "truth")):
        if bag[name]:
            table = _table(BODY_WIDTH, map(body_row, bag[name].read_all(raw_body)))
            motion = Motion(*body_columns(table))
            for panel, values in zip(panels, motion.velocity_heading().T, strict=True):
                panel.plot(motion.time - origin, values, linewidth=0.8, label=label)
    clock = bag["odom"] or bag["ground_truth/odom"]
    if bag["cmd_vel"] and clock:
        # A Twist has no stamp, so it takes that of the state recorded beside it.
        times = np.interp(bag["cmd_vel"].places, clock.places, clock.stamps) - origin
        asked = np.array(list(bag["cmd_vel"].read_all(read_velocity)))
        for panel, values in zip(panels, asked.T, strict=True):
            panel.step(times, values, "k--", where="post", linewidth=1, label="cmd_vel")
    for panel, label in zip(panels, _VELOCITIES, strict=True):
        panel.set_ylabel(label)


def _draw_commands(contacts: Any, torques: Any, topic: Topic, origin: float) -> None:
    commands = topic.read_all(CommandReader())
    table = _table(17, (((each.time,), each.torques, each.contacts) for each in commands))
    times = table[:, 0] - origin
    for leg, name in enumerate(LEGS):
        trust = 0.4 * table[:, 13 + leg]
        contacts.fill_between(times, leg - trust, leg + trust, color=f"C{leg}", linewidth=0)
        for joint, panel in enumerate(torques):
            panel.plot(times, table[:, 1 + 3 * leg + joint], linewidth=0.6, label=name)
    contacts.set(yticks=range(4), yticklabels=LEGS, ylim=(3.6, -0.6), ylabel="contact")
    for panel, joint_name in zip(torques, _JOINTS, strict=True):
        panel.set_ylabel(f"{joint_name} torque (N m)")


def _draw_solver(panels: Any, topic: Topic, origin: float) -> None:
    table = _table(3, ((row,) for row in topic.read_all(read_statistics))) * (1, 1, 1e3)
    for panel, values, label in zip(panels, table.T, _SOLVER, strict=True):
        panel.plot(np.array(topic.stamps) - origin, values, ".-", linewidth=0.6, markersize=2)
        panel.set_ylabel(label)
