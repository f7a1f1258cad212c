"""Puts a robot's MuJoCo model, ours or another's, into a scenario's world."""

import math
from typing import Any

import mujoco
import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.robot import Robot
from msddp_mpc.robot.shapes import shapes
from msddp_mpc.robot.tree import Tree
from msddp_mpc.sim.plants.mjcf import quaternion_wxyz
from msddp_mpc.sim.scenarios.world import Ground, World

GROUND = "msddp_mpc_ground"  # the plane's name

_FRICTION = 0.6
_BURIED_M = 0.5  # or a foot that sinks into a thin block would be pushed out underneath
EVERYTHING = 2**31 - 1
_SOFT_IMPEDANCE = 0.5
_SOFT_DAMPING_RATIO = 0.5


def add_ground(spec: mujoco.MjSpec, ground: Ground, sunk_m: float = 0.0) -> None:
    """Add a plane, and the blocks that stand on it."""
    rotation, bottom = ground.course_rotation, ground.floor - _BURIED_M
    parts: list[tuple[Any, ...]] = [
        (GROUND, mujoco.mjtGeom.mjGEOM_PLANE, (ground.floor - sunk_m) * rotation[:, 2], (0, 0, 1))
    ]
    for block in ground.blocks:
        low, high = np.transpose([block.x, block.y, (bottom, block.top)])
        centre = ground.course_origin + rotation @ (low + high) / 2
        parts.append(("", mujoco.mjtGeom.mjGEOM_BOX, centre, (high - low) / 2))
    for name, kind, position, size in parts:
        geom = spec.worldbody.add_geom(name=name, type=kind, size=size, condim=3, group=0)
        geom.pos, geom.quat = position, quaternion_wxyz(rotation)
        geom.contype = geom.conaffinity = EVERYTHING
        geom.friction[0] = _FRICTION


def add_payload(trunk: mujoco.MjsBody, robot: Robot, mass: float) -> None:
    """Add a block on the trunk's largest shape, over the middle of the feet."""
    solid = shapes(Tree(robot.urdf), robot.base_link, "collision")
    back = max(solid, key=lambda shape: shape.half_size.prod())
    top = back.pose[2, 3] + np.abs(back.pose[2, :3]) @ back.half_size
    half = np.array([0.18, 0.12, 0.06]) * robot.leg_length
    body = trunk.add_body(pos=(*robot.stand_feet.mean(axis=0)[:2], top + half[2]), mass=mass)
    body.explicitinertial, body.ipos = True, np.zeros(3)
    body.inertia = mass * (half @ half - half**2) / 3
    geom = body.add_geom(type=mujoco.mjtGeom.mjGEOM_BOX, size=half, rgba=(0.2, 0.4, 0.8, 1))
    geom.contype, geom.conaffinity = 0, 2**30  # with the ground alone


def hang(spec: mujoco.MjSpec, trunk: mujoco.MjsBody, pose: Array) -> None:
    """Hold the trunk at a position and a quaternion."""
    trunk.pos, trunk.quat, trunk.name = pose[:3], pose[3:], trunk.name or "msddp_mpc_trunk"
    weld = spec.add_equality(type=mujoco.mjtEq.mjEQ_WELD, objtype=mujoco.mjtObj.mjOBJ_BODY)
    weld.name1, weld.solref, weld.solimp[:3] = trunk.name, (0.004, 1), (0.999, 0.9999, 0.001)
    weld.data[:10], weld.data[10] = 0, 1


def set_contacts(model: mujoco.MjModel, world: World, feet: list[int]) -> None:
    """Apply the world's friction and softness, whatever the model's contact priorities."""
    if world.friction is not None:
        model.geom_friction[:, 0] = model.pair_friction[:, :2] = world.friction
    if world.sinkage:
        # MuJoCo's contacts are springs per unit of the foot's effective mass.
        mass = model.body_mass.sum() / 4
        stiffness = mass * GRAVITY / world.sinkage
        damping = 2 * _SOFT_DAMPING_RATIO * math.sqrt(stiffness * mass)
        per_mass = model.body_invweight0[model.geom_bodyid[feet], 0].mean() * (1 - _SOFT_IMPEDANCE)
        solref = -per_mass * stiffness, -min(per_mass * damping, 0.5 / model.opt.timestep)
        model.geom_solref[feet] = model.pair_solref[:] = solref
        model.geom_solimp[feet, :2] = model.pair_solimp[:, :2] = _SOFT_IMPEDANCE
        model.geom_priority[feet] = model.geom_priority.max() + 1
        model.geom_condim[feet] = np.maximum(model.geom_condim[feet], 3)
