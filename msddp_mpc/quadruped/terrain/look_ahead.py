"""The terrain look-ahead: what the map says of the ground on the robot's course."""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.ramp import (
    BRAKING_SHARE,
    CLIMBING_M_S,
    HARD_BRAKING_M_S2,
    Cap,
    VelocityRamp,
)
from msddp_mpc.quadruped.terrain.cost_map import FootholdCostMap
from msddp_mpc.quadruped.terrain.elevation_mapper import ElevationMapper
from msddp_mpc.quadruped.terrain.proprioception import ProprioceptiveTerrain
from msddp_mpc.quadruped.terrain.tables import STATION_S, STATIONS
from msddp_mpc.quadruped.terrain.traversability import Traversability, traversability
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_SMOOTHING_M, _SAMPLES = 0.3, 10  # along each foot's lane: a stair's tread, which makes it a ramp
_LARGEST_RISE_M = 0.4  # of the map over the feet's plane
_KNEE_ROOM_M = 0.14  # of height, per unit of slope
_NOTICE_M = 0.35  # ahead of the feet, at which an edge makes the ground count as uneven
_STANDOFF_M = 0.22  # of the feet from an obstacle; the nose is nearer
_ARRIVED_M, _RESTART_M = 0.01, 0.06
_SAME_COURSE_RAD = 0.2


@dataclass
class LookAheadState(Record):
    traversability: Traversability = field(default_factory=Traversability)
    # From which x and y, along which course, and how far ahead of there the feet were.
    looked: tuple[float, float, float, float] = (0.0, 0.0, math.inf, 0.0)
    is_stopped: bool = False


class TerrainLookAhead:
    """Reads the map along the course when a cloud comes, so that a cycle only counts down."""

    def __init__(self, robot: Robot, blind: ProprioceptiveTerrain, mapper: ElevationMapper) -> None:
        self._scale, self._blind, self._mapper = Scale.of(robot), blind, mapper
        homes = (robot.stand_feet - robot.com) @ [1, 1j, 0]
        self.homes: list[complex] = homes.tolist()  # of the feet, from the centre of mass
        self._knees_point = [knee.points for knee in knees(robot)]
        along = _SMOOTHING_M * self._scale.length * ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5)
        self._samples = np.add.outer(homes, along).ravel()
        planes = np.column_stack([np.ones(4), homes.real, homes.imag])
        self._fit = np.linalg.pinv(planes).T.repeat(_SAMPLES, axis=0) / _SAMPLES
        self.forget()

    def configure(self, config: Config) -> None:
        self._config = config

    def forget(self) -> None:
        self.state = LookAheadState()

    def faces(self, course: float) -> bool:
        return abs(course - self.state.looked[2]) < _SAME_COURSE_RAD

    def look(self, cost_map: FootholdCostMap, com: complex, yaw: float, course: float) -> None:
        """Find the first edge and obstacle along `course`, the command's direction in the world."""
        length, config = self._scale.length, self._config
        feet = [home * cmath.exp(1j * (yaw - course)) for home in self.homes]
        self.state.traversability = traversability(
            cost_map,
            com,
            cmath.exp(1j * course),
            half_width_m=max(abs(foot.imag) for foot in feet),
            behind_m=_NOTICE_M * length / 2 - min(foot.real for foot in feet),
            ground_z=self._blind.plane_height(com) - self._mapper.state.offset_m,
            slope=(self._blind.gradient * cmath.exp(-1j * course)).real,
            highest_step_m=config.mpc.highest_step_m * length,
            widest_gap_m=config.mpc.widest_gap_m * length,
        )
        self.state.looked = (com.real, com.imag, course, max(foot.real for foot in feet))

    def approach(self, com: complex) -> Cap:
        """The speed from which the robot can brake in time for steps and obstacles."""
        state = self.state
        length, (uneven_m, blocked_m, obstacle, seen_m) = self._scale.length, state.traversability
        x, y, course, feet_m = state.looked
        feet_m += ((com - complex(x, y)) * cmath.exp(-1j * course)).real
        even_m = uneven_m - feet_m - _NOTICE_M * length
        room_m = blocked_m - feet_m - _STANDOFF_M * length
        if even_m < 0:
            self._blind.expect_edge()
        state.is_stopped = room_m < length * (_RESTART_M if state.is_stopped else _ARRIVED_M)
        if state.is_stopped:
            return 0.0, f"{obstacle}, ahead"
        braking = 2 * BRAKING_SHARE * self._config.command.acceleration_m_s2
        slowing = 0 if self._blind.is_uneven else braking * even_m
        walking = (CLIMBING_M_S * self._scale.speed) ** 2
        climbing = walking + slowing
        # What has not been seen may be a drop. At a walk, it is found in time.
        in_sight = 2 * BRAKING_SHARE * HARD_BRAKING_M_S2 * (seen_m - feet_m - _STANDOFF_M * length)
        return min(
            # From afar, stairs and a drop look alike.
            (math.sqrt(min(braking * room_m, climbing)), "uneven ground"),
            (math.sqrt(max(in_sight, walking)), "the range of the ground points"),
        )

    def stations(
        self, cost_map: FootholdCostMap, com: complex, yaw: float, ramp: VelocityRamp
    ) -> Array:
        """Fit a plane to the map under the hips, wherever the command will take them."""
        length, heading = self._scale.length, cmath.exp(1j * yaw)
        poses = [(com, heading)]
        for station in range(1, STATIONS):
            vx, vy, yaw_rate = ramp.after((station - 0.5) * STATION_S)
            half_turn = cmath.exp(0.5j * yaw_rate * STATION_S)
            com += heading * half_turn * complex(vx, vy) * STATION_S
            poses.append((com, heading := heading * half_turn**2))
        coms, headings = np.array(poses).T
        places = coms[:, None] + headings[:, None] * self._samples
        blind, offset_m = self._blind.support_height(places), self._mapper.state.offset_m
        rises = cost_map.heights.take(cost_map.frame.indices(places)) + (offset_m - blind)
        rises[~(np.abs(rises) < _LARGEST_RISE_M * length)] = 0
        z, along, across = ((blind + rises) @ self._fit).T
        gradients = headings * (along + 1j * across)
        # Where the ground rises behind a knee, the feet keep to the treads' far, high ends.
        room_m = _KNEE_ROOM_M * length * any(ramp.state.target[:2])  # standing, the legs need reach
        z += room_m * np.maximum(np.outer(self._knees_point, along), 0).mean(axis=0)
        times = STATION_S * np.arange(STATIONS)
        return np.column_stack([times, coms.real, coms.imag, z, gradients.real, gradients.imag])
