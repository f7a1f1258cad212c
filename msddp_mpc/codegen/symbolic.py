"""Small CasADi tools: named slices of a vector, rotations and smooth steps."""

from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array

UP = ca.DM([0, 0, 1])

per_robot = lru_cache(maxsize=4)  # tracing takes longer than a short simulation


class Layout:
    """Names the parts of one flat vector, for CasADi and NumPy alike."""

    def __init__(self, **sizes: int) -> None:
        ends = np.cumsum(list(sizes.values())).tolist()
        self.size: int = ends[-1]
        self.slices = {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }

    def split(self, vector: ca.SX) -> SimpleNamespace:
        return SimpleNamespace(**{name: vector[part] for name, part in self.slices.items()})

    def views(self, array: Array) -> SimpleNamespace:
        """Writable views of the parts, along the last axis."""
        return SimpleNamespace(**{name: array[..., part] for name, part in self.slices.items()})

    def flat(self, **parts: float | tuple[float, ...]) -> list[float]:
        """The flat vector, as a list, from the numbers of each named part."""
        numbers: list[float] = []
        for name in self.slices:
            part = parts[name]
            numbers += part if isinstance(part, tuple) else (part,)
        return numbers

    def join(self, **parts: Any) -> ca.SX:
        columns = [column(parts[name]) for name in self.slices]
        sizes = [part.stop - part.start for part in self.slices.values()]
        assert [part.numel() for part in columns] == sizes and len(parts) == len(sizes)
        return ca.vertcat(*columns)


def column(value: Any) -> ca.SX:
    """Stack a list's entries, or a matrix's columns."""
    return ca.vertcat(*map(column, value)) if isinstance(value, list) else ca.vec(ca.SX(value))


def trace(body: Callable[..., dict[str, Any]], **sizes: int | tuple[int, int]) -> ca.Function:
    """Make a casadi.Function by calling `body` on named symbols. It returns outputs by name."""
    symbols = {
        name: ca.SX.sym(name, *(size if isinstance(size, tuple) else (size,)))
        for name, size in sizes.items()
    }
    outputs = body(**symbols)
    values = [column(value) if isinstance(value, list) else value for value in outputs.values()]
    values = [ca.densify(ca.SX(value)) for value in values]
    return ca.Function("f", [*symbols.values()], values, [*symbols], [*outputs], {"cse": True})


def constant(array: Any) -> ca.SX:
    """An SX constant, rounded so that a rotation's zeros and ones drop out of generated code."""
    return ca.SX(ca.DM(np.round(array, 12)))


def triples(vector: ca.SX) -> list[ca.SX]:
    return ca.vertsplit(vector, 3)


def clip(value: Any, low: Any, high: Any) -> ca.SX:
    return ca.fmin(ca.fmax(value, low), high)


def limit_norm(vector: ca.SX, largest: Any) -> ca.SX:
    return vector * ca.fmin(1, largest / ca.sqrt(ca.sumsqr(vector) + 1e-18))


def saturated(vector: ca.SX, largest: float) -> ca.SX:
    """The vector while it is short. Its length goes smoothly towards `largest`."""
    return vector / ca.sqrt(1 + ca.sumsqr(vector) / largest**2)


def smoothstep(value: Any) -> ca.SX:
    """From 0 below 0 to 1 above 1, with no kink."""
    s = clip(value, 0, 1)
    return s * s * (3 - 2 * s)


def lag(elapsed_s: Any, filter_s: Any) -> ca.SX:
    """The gain per step of a first-order low-pass filter with time constant `filter_s`."""
    return elapsed_s / (elapsed_s + filter_s)


def wrap_angle(angle: ca.SX) -> ca.SX:
    return angle - 2 * np.pi * ca.floor(angle / (2 * np.pi) + 0.5)


def solve_damped(matrix: ca.SX, vector: ca.SX, damping: float) -> ca.SX:
    """Solve a 3 x 3 system. The solution goes to zero as the determinant falls below `damping`."""
    a, b, c = ca.horzsplit(matrix)
    adjugate = ca.horzcat(ca.cross(b, c), ca.cross(c, a), ca.cross(a, b)).T
    determinant = adjugate[0, :] @ a
    return adjugate @ vector * (determinant / ca.fmax(determinant**2, damping**2))


def rotation_about(axis: Any, angle: ca.SX) -> ca.SX:
    along = constant(np.outer(axis, axis))
    across = constant(np.eye(3) - np.outer(axis, axis))
    return along + ca.cos(angle) * across + ca.sin(angle) * ca.skew(constant(axis))


def rotation_from_rpy(rpy: ca.SX) -> ca.SX:
    """Body to world: Rz(yaw) Ry(pitch) Rx(roll)."""
    roll, pitch, yaw = (rotation_about(np.eye(3)[i], rpy[i]) for i in range(3))
    return yaw @ (pitch @ roll)


def rotation_from_quaternion(xyzw: ca.SX) -> ca.SX:
    """Body to world. Neither the quaternion's sign nor its length matters."""
    cross = ca.skew(xyzw[:3])
    return ca.SX.eye(3) + (xyzw[3] * cross + cross @ cross) * (2 / ca.sumsqr(xyzw))


def rpy_from_rotation(rotation: ca.SX) -> ca.SX:
    return ca.vertcat(
        ca.atan2(rotation[2, 1], rotation[2, 2]),
        -ca.asin(clip(rotation[2, 0], -1, 1)),
        ca.atan2(rotation[1, 0], rotation[0, 0]),
    )


def rpy_rates(rpy: ca.SX, angular_velocity_body: ca.SX) -> ca.SX:
    omega, sin, cos = angular_velocity_body, ca.sin(rpy[0]), ca.cos(rpy[0])
    yaw_rate = (omega[1] * sin + omega[2] * cos) / ca.cos(rpy[1])
    return ca.vertcat(
        omega[0] + yaw_rate * ca.sin(rpy[1]), omega[1] * cos - omega[2] * sin, yaw_rate
    )


def turn(yaw: Any, vector: ca.SX) -> ca.SX:
    """Rotate a vector of two or three entries about z."""
    cos, sin = ca.cos(yaw), ca.sin(yaw)
    turned = ca.vertcat(cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1])
    return ca.vertcat(turned, vector[2]) if vector.numel() == 3 else turned


def turn_quaternion(xyzw: ca.SX, turn_body: ca.SX) -> ca.SX:
    """Rotate by a small rotation vector in the body frame. The result is not normalised."""
    return quaternion_product(xyzw, ca.vertcat(turn_body / 2, 1))


def quaternion_product(first_xyzw: ca.SX, second_xyzw: ca.SX) -> ca.SX:
    """The Hamilton product, which composes rotations in the order of the matrix product."""
    a, b, p, q = first_xyzw[:3], second_xyzw[:3], first_xyzw[3], second_xyzw[3]
    return ca.vertcat(p * b + q * a + ca.cross(a, b), p * q - ca.dot(a, b))
