"""Reads someone else's MJCF as a robot alone, with its physics as they wrote it."""

import logging
import os
from pathlib import Path

import mujoco

from msddp_mpc import files
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike, local_path
from msddp_mpc.sim.plants.scenery import GROUND


def parse_mjcf(path: PathLike, kind: str) -> mujoco.MjSpec:
    """Read the MJCF of a plant or a scene, or raise InputError."""
    text, folder = files.read_text(path), local_path(path).absolute().parent
    if "<mujoco" not in text:
        raise InputError(f"{path}: a {kind} should be an MJCF file, which begins with <mujoco>")
    try:
        spec = _parse(local_path(path).absolute(), text)
    except ValueError as error:
        raise InputError(f"{path}: MuJoCo cannot read it: {' '.join(str(error).split())}") from None
    spec.meshdir, spec.texturedir = str(folder / spec.meshdir), str(folder / spec.texturedir)
    return spec


def mesh_name(mesh: mujoco.MjsMesh) -> str:
    return str(mesh.name or Path(mesh.file).stem)


def read_mjcf(path: PathLike, has_scene: bool = False) -> mujoco.MjSpec:
    """Read a robot's MJCF, without its floor, obstacles, lights and keyframes."""
    spec = parse_mjcf(path, "plant")
    world = spec.worldbody
    free = [body for body in world.bodies if any(map(_is_free, body.joints))]
    if not free:
        raise InputError(f"{path}: no body has a free joint, so there is no robot that can walk")
    trunk = max(free, key=lambda body: len(body.find_all("joint")))
    floors = {geom.name for geom in world.geoms if geom.type == mujoco.mjtGeom.mjGEOM_PLANE}
    for pair in spec.pairs:
        names = (pair.geomname1, pair.geomname2)
        pair.geomname1, pair.geomname2 = (GROUND if name in floors else name for name in names)
    others = [body for body in world.bodies if body is not trunk]
    shapes = [*world.geoms, *(geom for body in others for geom in body.find_all("geom"))]
    if (count := sum(g.type != mujoco.mjtGeom.mjGEOM_PLANE for g in shapes)) and not has_scene:
        text = "%s: only its robot is taken. For the %d shapes round it, also give it as the scene"
        logging.getLogger(__name__).warning(text, path, count)
    for element in (*spec.keys, *world.geoms, *world.lights, *others):
        spec.delete(element)
    _drop_missing_looks(spec, str(path))
    return spec


def _parse(path: Path, text: str) -> mujoco.MjSpec:
    """Parse MJCF from its file, or from its text if it is not UTF-8 or not named .xml."""
    try:
        return mujoco.MjSpec.from_file(str(path))
    except ValueError:
        beside = {file.name: file for file in path.parent.glob("*.xml") if file.name in text}
        included = {name: files.read_text(file).encode() for name, file in beside.items()}
        return mujoco.MjSpec.from_string(text, include=included)


def _is_free(joint: mujoco.MjsJoint) -> bool:
    return bool(joint.type == mujoco.mjtJoint.mjJNT_FREE)


def _drop_missing_looks(spec: mujoco.MjSpec, source: str) -> None:
    """Remove meshes that are only drawn and whose files are missing."""
    for mesh in spec.meshes:
        if not mesh.file or os.path.exists(Path(spec.meshdir, mesh.file)):
            continue
        users = [geom for geom in spec.geoms if geom.meshname == mesh_name(mesh)]
        if all(not (g.contype or g.conaffinity) and g.parent.explicitinertial for g in users):
            logging.getLogger(__name__).warning(
                "%s: %s is missing, and not drawn", source, mesh.file
            )
            for element in (*users, mesh):
                spec.delete(element)
