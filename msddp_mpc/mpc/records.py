"""Saved state. Each part of a controller keeps what it must remember in one `Record`.

Bags, copies and pickles all hold these records. Loading runs no code from the data, which may come
from anyone's bag.
"""

import base64
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter

_DTYPES = ("float32", "float64", "int16")


@dataclass(kw_only=True)
class Record:
    """A subclass declares its fields. It raises `version` when one changes its meaning or shape.

    A field that is `buffer()` keeps its array when loaded, so compiled code can go on using it.
    """

    version: int = 1


Records = Mapping[str, Record]  # those of a part and of its own parts, by name


def buffer() -> Any:
    """Declares an array field that is loaded in place."""
    return field(metadata={"in_place": True})


def buffer_names(kind: Any) -> list[str]:
    """Those fields of a record, or of its class."""
    return [each.name for each in fields(kind) if "in_place" in each.metadata]


def to_data(value: Any) -> Any:
    """Records, or any value in one, as JSON data with no digit lost."""
    if isinstance(value, np.ndarray):
        return {
            "array": [value.dtype.name, value.shape, base64.b64encode(value.tobytes()).decode()]
        }
    if isinstance(value, list | tuple | deque):
        return [to_data(part) for part in value]
    if isinstance(value, Mapping):
        return {name: to_data(part) for name, part in value.items()}
    if is_dataclass(value):
        return {each.name: to_data(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Enum | BaseModel):
        return value.value if isinstance(value, Enum) else value.model_dump()
    return value.item() if isinstance(value, np.generic) else value


def with_arrays(data: Any) -> Any:
    """What `to_data` gave, with its arrays decoded."""
    if isinstance(data, list):
        return [with_arrays(part) for part in data]
    if not isinstance(data, dict):
        return data
    if list(data) != ["array"]:
        return {name: with_arrays(part) for name, part in data.items()}
    dtype, shape, text = data["array"]
    if dtype not in _DTYPES:
        raise ValueError(f"an array is of {dtype!r:.40}: should be one of {', '.join(_DTYPES)}")
    return np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()


def load(records: Records, data: Mapping[str, Any]) -> None:
    """Overwrite `records` with what `to_data` gave.

    Data of another version or shape raises ValueError, and may leave them partly written.
    """
    if set(data) != set(records):
        raise ValueError(f"it has the records {sorted(data)}, not {sorted(records)}")
    for name, record in records.items():
        kind: Any = type(record)
        (saved,) = _adapter(kind).validate_python([with_arrays(data[name])])
        if saved.version != record.version:
            raise ValueError(f"its {name} is of version {saved.version}, not {record.version}")
        in_place = buffer_names(record)
        for each in fields(record):
            old, new = getattr(record, each.name), getattr(saved, each.name)
            if each.name in in_place:
                old[...] = new.reshape(old.shape)
            else:
                setattr(record, each.name, new)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # In a tuple, since pydantic takes no settings for a dataclass itself.
    return TypeAdapter(tuple[kind], config=ConfigDict(arbitrary_types_allowed=True, extra="forbid"))


class Restorable(ABC):
    """A part that is copied and pickled as its constructor's arguments and its records."""

    @abstractmethod
    def arguments(self) -> tuple[Any, ...]:
        """What its constructor takes to build it with its present configuration."""

    @abstractmethod
    def records(self) -> Records:
        """All that it remembers."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.arguments(), to_data(self.records())

    def __setstate__(self, data: Mapping[str, Any]) -> None:
        load(self.records(), data)
