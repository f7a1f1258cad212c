"""What the names in a task mean to the nodes and the viewer: its path, and its target."""

from collections.abc import Sequence

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc import Task

_NO_TURN = [0.0, 0.0, 0.0, 1.0]


def path_field(task: Task) -> str:
    """The state or output that is a point in space, or nothing."""
    sizes = task.states | {name: each.numel_out(0) for name, each in task._outputs.items()}
    return next((name for name in ("tool_position", "position") if sizes.get(name) == 3), "")


def target_key(task: Task, part: str) -> str:
    """The parameter for the target's "position" or "orientation", or nothing."""
    size, terms = 3 if part == "position" else 4, task._config.terms
    names = (name for name in (f"tool_{part}", part) if name in terms)
    return next(
        (f"terms.{n}.target" for n in names if np.size(terms[n].get("target", 0)) == size), ""
    )


def pose_changes(
    task: Task, position: Sequence[float], xyzw: Sequence[float]
) -> dict[str, list[float]]:
    """The parameters that a pose sets. An orientation that is left at its default is no target."""
    turn = [0.0] * 4 if list(xyzw) == _NO_TURN else list(xyzw)
    changes = {target_key(task, "position"): list(position), target_key(task, "orientation"): turn}
    return {key: values for key, values in changes.items() if key}


def fields_at(task: Task, time: float, state: Array) -> dict[str, Array]:
    """A state's fields, and the outputs there with no control."""
    vector = np.r_[time, state, np.zeros(task._nu + sum(task._given.values()))]
    outputs = {name: each(vector, []).full().ravel() for name, each in task._outputs.items()}
    return vars(sym.Layout(**task.states).views(state)) | outputs
