"""From a sensor's points to the few thousand that say something of the ground."""

import math
from typing import Any

import numpy as np
import pinocchio
from numpy.typing import NDArray

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.signals import BodyState
from msddp_mpc.quadruped.terrain.grid import around

# (n, 3) in the trunk's frame; small enough to keep in a journal. As in many drivers' clouds, a
# point that comes many times is the sensor's own place, where rays with no echo are reported.
Millimetres = NDArray[np.int16]

_MOST_READ, _MOST_KEPT = 24000, 4000
_RANGE_LEGS, _ABOVE_LEGS = 6.5, 1.5
_ECHOLESS, _NEAREST_M = 4, 0.01  # repeats that mark the sensor's place; the range of such points
_FARTHEST_M = 30.0
_GOLDEN = (5**0.5 - 1) / 2
_COLUMN_LEGS, _LAYER_LEGS = 0.25, 0.1
_LEAST_COMPANY, _COMPANY_SHARE = 5, 0.05  # in 3 x 3 x 3 voxels; the share is of the usual count
_FLAT_LEGS = 0.08  # the standard deviation of a column's heights
_LEAST_FLAT_COLUMNS, _LEAST_FLAT_SHARE = 5, 0.3
_LIMB_LEGS = 0.15  # a radius that also holds a leg which has moved since it was measured
_OVERHANG_LEGS = (0.35, 0.15, 0.22)  # of the trunk and its motors, beyond the hips in x, y and z


def pose_of(body: BodyState) -> Array:
    """The 4 x 4 transform from the trunk's frame to the world's."""
    pose, rotation = np.eye(4), pinocchio.Quaternion(body.quaternion_xyzw).normalized()
    pose[:3, :3], pose[:3, 3] = rotation.matrix(), body.position_world
    return pose


def yaw_of(pose: Array) -> float:
    return math.atan2(pose[1, 0], pose[0, 0])


def pick(count: int, most: int = _MOST_READ) -> NDArray[np.intp]:
    """Evenly spread indices. A fixed stride could keep to a few columns of an image."""
    if count <= most:
        return np.arange(count)
    steps = np.arange(most)
    jitter = steps * _GOLDEN
    return ((steps + jitter - np.floor(jitter)) * (count / most)).astype(np.intp)


def thin(
    points: NDArray[Any], leg_length: float, to_trunk: Array | None = None, is_sensors: bool = False
) -> Millimetres:
    """The finite points near the robot. The work is bounded, however many there are.

    If the points' frame `is_sensors`, its origin is where the rays start.
    """
    with np.errstate(all="ignore"):
        some = points.take(pick(len(points)), axis=0).astype(float)
        if is_sensors:
            some = some[np.einsum("ij,ij->i", some, some) > _NEAREST_M**2]
        if to_trunk is not None:
            some = some @ to_trunk[:3, :3].T + to_trunk[:3, 3]
        range_m = min(_RANGE_LEGS * leg_length, _FARTHEST_M)
        is_near = np.einsum("ij,ij->i", some, some) < range_m**2
        near = np.flatnonzero(is_near & (some[:, 2] < _ABOVE_LEGS * leg_length))
    kept = some.take(near[pick(len(near), _MOST_KEPT)], axis=0)
    if is_sensors and to_trunk is not None and np.abs(to_trunk[:3, 3]).max() < range_m:
        kept = np.vstack((kept, np.tile(to_trunk[:3, 3], (_ECHOLESS, 1))))
    return np.rint(1000 * kept).astype(np.int16)


def find_sensor(points: Millimetres, leg_length: float) -> tuple[Array, Array | None]:
    """The points with an echo, and the sensor's place if the others show it. Both in metres."""
    keys = points @ np.array([1, 2**16, 2**32])
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    metres = points / 1000
    x, y, z = metres[firsts].T / leg_length
    counts *= (np.hypot(x, y) < 2) & (z > -0.4)  # on the robot
    if counts.max(initial=0) < _ECHOLESS:
        return metres, None
    index = firsts[counts.argmax()]
    return metres[keys != keys[index]], metres[index]


def off_the_robot(points: Array, joints: Array, leg_length: float) -> Array:
    """Drop the points on the robot itself. `joints` (4, 3, 3) are the hips, knees and feet."""
    hips, overhang = joints[:, 0], leg_length * np.array(_OVERHANG_LEGS)
    low, high = hips.min(axis=0) - overhang, hips.max(axis=0) + overhang
    x, y, z = points.T  # whatever is over the trunk rides on it
    points = points[(x < low[0]) | (x > high[0]) | (y < low[1]) | (y > high[1]) | (z < low[2])]
    radius = _LIMB_LEGS * leg_length
    reach = np.linalg.norm(joints, axis=-1).max() + radius
    close = np.flatnonzero(np.einsum("ij,ij->i", points, points) < reach**2)
    starts, bones = joints[:, :2].reshape(8, 3), np.diff(joints, axis=1).reshape(8, 3)
    arms = points[close, None] - starts
    along = np.einsum("nbi,bi->nb", arms, bones) / np.square(bones).sum(axis=1)
    gaps = arms - along.clip(0, 1)[..., None] * bones
    on_a_leg = np.einsum("nbi,nbi->nb", gaps, gaps).min(axis=1, initial=np.inf) < radius**2
    return np.delete(points, close[on_a_leg], axis=0)


def surfaces(offsets_world: Array, leg_length: float) -> Array | None:
    """The points without the stray ones, or None if they show nothing like ground."""
    if not len(offsets_world):
        return None
    sizes = leg_length * np.array([_COLUMN_LEGS, _COLUMN_LEGS, _LAYER_LEGS])
    x, y, z = (
        ((part - part.min()) / size).astype(np.intp) + 1
        for part, size in zip(offsets_world.T, sizes, strict=True)
    )
    shape = (x.max() + 2, y.max() + 2, z.max() + 2)
    columns = x * shape[1] + y
    voxels = columns * shape[2] + z
    crowds = np.bincount(voxels, minlength=math.prod(shape)).astype(np.int16)
    company = around(np.add, crowds.reshape(shape)).take(voxels)
    kept = company >= max(_LEAST_COMPANY, _COMPANY_SHARE * np.median(company))
    columns, heights = columns[kept], offsets_world[kept, 2]
    counts, sums, squares = (np.bincount(columns, each) for each in (None, heights, heights**2))
    full = counts >= 3
    variances = (squares[full] - sums[full] ** 2 / counts[full]) / (counts[full] - 1)
    flat = np.count_nonzero(variances < (_FLAT_LEGS * leg_length) ** 2)
    is_ground = flat >= max(_LEAST_FLAT_COLUMNS, _LEAST_FLAT_SHARE * len(variances))
    return offsets_world[kept] if is_ground else None
