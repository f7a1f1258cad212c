"""The `terms` section: the weights and inputs of the user's own costs and constraints."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from msddp_mpc.locations import beside_or_as_given

LARGEST_VALUE = 1e12
MAX_INPUT_SIZE = 10_000


def finite_numbers(value: Any) -> float | tuple[float, ...]:
    """A number, or an array's entries row by row. Anything else raises ValueError."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    is_numeric = array.dtype.kind in "fiu" and 0 < array.size <= MAX_INPUT_SIZE
    if not (is_numeric and (np.abs(array) <= LARGEST_VALUE).all()):
        raise ValueError(
            f"should be a finite number within ±{LARGEST_VALUE:g}, or a list of 1 to "
            f"{MAX_INPUT_SIZE} of them"
        )
    return tuple(array.astype(float).ravel().tolist()) if array.ndim else float(array)


def _as_list(names: Any) -> Any:
    """ROS reads an empty list as no value, and one name needs no brackets."""
    return () if names in (None, "") else (names,) if isinstance(names, str) else names


def find_term_files(values: dict[str, Any], key: str, folder: Path) -> None:
    """Look for each `file.py:NAME` under `key` in `folder` first, as for other files' names."""
    names = _as_list(values.get(key))
    if names and isinstance(names, list | tuple):
        parts = [str(name).rpartition(":") for name in names]
        values[key] = [
            beside_or_as_given(file, folder) + colon + name for file, colon, name in parts
        ]


# By the term's name, and then by "weight" or the input's name.
TermValues = dict[
    str, dict[str, Annotated[float | tuple[float, ...], BeforeValidator(finite_numbers)]]
]
TermSources = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
