"""All that the MPC knows of the ground, from the feet and from a depth sensor."""

import cmath
import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.mpc.records import Record, Records, buffer
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.quadruped.gait.manager import GaitManager
from msddp_mpc.quadruped.gait.ramp import NO_CAP, Cap
from msddp_mpc.quadruped.signals import BodyState, Joints
from msddp_mpc.quadruped.terrain.cloud import Millimetres
from msddp_mpc.quadruped.terrain.cost_map import FootholdCostMap
from msddp_mpc.quadruped.terrain.elevation_mapper import ElevationMapper
from msddp_mpc.quadruped.terrain.foothold_planner import FootholdPlanner
from msddp_mpc.quadruped.terrain.look_ahead import TerrainLookAhead
from msddp_mpc.quadruped.terrain.proprioception import (
    STAIRS_SLOPE,
    TELLING_S,
    ProprioceptiveTerrain,
)
from msddp_mpc.quadruped.terrain.tables import STATION, STATION_S, STATIONS
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_ASKEW_RAD, _ACROSS_RAD = 0.3, 1.3
_STUMBLED_M_S, _REGAINED_M_S2, _UNEVEN_M_S = 0.35, 0.8, 1.2  # just after a stumble; then; at most
_LONGEST_LAG_M = 0.21  # of a leading foot behind its hip
_WAITING_S = 0.2  # the time to get there
_NEXT_STEPS_M = (0.2, 0.35, 0.5)  # ahead of the trunk
_STATION_TIMES_S = STATION_S * np.arange(STATIONS)
_STALE_S = (STATIONS - 1) * STATION_S - HORIZON * STEP_S  # then the stations end within the horizon


@dataclass
class TerrainState(Record):
    stations: Array = buffer()  # the planes that the trunk is to follow on uneven ground
    robot_at: tuple[float, ...] = ()  # x, y and yaw in the last cycle
    age_s: float = math.inf  # of the look-ahead
    speed_cap: Cap = NO_CAP  # by the ground ahead
    is_mapped: bool = False  # the ground of the next steps


