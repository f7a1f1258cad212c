"""A depth camera on the nose of a simulated robot, and a lidar on its back."""

import math

import mujoco
import numpy as np
from pinocchio import rpy
from pydantic import Field

from msddp_mpc.basics import Array, Strict
from msddp_mpc.sim.plants.plant import Plant

_NOSE = 0.25  # leg lengths ahead of the front feet
_BACK = (0.4, 0.0, 0.35)  # leg lengths from the trunk's origin
_NEAREST_M = 0.1
_SOLID_GROUPS = np.array([1, 0, 0, 1, 0, 0], np.uint8)  # by custom, the others are only drawn
_FRAME = r"^([A-Za-z_][\w/]{0,63})?$"


class _RangeSensor(Strict):
    rate_hz: float = Field(default=10.0, ge=0.1, le=100)
    noise: float = Field(default=0.01, ge=0, le=1)
    dropout: float = Field(default=0.05, ge=0, le=1)
    clock_offset: float = Field(default=0.0, ge=0, le=2e9)


class DepthSensor(_RangeSensor):
    """The `depth_sensor` section of a scenario. docs/scenarios.md describes its keys."""

    pitch_deg: float = Field(default=35.0, ge=-90, le=90)
    width_deg: float = Field(default=87.0, ge=1, le=170)
    height_deg: float = Field(default=58.0, ge=1, le=170)
    columns: int = Field(default=64, ge=1, le=1280)
    rows: int = Field(default=48, ge=1, le=720)
    range: float = Field(default=3.0, ge=0.2, le=100)
    frame: str = Field(default="", pattern=_FRAME)


class Lidar(_RangeSensor):
    """The `lidar` section of a scenario. The defaults are like a Livox Mid-360's."""

    pitch_deg: float = Field(default=13.0, ge=-180, le=180)
    lowest_deg: float = Field(default=-7.0, ge=-90, le=90)
    highest_deg: float = Field(default=52.0, ge=-90, le=90)
    rings: int = Field(default=0, ge=0, le=256)
    points: int = Field(default=12000, ge=256, le=500_000)
    range: float = Field(default=20.0, ge=0.2, le=200)
    frame: str = Field(default="lidar", pattern=_FRAME)


class RangeFinder:
    """Casts each ray, so edges hide what is behind them, and so do the legs.

    Its points are in `frame`, which lies at `pose` on the trunk.
    """

    def __init__(self, plant: Plant, sensor: DepthSensor | Lidar, seed: int) -> None:
        self._plant, self._sensor, self._due_s = plant, sensor, 0.0
        robot, is_lidar = plant.robot, isinstance(sensor, Lidar)
        self._random = np.random.default_rng([seed, 12 + is_lidar])
        nose = [robot.stand_feet[:, 0].max() + _NOSE * robot.leg_length, 0, 0]
        self._place = robot.leg_length * np.array(_BACK) if is_lidar else np.array(nose)
        self._axes = rpy.rpyToMatrix(0, math.radians(sensor.pitch_deg), 0)
        self.frame, self.pose = sensor.frame or robot.base_link, np.eye(4)
        if (known := robot.links_on_trunk().get(sensor.frame)) is not None:
            self.pose = known
        elif sensor.frame:
            self.pose[:3, :3], self.pose[:3, 3] = self._axes, self._place
        self._rays = self._aim()

    @property
    def stamp(self) -> float:
        """The time on its own clock."""
        return self._plant.time + self._sensor.clock_offset

    def look(self) -> Array | None:
        """The points, if a cloud is due. A camera's with no echo are NaN; a lidar's, its origin."""
        sensor, random, count = self._sensor, self._random, len(self._rays)
        if self._plant.time < self._due_s - 1e-9:
            return None
        self._due_s += 1 / sensor.rate_hz
        if isinstance(sensor, Lidar) and not sensor.rings:
            self._rays = self._aim()
        ranges = self._ranges()
        lost = (ranges < _NEAREST_M) | (ranges > sensor.range)
        ranges += sensor.noise * random.standard_normal(count)
        ranges[lost | (random.random(count) < sensor.dropout)] = (
            0 if isinstance(sensor, Lidar) else np.nan
        )
        points = self._place + ranges[:, None] * self._rays
        return (points - self.pose[:3, 3]) @ self.pose[:3, :3]

    def _aim(self) -> Array:
        """Unit vectors in the trunk's axes."""
        sensor = self._sensor
        if isinstance(sensor, DepthSensor):
            left, up = np.meshgrid(
                math.tan(math.radians(sensor.width_deg / 2)) * _centres(sensor.columns),
                math.tan(math.radians(sensor.height_deg / 2)) * _centres(sensor.rows),
            )
            rays = np.column_stack([np.ones(left.size), left.ravel(), up.ravel()])
            return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True) @ self._axes.T)
        shares = self._random.random((2, sensor.points))
        if sensor.rings:
            columns = np.linspace(0, 1, sensor.points // sensor.rings, endpoint=False)
            shares = np.reshape(np.meshgrid(columns, np.linspace(0, 1, sensor.rings)), (2, -1))
        around = math.tau * shares[0]
        up = np.radians(sensor.lowest_deg + shares[1] * (sensor.highest_deg - sensor.lowest_deg))
        rays = np.column_stack(
            [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
        )
        return np.asarray(rays @ self._axes.T)

    def _ranges(self) -> Array:
        model, data, count = self._plant.model, self._plant.data, len(self._rays)
        mujoco.mj_kinematics(model, data)  # a step leaves the shapes where they were before it
        trunk = model.jnt_bodyid[0]
        rotation, ranges = data.xmat[trunk].reshape(3, 3), np.empty(count)
        place, rays = data.xpos[trunk] + rotation @ self._place, (self._rays @ rotation.T).ravel()
        outputs = {"geomid": np.empty(count, np.int32), "dist": ranges}
        if "normal:" in (mujoco.mj_multiRay.__doc__ or ""):  # since MuJoCo 3.5
            outputs["normal"] = np.empty(3 * count)
        inputs = (model, data, place, rays, _SOLID_GROUPS, 1, trunk)
        mujoco.mj_multiRay(*inputs, **outputs, nray=count, cutoff=mujoco.mjMAXVAL)
        return ranges


def _centres(pixels: int) -> Array:
    return (2 * np.arange(pixels) + 1) / pixels - 1
