"""Draws a task's recording: each state and control, and the MPC's cost and cycle time."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from msddp_mpc.bags.reader import Topic
from msddp_mpc.bags.task_replay import first_setup
from msddp_mpc.basics import Array
from msddp_mpc.codegen.symbolic import Layout
from msddp_mpc.errors import InputError
from msddp_mpc.messages import tasks as wire
from msddp_mpc.mpc import Task

_MOST_FIELDS = 12  # of the states, and of the controls


def draw_task(bag: Mapping[str, Topic], task: Task | None) -> Figure:
    """With a `task`, its states' bounds are drawn too."""
    setup, topics = first_setup(bag), [bag[name] for name in ("estimate", "controls", "policy")]
    if not all(topics):
        raise InputError("the bag lacks estimate, controls or policy; name them with --remap")
    origin = first if (first := topics[0].stamps[0]) > 1e6 else 0.0
    try:
        states = _fields(topics[0], setup["states"])
        controls = _fields(topics[1], setup["controls"])
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the bag's messages do not fit its journal: {error}") from None
    solves = np.array(
        [(p.cost, 1e3 * spent_s) for p, spent_s in topics[2].read_all(wire.read_policy)]
    )
    groups = states, controls, {"cost": solves[:, 0], "MPC cycle (ms)": solves[:, 1]}
    rows = [
        (topic, *field)
        for topic, group in zip(topics, groups, strict=True)
        for field in group.items()
    ]
    figure = Figure(figsize=(12, 1 + 1.6 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), sharex=True)
    for panel, (topic, name, values) in zip(panels, rows, strict=True):
        panel.plot(np.array(topic.stamps) - origin, values, linewidth=0.8)
        panel.set_ylabel(name, parse_math=False)
        panel.grid(alpha=0.3)
        if task and topic is topics[0] and name in task.states:
            for bounds in task._state_bounds[:, Layout(**task.states).slices[name]]:
                for index in np.flatnonzero(np.isfinite(bounds)):
                    panel.axhline(bounds[index], color=f"C{index}", linestyle=":", linewidth=0.8)
    panels[-1].set_xlabel("time (s)")
    return figure


def _fields(topic: Topic, sizes: Mapping[str, int]) -> dict[str, Array]:
    table = np.array([row for (row,) in topic.read_all(partial(wire.read_arrays, count=1))])
    return dict(list(vars(Layout(**sizes).views(table)).items())[:_MOST_FIELDS])