class Terrain:
    """Joins the terrain estimates. It reads the observer's `memory`, and the gait manager."""

    def __init__(self, robot: Robot, memory: SimpleNamespace, manager: GaitManager) -> None:
        self._manager, self._foot_radius = manager, robot.foot_radius
        self._scale = Scale.of(robot)
        self._hind_knees_point_back = knees(robot)[2].points < 0
        self._blind = ProprioceptiveTerrain(self._scale, memory)
        self._mapper = ElevationMapper(robot)
        self._look_ahead = TerrainLookAhead(robot, self._blind, self._mapper)
        self.footholds = FootholdPlanner(robot, self._blind, self._mapper)
        self.state = TerrainState(np.zeros((STATIONS, STATION.size)))

    def records(self) -> Records:
        return {
            "terrain": self.state,
            "proprioception": self._blind.state,
            "look_ahead": self._look_ahead.state,
            "footholds": self.footholds.state,
            **self._mapper.records(),
        }

    def forget(self, keeps_map: bool = False) -> None:
        for part in (self._blind, self.footholds, self._look_ahead):
            part.forget()
        if not keeps_map:
            self._mapper.forget()
        self.state = TerrainState(self.state.stations)

    def expect_edge(self) -> None:
        self._blind.expect_edge()

    def configure(self, config: Config) -> None:
        self._config = config
        self._look_ahead.configure(config)
        self._mapper.configure(config.mpc)

    @property
    def is_uneven(self) -> bool:
        return self._blind.is_uneven

    @property
    def descends(self) -> bool:
        return self._blind.descends

    @property
    def steps_high(self) -> bool:
        """Whether the feet must be lifted over edges that have not been seen."""
        return self.is_uneven and not (self.descends or self.state.is_mapped)

    @property
    def warnings(self) -> dict[str, str]:
        if fault := self._mapper.fault:
            return {"points": f"ground points are ignored: {fault}"}
        if late_s := self._mapper.latency.state.late_s:
            return {"late_points": f"the ground points seem {late_s:.1f} s older than their time"}
        return {}

    @property
    def normal_world(self) -> Array:
        """The normal under the feet. Stairs are steep, but each of their treads is level."""
        gradient = 0j if self.is_uneven else self._blind.gradient
        up = 1 / math.hypot(gradient.real, gradient.imag, 1.0)
        return np.array((-gradient.real * up, -gradient.imag * up, up))

    def ground_map(self) -> Array:
        """(n, 4): x, y and z in the world, and 0 where a foot may stand to 1 at an edge."""
        if (cost_map := self._mapper.cost_map) is None:
            return np.zeros((0, 4))
        raised_m = self._mapper.state.offset_m - self._foot_radius
        return cost_map.points() + np.array([0, 0, raised_m, 0])

    def see(self, points: Millimetres, body: BodyState, joints: Joints) -> None:
        """Take a cloud. All the work that it makes is done here, and not in the next cycle."""
        if self._config.mpc.uses_ground_points:
            self._mapper.see(points, body, joints)
            if (cost_map := self._mapper.cost_map) is not None and self.state.robot_at:
                self._mapper.align(self._blind, 0.0, 0.0)
                self._look(cost_map)

    def update(
        self, elapsed_s: float, body: BodyState, at: tuple[float, ...], strikes: int, misses: int
    ) -> None:
        """Move the estimates on. Call it each cycle, between observation and references.

        The robot is `at` an x, y and yaw.
        """
        x, y, yaw = at
        state, blind, manager, com = self.state, self._blind, self._manager, complex(x, y)
        state.robot_at, state.age_s = at, state.age_s + elapsed_s
        blind.update(elapsed_s, strikes, misses, manager.is_walking, cmath.exp(1j * self._course))
        blind.follow(elapsed_s, com, cmath.exp(1j * yaw))
        self._mapper.align(blind, elapsed_s, math.hypot(*manager.ramp.state.twist[:2]) * elapsed_s)
        if (cost_map := self._mapper.cost_map) is not None:
            self._mapper.latency.add_state(body)
            if state.age_s > _STALE_S or not self._look_ahead.faces(self._course):
                self._look(cost_map)
            state.speed_cap = self._look_ahead.approach(com)
        else:
            state.speed_cap, state.age_s, state.is_mapped = NO_CAP, math.inf, False
        if blind.is_uneven:
            state.speed_cap = min(state.speed_cap, (self._sure_m_s(com, yaw), "uneven ground"))
        if blind.is_uneven and self._knees_lead_upstairs():
            state.speed_cap = 0.0, "stairs behind it, which its knees would strike"
        if blind.is_uneven and cost_map is None:
            state.stations[:, 0], state.stations[:, 1:] = _STATION_TIMES_S, blind.state.support
        elif blind.is_uneven:
            state.stations[:, 0] = _STATION_TIMES_S - state.age_s

    @property
    def barred_turn(self) -> float:
        """The sign of the yaw rate that would turn it across stairs, where no tread fits; or 0."""
        if not (self.is_uneven and self.state.robot_at):
            return 0.0
        slope = complex(*self._blind.state.support[3:]) * cmath.exp(-1j * self.state.robot_at[2])
        off_rad = math.remainder(cmath.phase(slope), math.pi)  # of the fall line from the heading
        is_barred = abs(slope) > STAIRS_SLOPE and _ASKEW_RAD < abs(off_rad) < _ACROSS_RAD
        return -math.copysign(is_barred, off_rad)

    def _sure_m_s(self, com: complex, yaw: float) -> float:
        """The speed on uneven ground: slow after a stumble, and waiting for a foot at an edge."""
        known, scale = self._blind.state, self._scale
        since_s = min(known.struck_s, known.missed_s)
        speed = min(
            _UNEVEN_M_S * scale.speed, _STUMBLED_M_S * scale.speed + _REGAINED_M_S2 * since_s
        )
        heading, course = cmath.exp(1j * yaw), cmath.exp(1j * self._course)
        for leg in known.settled if known.struck_s < TELLING_S * scale.time else ():
            home = self._look_ahead.homes[leg] * heading
            if (home / course).real > 0:
                lag_m = ((com + home - complex(*known.footprints[leg][:2])) / course).real
                room_m = _LONGEST_LAG_M * scale.length - lag_m
                speed = min(speed, max(room_m / (_WAITING_S * scale.time), 0.01))
        return speed

    def _knees_lead_upstairs(self) -> bool:
        vx, vy, _ = self._manager.state.allowed_twist
        slope = (complex(*self._blind.state.support[3:]) * cmath.exp(-1j * self._course)).real
        return self._hind_knees_point_back and -vx > abs(vy) and slope > STAIRS_SLOPE

    @property
    def _course(self) -> float:
        vx, vy, _ = self._manager.state.allowed_twist
        return self.state.robot_at[2] + math.atan2(vy, vx + 0.0)

    def _look(self, cost_map: FootholdCostMap) -> None:
        x, y, yaw = self.state.robot_at
        here = (cost_map, complex(x, y), yaw)
        self._look_ahead.look(*here, self._course)
        self.state.stations[:] = self._look_ahead.stations(*here, self._manager.ramp)
        way = self._scale.length * cmath.exp(1j * self._course)
        heights = (cost_map.height(complex(x, y) + ahead_m * way) for ahead_m in _NEXT_STEPS_M)
        self.state.age_s, self.state.is_mapped = 0.0, not all(map(math.isnan, heights))
