"""What the map says of the way that the robot is about to take."""

import cmath
import math

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.ramp import Cap, VelocityRamp
from msddp_mpc.quadruped.terrain.cost_map import FootholdCostMap
from msddp_mpc.quadruped.terrain.proprioception import ProprioceptiveTerrain
from msddp_mpc.quadruped.terrain.tables import STATION_S, STATIONS
from msddp_mpc.quadruped.terrain.traversability import Traversability, look_ahead
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_SMOOTHING_M, _SAMPLES = 0.3, 10  # along each foot's lane: a stair's tread, which makes it a ramp
_LARGEST_RISE_M = 0.4  # of the map over the ground that is felt
_KNEE_ROOM_M = 0.11  # of height, per unit of slope
_NOTICE_M = 0.35  # ahead of the feet, at which an edge makes the robot wary
_STANDOFF_M = 0.22  # of the feet from an obstacle; the nose is nearer
_ARRIVED_M, _RESTART_M = 0.01, 0.06
_BRAKING = 0.6  # of command.acceleration_m_s2, which leaves some for the robot's lag
_CLIMBING_M_S = 0.6
_SAME_COURSE_RAD = 0.2


class TerrainLookAhead:
    """It looks when a cloud comes, so that a cycle has only to count down the distances."""

    REMEMBERS = ("_way", "_looked", "_is_stopped")

    def __init__(self, robot: Robot, felt: ProprioceptiveTerrain) -> None:
        self._scale, self._felt = Scale.of(robot), felt
        homes = (robot.stand_feet - robot.com) @ [1, 1j, 0]
        self._homes, self._knees_point = homes.tolist(), [knee.points for knee in knees(robot)]
        along = _SMOOTHING_M * self._scale.length * ((np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5)
        self._samples = np.add.outer(homes, along).ravel()
        planes = np.column_stack([np.ones(4), homes.real, homes.imag])
        self._fit = np.linalg.pinv(planes).T.repeat(_SAMPLES, axis=0) / _SAMPLES
        self.forget()

    def forget(self) -> None:
        self._way: tuple[float, float, str] = Traversability()
        # From which x and y, along which course, and how far ahead of there the feet were.
        self._looked = (0.0, 0.0, math.inf, 0.0)
        self._is_stopped = False

    def faces(self, course: float) -> bool:
        return abs(course - self._looked[2]) < _SAME_COURSE_RAD

    def look(
        self,
        cost_map: FootholdCostMap,
        offset_m: float,
        com: complex,
        yaw: float,
        course: float,
        config: Config,
    ) -> None:
        """`course` is the direction of the command, in the world."""
        length, feet = (
            self._scale.length,
            [home * cmath.exp(1j * (yaw - course)) for home in self._homes],
        )
        self._way = look_ahead(
            cost_map,
            com,
            cmath.exp(1j * course),
            half_width_m=max(abs(foot.imag) for foot in feet),
            behind_m=_NOTICE_M * length / 2 - min(foot.real for foot in feet),
            ground_z=self._felt.plane_height(com) - offset_m,
            slope=(self._felt.gradient * cmath.exp(-1j * course)).real,
            highest_step_m=config.mpc.highest_step_m * length,
            widest_gap_m=config.mpc.widest_gap_m * length,
        )
        self._looked = (com.real, com.imag, course, max(foot.real for foot in feet))

    def approach(self, com: complex, config: Config) -> Cap:
        """As fast as lets the robot brake in time, for steps and for what it cannot cross."""
        length, (uneven_m, blocked_m, obstacle) = self._scale.length, self._way
        x, y, course, feet_m = self._looked
        feet_m += ((com - complex(x, y)) * cmath.exp(-1j * course)).real
        even_m, room_m = (
            uneven_m - feet_m - _NOTICE_M * length,
            blocked_m - feet_m - _STANDOFF_M * length,
        )
        if even_m < 0:
            self._felt.beware()
        self._is_stopped = room_m < length * (_RESTART_M if self._is_stopped else _ARRIVED_M)
        if self._is_stopped:
            return 0.0, f"{obstacle}, ahead"
        braking = 2 * _BRAKING * config.command.acceleration_m_s2
        slowing = 0 if self._felt.wary_s else braking * even_m
        climbing = (_CLIMBING_M_S * self._scale.speed) ** 2 + slowing
        # From afar, stairs and a drop look alike.
        return math.sqrt(min(braking * room_m, climbing)), "uneven ground"

    def stations(
        self,
        cost_map: FootholdCostMap,
        offset_m: float,
        com: complex,
        yaw: float,
        ramp: VelocityRamp,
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
        felt = self._felt.support_height(places)
        rises = cost_map.heights.take(cost_map.frame.indices(places)) + (offset_m - felt)
        rises[~(np.abs(rises) < _LARGEST_RISE_M * length)] = 0
        z, along, across = ((felt + rises) @ self._fit).T
        gradients = headings * (along + 1j * across)
        # Where the ground rises behind a knee, the feet keep to the treads' far, high ends.
        z += _KNEE_ROOM_M * length * np.maximum(np.outer(self._knees_point, along), 0).mean(axis=0)
        times = STATION_S * np.arange(STATIONS)
        return np.column_stack([times, coms.real, coms.imag, z, gradients.real, gradients.imag])
