"""The elevation map from a depth sensor, kept level with the planted feet."""

import cmath
import math
import zlib
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.mpc.records import Record, Records
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.legs import all_legs
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.signals import BodyState, Joints
from msddp_mpc.quadruped.terrain import cloud
from msddp_mpc.quadruped.terrain.cost_map import FootholdCostMap
from msddp_mpc.quadruped.terrain.height_map import HeightMap, Sight
from msddp_mpc.quadruped.terrain.latency import CloudLatency
from msddp_mpc.quadruped.terrain.proprioception import ProprioceptiveTerrain
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import MpcConfig

_NOSE = 0.25  # leg lengths ahead of the forefeet: where a sensor is, if its points do not say
_OFFSET_FILTER_S = 0.4
_LARGEST_MISFIT_M = 0.08
_BLIND_M = 2.5  # walked with no cloud; by then the map has been left, or has drifted
_SAME_PLACE_M, _FROZEN_M = 0.02, 0.2  # moved while the points are the same
_SENSORS = 8  # clouds within which a frozen one repeats itself
_PATIENCE = 5  # useless clouds in a row, before it says so


@dataclass
class MapperState(Record):
    offset_m: float  # of a standing foot's centre over the map's heights
    heading: float = 0.0  # the yaw at the last cloud
    blind_m: float = 0.0  # walked since then
    useless: int = 0  # clouds in a row
    contradicted: bool = False  # whether the last cloud disagreed with the map
    # For the last clouds, of any sensor: the points' checksum, and where the trunk was at first.
    seen: list[tuple[int, list[float]]] = field(default_factory=list)
    frozen: int = 0  # for how many more clouds a frozen sensor is warned of


class ElevationMapper:
    """Filters clouds into a height map, and keeps the foothold cost map of that."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._scale = robot, Scale.of(robot)
        self._map, self._limbs = HeightMap(self._scale), CompiledFunction(_limbs(robot))
        self._nose = np.array([robot.stand_feet[:, 0].max() + _NOSE * robot.leg_length, 0, 0])
        self.forget()

    def configure(self, config: MpcConfig) -> None:
        self._config = config
        self._cost_map: FootholdCostMap | None = None
        if not config.uses_ground_points:
            self.forget()

    def forget(self) -> None:
        self._map.clear()
        self.latency = CloudLatency()
        self._cost_map = None
        self.state = MapperState(self._robot.foot_radius)

    def records(self) -> Records:
        return {
            "elevation_mapper": self.state,
            "height_map": self._map.state,
            "latency": self.latency.state,
        }

    @property
    def fault(self) -> str:
        """Why clouds are being ignored, or nothing."""
        if self.state.frozen:
            return "the same points come again and again, though the robot moves"
        return "the points show no ground near the robot" if self.state.useless > _PATIENCE else ""

    @property
    def cost_map(self) -> FootholdCostMap | None:
        """The foothold cost map of the height map, or None while there is no map."""
        if self._cost_map is None and self._map.state.grids is not None:
            ways, heading = (
                {knee.points for knee in knees(self._robot)},
                cmath.exp(1j * self.state.heading),
            )
            frame, grids = self._map.middle()
            grids[3] *= self._config.missing_points_are_holes
            self._cost_map = FootholdCostMap(self._scale, frame, grids, heading, ways)
        return self._cost_map

    def see(self, points: cloud.Millimetres, body: BodyState, joints: Joints) -> None:
        """Add a cloud. `body` and `joints` are as they were when it was taken."""
        if self._is_repeated(points, body):
            return
        state = self.state
        self._limbs.inputs["angles"][:] = joints.positions
        self._limbs()
        joints_body = self._limbs.outputs["joints_body"].reshape(4, 3, 3)
        pose, leg_m = cloud.pose_of(body), self._robot.leg_length
        echoes, eye = cloud.find_sensor(points, leg_m)
        eye_world = pose[:3, :3] @ (self._nose if eye is None else eye) + pose[:3, 3]
        arms = cloud.off_the_robot(echoes, joints_body, leg_m) @ pose[:3, :3].T
        ceiling_m = self._config.headroom_m * self._scale.length
        ground = cloud.surfaces(arms[arms[:, 2] < ceiling_m], leg_m)
        if ground is not None:
            self.latency.add_cloud(ground @ pose[:3, :3], body.time)
        if ground is not None and state.useless >= _PATIENCE and state.contradicted:
            self.forget()  # by now the map is the likelier to be wrong
        sight = Sight(pose, eye_world, joints_body[:, 2, 2].min() - self._robot.foot_radius)
        is_used = ground is not None and self._map.add(ground + pose[:3, 3], sight)
        state.useless = 0 if is_used else state.useless + 1
        state.contradicted = ground is not None and not is_used
        if is_used:
            state.heading, state.blind_m = cloud.yaw_of(pose), 0.0
        if ground is not None:  # the map has moved
            self._cost_map = None

    def _is_repeated(self, points: cloud.Millimetres, body: BodyState) -> bool:
        """Whether a frozen sensor has sent this before, from elsewhere. It would smear the map."""
        state, checksum = self.state, zlib.crc32(points.tobytes())
        seen, here = dict(state.seen), body.position_world.tolist()
        first = seen.pop(checksum, here) if len(points) > _SENSORS else here
        state.seen = [*seen.items(), (checksum, first)][-_SENSORS:]
        moved_m = math.dist(first, here) / self._scale.length
        state.frozen = _SENSORS if moved_m > _FROZEN_M else max(state.frozen - 1, 0)
        return moved_m > _SAME_PLACE_M

    def align(self, blind: ProprioceptiveTerrain, elapsed_s: float, walked_m: float) -> None:
        """Move the map up or down to the planted feet, which are surely on the ground."""
        state = self.state
        if (cost_map := self.cost_map) is None:
            return
        prints = (blind.state.footprints[leg] for leg in blind.state.settled)
        misfits = [
            z - cost_map.height(place) - state.offset_m
            for x, y, z in prints
            if cost_map.is_plain(place := complex(x, y))
        ]
        largest_m = _LARGEST_MISFIT_M * self._scale.length
        if len(misfits) > 1 and max(misfits) - min(misfits) < largest_m < min(map(abs, misfits)):
            state.offset_m += misfits[0]  # the whole map is far off
        else:
            part = min(elapsed_s / _OFFSET_FILTER_S, 0.25)
            state.offset_m += part * sum(min(max(each, -largest_m), largest_m) for each in misfits)
        state.blind_m += walked_m
        if state.blind_m > _BLIND_M * self._scale.length:
            self.forget()


@sym.per_robot
def _limbs(robot: Robot) -> ca.Function:
    def joints(angles: ca.SX) -> dict[str, Any]:
        legs = all_legs(robot, angles)
        return {"joints_body": [[leg.hip, leg.links[2].origin, leg.foot] for leg in legs]}

    return sym.trace(joints, angles=12)
