"""Draws rods and balls, for a robot that has no shapes of its own."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import mujoco
import numpy as np

_SCENERY = """
<mujoco>
  <statistic extent="{size}"/>
  <visual><headlight ambient="0.5 0.5 0.5"/><map znear="0.02" zfar="100"/></visual>
  <asset>
    <texture type="skybox" builtin="flat" rgb1="0.87 0.91 0.96" rgb2="0.87 0.91 0.96"
             width="8" height="48"/>
  </asset>
</mujoco>
"""
_MOST_SHAPES = 1000
_FOLLOWING = 0.05  # of the way to the focus, in each frame
# A kind's colour, and a rod's radius as a share of the scene's size.
_STYLES = {
    "robot": ((0.95, 0.45, 0.1, 1), 0.02),
    "plan": ((0.1, 0.5, 1, 1), 0.004),
    "target": ((0.1, 0.8, 0.2, 0.7), 0.0),
    "obstacle": ((0.9, 0.2, 0.2, 0.5), 0.0),
}


class Sketch:
    """A picture has `lines` (kind, points), `balls` (kind, centre, radius) and a `focus`."""

    def __init__(self, scene: Mapping[str, Any], width: int, height: int) -> None:
        self._size = scene["size"]
        self._model = mujoco.MjModel.from_xml_string(_SCENERY.format(size=float(self._size)))
        self._data, self._scene = (
            mujoco.MjData(self._model),
            mujoco.MjvScene(self._model, _MOST_SHAPES),
        )
        self.context = mujoco.MjrContext(self._model, mujoco.mjtFontScale.mjFONTSCALE_100)
        self._camera = camera = mujoco.MjvCamera()
        camera.distance, camera.azimuth, camera.elevation = 2.5 * self._size, 90, -15

    def orbit(self, right_deg: float, up_deg: float, zoom: float = 1.0) -> None:
        self._camera.azimuth += right_deg
        self._camera.elevation = np.clip(self._camera.elevation + up_deg, -89, 89)
        self._camera.distance = np.clip(
            self._camera.distance * zoom, self._size / 2, 20 * self._size
        )

    def draw(self, picture: Mapping[str, Any], viewport: mujoco.MjrRect) -> None:
        self._camera.lookat += _FOLLOWING * (picture["focus"] - self._camera.lookat)
        everything, options = mujoco.mjtCatBit.mjCAT_ALL, mujoco.MjvOption()
        mujoco.mjv_updateScene(
            self._model, self._data, options, None, self._camera, everything, self._scene
        )
        for kind, points in picture["lines"]:
            for start, end in pairwise(np.array(points, float)):
                shape, radius = self._add(kind, start, 0.0), _STYLES[kind][1] * self._size
                mujoco.mjv_connector(
                    shape, mujoco.mjtGeom.mjGEOM_CAPSULE, radius, start, end + 1e-9
                )
        for kind, centre, radius in picture["balls"]:
            self._add(kind, np.array(centre, float), radius)
        mujoco.mjr_render(viewport, self._scene, self.context)

    def _add(self, kind: str, centre: Any, radius: float) -> Any:
        self._scene.ngeom = min(self._scene.ngeom + 1, _MOST_SHAPES)
        shape, colour = (
            self._scene.geoms[self._scene.ngeom - 1],
            np.array(_STYLES[kind][0], np.float32),
        )
        ball = mujoco.mjtGeom.mjGEOM_SPHERE
        mujoco.mjv_initGeom(shape, ball, np.full(3, radius), centre, np.eye(3).ravel(), colour)
        return shape
