"""A user's MJCF scene: its floors, walls and furniture, all fixed where they stand."""

import logging
from functools import lru_cache

import mujoco
import numpy as np

from msddp_mpc.errors import InputError
from msddp_mpc.sim.plants import foreign, mjcf
from msddp_mpc.sim.plants.scenery import EVERYTHING
from msddp_mpc.sim.scenarios.world import World, find_scene

ABYSS_M = 100.0  # the depth of our plane, under a scene that has its own floor
_LEG_JOINTS = 12
_HEADROOM_M = 0.5  # the robot starts at the origin, on the first ground under this height
_MOST_SHAPES = 20_000
_COPIED = ("size", "friction", "solref", "solimp", "condim", "priority", "margin")
_DOWN = np.array([0.0, 0.0, -1.0])
_SOLID, _DRAWN = 0, 1  # groups of shapes; rays meet only the first


class Scene:
    """The scenery of an MJCF file, without any robot, and raised so that the start is at z = 0."""

    def __init__(self, path: str) -> None:
        spec = foreign.parse_mjcf(path, "scene")
        for body in spec.worldbody.bodies:
            if len(body.find_all("joint")) >= _LEG_JOINTS:
                spec.delete(body)
        used = {geom.meshname for geom in spec.geoms}
        for element in (*spec.keys, *(m for m in spec.meshes if foreign.mesh_name(m) not in used)):
            spec.delete(element)
        self._model = model = mjcf.compile_model(spec, path)
        if not 0 < model.ngeom <= _MOST_SHAPES:
            raise InputError(
                f"{path}: it has {model.ngeom} shapes; a scene has 1 to {_MOST_SHAPES}"
            )
        if model.njnt:
            logging.getLogger(__name__).warning("%s: what could move in it is held still", path)
        model.geom_group[:] = np.where(model.geom_contype | model.geom_conaffinity, _SOLID, _DRAWN)
        self._data, self._start_z = mujoco.MjData(model), 0.0
        mujoco.mj_kinematics(model, self._data)
        start_z = self._hit(0.0, 0.0, _HEADROOM_M)
        self.has_floor, self._start_z = start_z is not None, start_z or 0.0

    def height(self, x: float, y: float, below_z: float) -> float:
        """The world z of the first ground under a point."""
        z = self._hit(x, y, below_z)
        if not self.has_floor:
            return max(z or 0.0, 0.0)
        return -ABYSS_M if z is None else z

    def _hit(self, x: float, y: float, below_z: float) -> float | None:
        start, solid = np.array([x, y, below_z + self._start_z]), np.eye(6, dtype=np.uint8)[_SOLID]
        depth = mujoco.mj_ray(self._model, self._data, start, _DOWN, solid, 1, -1, np.empty(1, "i"))
        return None if depth < 0 else below_z - depth

    def add_to(self, spec: mujoco.MjSpec) -> None:
        """Copy each shape into another model's world."""
        model, data = self._model, self._data
        self._add_assets(spec)
        for index in range(model.ngeom):
            source = model.geom(index)
            geom = spec.worldbody.add_geom(type=mujoco.mjtGeom(source.type.item()))
            for name in _COPIED:
                values = getattr(source, name)
                setattr(geom, name, values if len(values) > 1 else values.item())
            geom.pos = data.geom_xpos[index] - (0, 0, self._start_z)
            geom.quat = mjcf.quaternion_wxyz(data.geom_xmat[index].reshape(3, 3))
            geom.group, material = source.group.item(), source.matid.item()
            geom.contype = geom.conaffinity = EVERYTHING * (geom.group == _SOLID)
            geom.rgba = source.rgba if material < 0 else model.mat_rgba[material]
            if geom.type == mujoco.mjtGeom.mjGEOM_MESH:
                geom.meshname = f"msddp_mpc_mesh_{source.dataid.item()}"
            elif geom.type == mujoco.mjtGeom.mjGEOM_HFIELD:
                geom.hfieldname = f"msddp_mpc_field_{source.dataid.item()}"

    def _add_assets(self, spec: mujoco.MjSpec) -> None:
        model = self._model
        for index in range(model.nmesh):
            source, mesh = model.mesh(index), spec.add_mesh(name=f"msddp_mpc_mesh_{index}")
            mesh.uservert = model.mesh_vert[source.vertadr.item() :][
                : source.vertnum.item()
            ].ravel()
            mesh.userface = model.mesh_face[source.faceadr.item() :][
                : source.facenum.item()
            ].ravel()
            mesh.scale, mesh.inertia = np.ones(3), mujoco.mjtMeshInertia.mjMESH_INERTIA_SHELL
        for index in range(model.nhfield):
            source, field = model.hfield(index), spec.add_hfield(name=f"msddp_mpc_field_{index}")
            field.nrow, field.ncol = source.nrow.item(), source.ncol.item()
            field.size, field.userdata = source.size, source.data.ravel()


@lru_cache(maxsize=2)
def read_scene(path: str) -> Scene:
    return Scene(path)


def scene_of(world: World) -> Scene | None:
    return read_scene(str(find_scene(world.scene))) if world.scene else None
