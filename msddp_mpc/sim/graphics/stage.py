"""The scenery round a plant, and a camera that follows the robot."""

import math
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, fromstring, tostring

import mujoco
import numpy as np

from msddp_mpc.sim.scenarios.world import World

_TILE_M = 0.5
_FOLLOW_S = 0.12  # the camera's lag, which hides the bounce of each stride
_TURN_S = 1.5
_AZIMUTH_DEG = 112.0  # from the robot's heading: it runs to the right, a little towards us

_SCENERY = """
<mujoco>
  <statistic extent="{extent}" meansize="0.1"/>
  <visual>
    <global offwidth="{width}" offheight="{height}" fovy="32"/>
    <quality shadowsize="2048" offsamples="4" numslices="20" numstacks="10"/>
    <headlight ambient="0.42 0.42 0.44" diffuse="0.25 0.25 0.25" specular="0 0 0"/>
    <map znear="0.05" zfar="20" shadowclip="1" fogstart="1.5" fogend="6"/>
    <rgba fog="0.87 0.91 0.96 1"/>
  </visual>
  <asset>
    <texture type="skybox" builtin="flat" rgb1="0.87 0.91 0.96" rgb2="0.87 0.91 0.96"
             width="8" height="48"/>
    <texture name="msddp_mpc_grid" type="2d" builtin="flat" mark="edge" rgb1="0.5 0.59 0.7"
             markrgb="0.8 0.86 0.93" width="128" height="128"/>
    <material name="msddp_mpc_ground" texture="msddp_mpc_grid" texuniform="true"
              texrepeat="{repeat} {repeat}" specular="0"/>
  </asset>
  <worldbody>
    <light directional="true" dir="-0.3 0.35 -1" diffuse="0.5 0.5 0.48"
           specular="0.1 0.1 0.1"/>
  </worldbody>
</mujoco>
"""


class Stage:
    """Draws the poses of a plant into the current OpenGL context."""

    def __init__(self, scene: Mapping[str, Any], width: int, height: int) -> None:
        self._size = scene["leg_length"]
        self._world = World(**scene["world"])
        dressed = tostring(self._dress(fromstring(scene["mjcf"]), width, height), "unicode")
        self._model = mujoco.MjModel.from_xml_string(dressed)
        self._data = mujoco.MjData(self._model)
        self._scene = mujoco.MjvScene(self._model, maxgeom=self._model.ngeom + 100)
        self._scene.flags[mujoco.mjtRndFlag.mjRND_FOG] = True
        self._options = mujoco.MjvOption()
        self.context = mujoco.MjrContext(self._model, mujoco.mjtFontScale.mjFONTSCALE_100)
        self._camera = mujoco.MjvCamera()
        self._camera.distance = (7 if self._world.scene else 4.4) * self._size
        self._camera.elevation = -50 if self._world.scene else -14  # to see over walls
        self._azimuth_deg = _AZIMUTH_DEG
        self._heading = self._world.start_yaw
        self._time = math.inf
        self._velocity = np.zeros(2)

    def orbit(self, right_deg: float, up_deg: float, zoom: float = 1.0) -> None:
        """Move the camera round the robot."""
        self._azimuth_deg += right_deg
        self._camera.elevation = np.clip(self._camera.elevation + up_deg, -89, 0)
        self._camera.distance = np.clip(self._camera.distance * zoom, self._size, 12 * self._size)

    def draw(self, pose: Mapping[str, Any], viewport: mujoco.MjrRect) -> None:
        """Draw one of the parent's messages."""
        before = self._data.qpos[:2].copy()
        self._data.qpos[:] = pose["qpos"]
        self._follow(pose["time"] - self._time, self._data.qpos[:2] - before, pose["ground_z"])
        self._time = pose["time"]
        # Shadows exist only near the light, so it travels with the camera.
        self._model.light_pos[0] = self._camera.lookat - 10 * self._size * self._model.light_dir[0]
        mujoco.mj_kinematics(self._model, self._data)
        mujoco.mj_camlight(self._model, self._data)
        everything = mujoco.mjtCatBit.mjCAT_ALL
        mujoco.mjv_updateScene(
            self._model, self._data, self._options, None, self._camera, everything, self._scene
        )
        mujoco.mjr_render(viewport, self._scene, self.context)

    def _follow(self, elapsed_s: float, moved: np.ndarray, ground_z: float) -> None:
        x, y, z, w, i, j, k = self._data.qpos[:7]
        target = np.array([x, y, max(ground_z, z - 3 * self._size) + 0.75 * self._size])
        if elapsed_s < 0:  # the first pose, or a reset
            self._camera.lookat[:], self._velocity[:] = target, 0
        elif elapsed_s > 0:
            blend = -math.expm1(-elapsed_s / _FOLLOW_S)
            self._velocity += 0.3 * blend * (moved / elapsed_s - self._velocity)
            self._camera.lookat[:2] += elapsed_s * self._velocity
            self._camera.lookat += blend * (target - self._camera.lookat)
            yaw = math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k))
            turn = math.remainder(yaw - self._heading, math.tau)
            self._heading -= math.expm1(-elapsed_s / _TURN_S) * turn
        self._camera.azimuth = math.degrees(self._heading) + self._azimuth_deg

    def _dress(self, mjcf: Element, width: int, height: int) -> Element:
        extent = 5 * self._size
        mjcf.extend(
            fromstring(
                _SCENERY.format(extent=extent, width=width, height=height, repeat=2 / _TILE_M)
            )
        )
        for geom in mjcf.findall("worldbody/geom"):
            if geom.get("type") == "plane" or not self._world.scene:
                geom.set("material", "msddp_mpc_ground")
            if geom.get("type") == "box" and not self._world.scene:
                geom.set("rgba", "0.9 0.85 0.75 1")
        return mjcf
