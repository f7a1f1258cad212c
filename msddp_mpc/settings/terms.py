"""The `terms` section: the weights and inputs of the user's own costs and constraints."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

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


# By the term's name, and then by "weight" or the input's name.
TermValues = dict[
    str, dict[str, Annotated[float | tuple[float, ...], BeforeValidator(finite_numbers)]]
]
TermSources = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
