"""What a controller object remembers, as plain data, so that a replay can begin in mid-run.

A class lists the attributes that outlast a call in `REMEMBERS`. Nothing here runs code from the
data, which may come from anyone's bag.
"""

import base64
from dataclasses import fields
from enum import Enum
from typing import Any

import numpy as np
from pydantic import BaseModel

from msddp_mpc.mpc.records import load, to_data
from msddp_mpc.quadruped.signals import BodyState, Joints, Mode, Move, Policy, Recent
from msddp_mpc.settings.config import CommandConfig, GaitConfig
from msddp_mpc.settings.gaits import Gait

_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (BodyState, CommandConfig, Gait, GaitConfig, Joints, Mode, Move, Policy)
}
_RECENT_KEPT = 80  # samples; a state that is older is not used


def recall(value: Any) -> Any:
    """For JSON, with no digit lost."""
    name = type(value).__name__
    if hasattr(value, "records"):
        return {"records": to_data(value.records())}
    if hasattr(value, "REMEMBERS"):
        return {"parts": {key: recall(getattr(value, key)) for key in value.REMEMBERS}}
    if isinstance(value, dict):
        return {"parts": {key: recall(part) for key, part in value.items()}}
    if isinstance(value, np.ndarray):
        return {
            "array": [value.dtype.name, value.shape, base64.b64encode(value.tobytes()).decode()]
        }
    if isinstance(value, tuple | list):
        return {"list" if isinstance(value, list) else "tuple": list(map(recall, value))}
    if isinstance(value, Recent):
        rows = [((j.time,), j.positions, j.velocities) for j in value.last(_RECENT_KEPT)]
        return {"joints": recall(np.concatenate([(), *(part for row in rows for part in row)]))}
    if isinstance(value, Enum | BaseModel):
        return {name: value.value if isinstance(value, Enum) else value.model_dump()}
    if name in _KINDS:
        return {name: [recall(getattr(value, field.name)) for field in fields(value)]}
    return value.item() if isinstance(value, np.generic) else value


def restore(target: Any, data: Any) -> Any:
    """Put what `recall` gave into a new object, whose arrays stay where they are.

    Data of a version that remembers other things raises a ValueError, LookupError or TypeError.
    """
    if not isinstance(data, dict):
        return data
    ((name, content),) = data.items()
    if name == "records":
        load(target.records(), content)
        return target
    if name == "parts":
        known = target if isinstance(target, dict) else vars(target)
        if list(content) != list(getattr(target, "REMEMBERS", known)):
            raise ValueError("it has other parts")
        known.update({key: restore(known[key], part) for key, part in content.items()})
        return target
    if name == "array":
        dtype = {"float32": np.float32, "float64": np.float64, "int16": np.int16}[content[0]]
        array = np.frombuffer(base64.b64decode(content[2]), dtype).reshape(content[1])
        if not isinstance(target, np.ndarray):
            return array.copy()
        target[...] = array.reshape(target.shape)
        return target
    if name == "joints":
        for row in restore(None, content).reshape(-1, 25):
            target.add(row.item(0), Joints(row.item(0), row[1:13], row[13:]))
        return target
    if name in ("list", "tuple"):
        parts = [restore(None, part) for part in content]
        return parts if name == "list" else tuple(parts)
    if issubclass(kind := _KINDS[name], Enum | BaseModel):
        return kind(content) if issubclass(kind, Enum) else kind.model_validate(content)
    return kind(*(restore(None, part) for part in content))
