"""The surroundings of a simulated robot. The controller is told none of it."""

import math

import numpy as np
from pinocchio import rpy
from pydantic import Field

from msddp_mpc.basics import Array, Strict


class World(Strict):
    """The `world` section of a scenario."""

    friction: float | None = Field(default=None, ge=0, le=10, description="On the ground.")
    sinkage: float = Field(default=0.0, ge=0, le=0.1, description="Of a standing robot's feet, m.")
    payload: float = Field(default=0.0, ge=0, le=1000, description="Mass on the trunk, kg.")
    slope_deg: float = Field(default=0.0, ge=-60, le=60, description="Uphill along world x.")
    start_yaw: float = Field(default=0.0, ge=-1000, le=1000, description="First heading, rad.")
    policy_delay: float = Field(default=0.0, ge=0, le=10, description="Added latency, s.")
    step_height: float = Field(
        default=0.0, ge=-2, le=2, description="A step across the path, m; negative is down."
    )
    step_distance: float = Field(
        default=1.0, ge=0, le=1000, description="From the start to the step, straight ahead, m."
    )


class Ground:
    """A world's terrain, in a frame that lies on it at the start, with x straight ahead."""

    def __init__(self, world: World) -> None:
        slope = rpy.rpyToMatrix(0, -math.radians(world.slope_deg), 0)
        normal = slope[:, 2]
        ahead = np.array([math.cos(world.start_yaw), math.sin(world.start_yaw), 0.0])
        ahead[2] = -(normal @ ahead) / normal[2]
        ahead /= np.linalg.norm(ahead)
        self.rotation: Array = np.column_stack([ahead, np.cross(normal, ahead), normal])
        self._gradient = math.tan(math.radians(world.slope_deg))
        self._ahead: list[float] = ahead.tolist()
        self._step_distance = world.step_distance
        self._rise = world.step_height / float(normal[2])

    def height(self, x: float, y: float) -> float:
        """Return the world z of the ground at a world x and y."""
        z = self._gradient * x
        if self._rise:
            ahead_x, ahead_y, ahead_z = self._ahead
            if ahead_x * x + ahead_y * y + ahead_z * z >= self._step_distance:
                return z + self._rise
        return z
