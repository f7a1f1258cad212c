"""Migrates the saved state in a journal of format 2, a tree of attributes, to today's records."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from msddp_mpc.mpc.records import Records, buffer_names, to_data, with_arrays
from msddp_mpc.quadruped.signals import BodyState, Joints, Move, Policy
from msddp_mpc.quadruped.terrain.grid import CELLS
from msddp_mpc.quadruped.terrain.height_map import PATCH, RIM

# Where each record's fields were, by their own names with or without an underscore.
_PLACES = {
    "estimator": ["", "filter.inputs", "filter.outputs"],
    **{name: [""] for name in ("clock", "mpc", "feedback", "modes", "inputs", "output")},
    **{name: [name] for name in ("posture", "recovery", "terrain")},
    **{name: [f"tracker.{name}"] for name in ("learner", "expected", "sent")},
    **{name: [f"director.{name}"] for name in ("ramp", "schedule")},
    "tracker": ["tracker", "tracker.law.inputs", "tracker.law.outputs"],
    "solver": ["planner.solver", ""],
    "planner": ["planner.observe.inputs", "planner.observe.outputs"],
    "roll": ["planner.roll"],
    "gait": ["director"],
    "speed_limiter": ["director.governor"],
    "pose": ["poser"],
    "proprioception": ["terrain.felt"],
    "elevation_mapper": ["terrain.sight"],
    "height_map": ["terrain.sight.map"],
    "footholds": ["terrain.footing"],
    "look_ahead": ["terrain.outlook"],
}
_MOVED = {
    "feedback.is_engaged": "engaged",
    "planner.observed": "planner.observe.outputs.state",
    "gait.allowed_twist": "director.asked_twist",
    "terrain.speed_cap": "director.way",
    "proprioception.uneven_s": "terrain.felt.wary_s",
    "look_ahead.traversability": "terrain.outlook.way",
}
_SIGNALS = {kind.__name__: kind for kind in (BodyState, Joints, Move, Policy)}


def migrate(memory: dict[str, Any], fresh: Records) -> dict[str, Any]:
    """Data for `records.load`. What format 2 did not have stays as in the `fresh` records."""
    old, data = _flatten(memory, ""), to_data(fresh)
    for name, record in data.items():
        for key in record:
            paths = [_MOVED.get(f"{name}.{key}")]
            paths += [f"{place}.{key}".lstrip(".") for place in _PLACES.get(name, ())]
            record[key] = next((old[path] for path in paths if path in old), record[key])
    for name, record in fresh.items():  # new entries have joined the ends of some buffers' rows
        for key in buffer_names(record):
            saved, shape = with_arrays(data[name][key]), getattr(record, key).shape
            if missing := math.prod(shape) - saved.size:
                rows = saved.reshape(*shape[:-1], -1)
                zeros = np.zeros((*shape[:-1], missing // math.prod(shape[:-1])))
                data[name][key] = to_data(np.concatenate((rows, zeros), axis=-1))
    if "height_map" in data:
        _widen_map(data["height_map"])
    return data


def _widen_map(saved: dict[str, Any]) -> None:
    for key, rim in (("density", RIM // PATCH), ("view", RIM // PATCH), ("grids", RIM)):
        grid = with_arrays(saved[key])
        if grid is not None and grid.shape[-1] in (CELLS, CELLS // PATCH):
            saved[key] = to_data(np.pad(grid, [(0, 0)] * (grid.ndim - 2) + [(rim, rim)] * 2))


def _flatten(node: Any, path: str) -> dict[str, Any]:
    if not (isinstance(node, dict) and "parts" in node):
        return {path.lstrip("."): _plain(node)}
    parts = (_flatten(part, f"{path}.{key.lstrip('_')}") for key, part in node["parts"].items())
    return {path: value for part in parts for path, value in part.items()}


def _plain(value: Any) -> Any:
    """Format 2 wrapped each value in the name of its type."""
    if not isinstance(value, dict) or "array" in value:
        return value
    ((kind, content),) = value.items()
    if kind == "joints":
        rows = with_arrays(content).reshape(-1, 25)
        return to_data({"samples": [(row[0], Joints(row[0], row[1:13], row[13:])) for row in rows]})
    if kind in _SIGNALS:
        names = (each.name for each in fields(_SIGNALS[kind]))
        return dict(zip(names, map(_plain, content), strict=True))
    return [_plain(part) for part in content] if kind in ("list", "tuple") else content
