"""Validation of the arrays that users pass in."""

import math

import numpy as np
from numpy.typing import ArrayLike

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError


def checked(name: str, value: ArrayLike, *shapes: tuple[int, ...]) -> Array:
    """Convert to a finite float array of one of the shapes, or raise InputError."""
    try:
        array = np.asarray(value).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers in an array of shape {shapes[0]}") from None
    shape = next((shape for shape in shapes if _fits(array, shape)), None)
    if shape is None:
        allowed = " or ".join(map(str, shapes))
        raise InputError(f"{name} has shape {array.shape}, but must have shape {allowed}")
    array = array.reshape(shape)
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{index} is {array[tuple(index)]}, but must be finite")
    return array


def vector(name: str, value: ArrayLike, size: int) -> Array:
    """Copy `size` numbers, finite or not, into a new array, since simulators reuse theirs."""
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {value!r:.80}: should be {size} number(s)") from None
    if numbers.size != size:
        raise InputError(f"{name} has {numbers.size} values: should be {size}")
    return numbers if numbers.ndim == 1 else numbers.ravel()


def _fits(array: Array, shape: tuple[int, ...]) -> bool:
    """Whether the array has this shape. For a vector, a row, a column or a flat array will do."""
    longest = (max(array.shape, default=1), max(shape))
    return array.shape == shape or longest[0] == longest[1] == array.size == math.prod(shape)
