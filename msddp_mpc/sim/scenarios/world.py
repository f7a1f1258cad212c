"""The surroundings of a simulated robot. The controller is told none of it."""

import math
from bisect import bisect
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pinocchio import rpy
from pydantic import Field, model_validator

from msddp_mpc import files
from msddp_mpc.basics import Array, Strict
from msddp_mpc.locations import PathLike
from msddp_mpc.paths import data_path

_FAR_M = 1000.0
_TRENCH_DEPTH_M = 1.0
_TILE_M = 0.25
_TILES_ALONG, _TILES_ACROSS = 16, 12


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
    step_angle_deg: float = Field(default=0.0, ge=-60, le=60, description="How far it is askew.")
    steps: int = Field(default=1, ge=1, le=100, description="How many, one after the other.")
    step_tread: float = Field(default=0.3, ge=0.05, le=100, description="From one to the next, m.")
    flights: int = Field(default=1, ge=1, le=10, description="How often those steps come.")
    landing: float = Field(default=1.2, ge=0.05, le=100, description="Between two flights, m.")
    gap: float = Field(default=0.0, ge=0, le=100, description="Of a trench before the steps, m.")
    roughness: float = Field(
        default=0.0, ge=0, le=0.5, description="Of the tiles after the steps, m either way."
    )
    scene: str = Field(default="", max_length=4096, description="Scenery, by name or MJCF file.")

    @model_validator(mode="after")
    def _has_one_ground(self) -> "World":
        if self.scene and (self.slope_deg or not self.is_even):
            raise ValueError(
                "a scene has its own ground: leave out slope_deg, steps, gap and roughness"
            )
        return self

    @property
    def is_even(self) -> bool:
        """Whether the ground is one plane."""
        return not (self.step_height or self.gap or self.roughness)


def built_in_scenes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(data_path("config/scenes").glob("*.xml"))}


def find_scene(name_or_path: PathLike) -> Path:
    return files.find("scene", name_or_path, built_in_scenes()).absolute()


class Block(NamedTuple):
    """A box that stands on the floor, in the course's frame."""

    x: tuple[float, float]
    y: tuple[float, float]
    top: float


class Ground:
    """A world's terrain. `rotation` is that of the ground at the start, with x straight ahead.

    The course is a gap, steps and rough tiles, in that order. Its frame has its origin where it
    begins, and x across its edges. `seed` draws the tiles' heights.
    """

    def __init__(self, world: World, seed: int = 0) -> None:
        slope = rpy.rpyToMatrix(0, -math.radians(world.slope_deg), 0)
        normal = slope[:, 2]
        ahead = np.array([math.cos(world.start_yaw), math.sin(world.start_yaw), 0.0])
        ahead[2] = -(normal @ ahead) / normal[2]
        ahead /= np.linalg.norm(ahead)
        self.rotation: Array = np.column_stack([ahead, np.cross(normal, ahead), normal])
        askew = rpy.rpyToMatrix(0, 0, math.radians(world.step_angle_deg))
        self.course_rotation: Array = self.rotation @ askew
        self.course_origin: Array = world.step_distance * ahead
        self._gradient = math.tan(math.radians(world.slope_deg))
        self._rows = [] if world.is_even else _rows(world, seed)
        self._starts = [row[0].x[0] for row in self._rows]
        lowest = min((block.top for row in self._rows for block in row), default=0.0)
        self.floor = lowest - (_TRENCH_DEPTH_M if world.gap else 0.0)

    @property
    def blocks(self) -> list[Block]:
        """The blocks that rise above the floor."""
        return [block for row in self._rows for block in row if block.top > self.floor]

    def height(self, x: float, y: float) -> float:
        """Return the world z of the ground at a world x and y."""
        z = self._gradient * x
        if not self._rows:
            return z
        along, across, _ = (((x, y, z) - self.course_origin) @ self.course_rotation).tolist()
        row = self._rows[bisect(self._starts, along) - 1]
        under = (b.top for b in row if b.x[0] <= along < b.x[1] and b.y[0] <= across < b.y[1])
        return z + next(under, self.floor) / self.rotation.item(2, 2)


def _rows(world: World, seed: int) -> list[list[Block]]:
    """The course's blocks, as rows that each span its width, in order along it."""
    steps = world.flights * world.steps
    wide, x, top = (-_FAR_M, _FAR_M), world.gap, steps * world.step_height
    rows = [[Block((-2 * _FAR_M, 0.0), wide, 0.0)]]
    for step in range(1, steps if world.step_height else 0):
        tread = world.step_tread if step % world.steps else world.landing
        rows.append([Block((x, x := x + tread), wide, step * world.step_height)])
    if world.roughness:
        # The 11 makes this a different random stream from the others of the same seed.
        rises = np.random.default_rng([seed, 11]).uniform(-1, 1, (_TILES_ALONG, _TILES_ACROSS))
        edges = [-_FAR_M, *(np.arange(_TILES_ACROSS + 1) - _TILES_ACROSS / 2) * _TILE_M, _FAR_M]
        for tops in (top + world.roughness * np.pad(rises, ((0, 0), (1, 1)))).tolist():
            span = (x, x := x + _TILE_M)
            rows.append([Block(span, (edges[i], edges[i + 1]), z) for i, z in enumerate(tops)])
    return [*rows, [Block((x, 2 * _FAR_M), wide, top)]]
