"""All that the MPC knows of the ground, by touch and by sight."""

import cmath
import math
from types import SimpleNamespace

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.quadruped.gait.manager import GaitManager
from msddp_mpc.quadruped.gait.ramp import NO_CAP
from msddp_mpc.quadruped.signals import BodyState, Joints
from msddp_mpc.quadruped.terrain.cloud import Millimetres
from msddp_mpc.quadruped.terrain.cost_map import FootholdCostMap
from msddp_mpc.quadruped.terrain.elevation_mapper import ElevationMapper
from msddp_mpc.quadruped.terrain.foothold_planner import FootholdPlanner
from msddp_mpc.quadruped.terrain.look_ahead import TerrainLookAhead
from msddp_mpc.quadruped.terrain.proprioception import ProprioceptiveTerrain
from msddp_mpc.quadruped.terrain.tables import STATION, STATION_S, STATIONS
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_STALE_S = (STATIONS - 1) * STATION_S - HORIZON * STEP_S  # then the stations end within the horizon


class Terrain:
    """A model reads `stations` and `footing.landings`, and keeps the memory that `ProprioceptiveTerrain` reads.

    It tells the manager how fast the ground allows it to go, and whether that is uneven.
    """

    REMEMBERS = ("_felt", "sight", "footing", "_outlook", "stations", "_robot_at", "_age_s")

    def __init__(self, robot: Robot, memory: SimpleNamespace, manager: GaitManager) -> None:
        self._gait_manager = manager
        self._felt, self.sight = (
            ProprioceptiveTerrain(Scale.of(robot), memory),
            ElevationMapper(robot),
        )
        self.footing = FootholdPlanner(robot, self._felt, self.sight)
        self._outlook = TerrainLookAhead(robot, self._felt)
        self.stations = np.zeros((STATIONS, STATION.size))
        self._times = STATION_S * np.arange(STATIONS)
        self.forget()

    def forget(self) -> None:
        for part in (self._felt, self.sight, self.footing, self._outlook):
            part.forget()
        self._robot_at: tuple[float, ...] = ()  # x, y and yaw in the last cycle
        self._age_s = math.inf  # of the outlook

    def configure(self, config: Config) -> None:
        self._config = config
        if not config.mpc.uses_ground_points:
            self.sight.forget()

    @property
    def normal_world(self) -> Array:
        """Of what the feet stand on. Stairs are steep, but each of their treads is level."""
        gradient = 0j if self._gait_manager.is_uneven else self._felt.gradient
        up = 1 / math.hypot(gradient.real, gradient.imag, 1.0)
        return np.array((-gradient.real * up, -gradient.imag * up, up))

    def see(self, points: Millimetres, body: BodyState, joints: Joints) -> None:
        """All the work that a cloud makes is done here, and not in the next cycle."""
        if self._config.mpc.uses_ground_points:
            self.sight.see(points, body, joints)
            if (cost_map := self.sight.cost_map) is not None and self._robot_at:
                self.sight.feel(self._felt, 0.0, 0.0)
                self._look(cost_map)

    def update(self, elapsed_s: float, x: float, y: float, yaw: float, strikes: int) -> None:
        """Once a cycle, between the model's observation and its references."""
        felt, manager, com = self._felt, self._gait_manager, complex(x, y)
        self._robot_at, self._age_s = (x, y, yaw), self._age_s + elapsed_s
        felt.update(elapsed_s, strikes, manager.is_walking)
        felt.follow(elapsed_s, com, cmath.exp(1j * yaw))
        self.sight.feel(felt, elapsed_s, math.hypot(*manager.ramp.twist[:2]) * elapsed_s)
        if (cost_map := self.sight.cost_map) is not None:
            if self._age_s > _STALE_S or not self._outlook.faces(self._course):
                self._look(cost_map)
            manager.way = self._outlook.approach(com, self._config)
        else:
            manager.way, self._age_s = NO_CAP, math.inf
        manager.is_uneven = felt.wary_s > 0
        if manager.is_uneven and cost_map is None:
            self.stations[:, 0], self.stations[:, 1:] = self._times, felt.support
        elif manager.is_uneven:
            self.stations[:, 0] = self._times - self._age_s

    @property
    def _course(self) -> float:
        vx, vy, _ = self._gait_manager.asked_twist
        return self._robot_at[2] + math.atan2(vy, vx + 0.0)

    def _look(self, cost_map: FootholdCostMap) -> None:
        x, y, yaw = self._robot_at
        here = (cost_map, self.sight.offset_m, complex(x, y), yaw)
        self._outlook.look(*here, self._course, self._config)
        self.stations[:], self._age_s = self._outlook.stations(*here, self._gait_manager.ramp), 0.0
