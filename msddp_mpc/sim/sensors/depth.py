"""A depth camera on the nose of a simulated robot."""

import math

import mujoco
import numpy as np
from pinocchio import rpy
from pydantic import Field

from msddp_mpc.basics import Array, Strict
from msddp_mpc.sim.plants.plant import Plant

_NOSE = 0.25  # leg lengths ahead of the front feet
_NEAREST_M = 0.1
_SOLID_GROUPS = np.array([1, 0, 0, 1, 0, 0], np.uint8)  # by custom, the others are only drawn


class DepthSensor(Strict):
    """The `depth_sensor` section of a scenario. docs/scenarios.md describes its keys."""

    rate_hz: float = Field(default=10.0, ge=0.1, le=100)
    pitch_deg: float = Field(default=35.0, ge=-90, le=90)
    width_deg: float = Field(default=87.0, ge=1, le=170)
    height_deg: float = Field(default=58.0, ge=1, le=170)
    columns: int = Field(default=64, ge=1, le=1280)
    rows: int = Field(default=48, ge=1, le=720)
    range: float = Field(default=3.0, ge=0.2, le=100)
    noise: float = Field(default=0.01, ge=0, le=1)
    dropout: float = Field(default=0.05, ge=0, le=1)


class DepthCamera:
    """Casts a ray for each pixel, so edges hide what is behind them, and so do the legs."""

    def __init__(self, plant: Plant, sensor: DepthSensor, seed: int) -> None:
        self._plant, self._sensor, self._due_s = plant, sensor, 0.0
        self._random = np.random.default_rng([seed, 12])
        robot = plant.robot
        self._place = np.array([robot.stand_feet[:, 0].max() + _NOSE * robot.leg_length, 0, 0])
        left, up = np.meshgrid(
            math.tan(math.radians(sensor.width_deg / 2)) * _centres(sensor.columns),
            math.tan(math.radians(sensor.height_deg / 2)) * _centres(sensor.rows),
        )
        rays = np.column_stack([np.ones(left.size), left.ravel(), up.ravel()])
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        self._rays = rays @ rpy.rpyToMatrix(0, math.radians(sensor.pitch_deg), 0).T

    def look(self) -> Array | None:
        """Points in the trunk's frame, if an image is due. NaN where a pixel has no depth."""
        sensor, random, count = self._sensor, self._random, len(self._rays)
        if self._plant.time < self._due_s - 1e-9:
            return None
        self._due_s += 1 / sensor.rate_hz
        ranges = self._ranges()
        lost = (ranges < _NEAREST_M) | (ranges > sensor.range)
        ranges += sensor.noise * random.standard_normal(count)
        ranges[lost | (random.random(count) < sensor.dropout)] = np.nan
        return self._place + ranges[:, None] * self._rays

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
