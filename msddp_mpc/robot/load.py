"""From a name, a URDF or an override file to a `Robot`."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio

from msddp_mpc import files, paths
from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike, beside_or_as_given, local_path
from msddp_mpc.robot import dynamics, feet, macros, pose, shapes
from msddp_mpc.robot.elements import EXTENSION, UnexpandedError, number, origin, write
from msddp_mpc.robot.legs import Leg, find_legs
from msddp_mpc.robot.model import Robot
from msddp_mpc.robot.overrides import MAX_ANGLE_RAD, Overrides, apply
from msddp_mpc.robot.tree import Tree
from msddp_mpc.robot.trunk import Top, cut_from_world, find_imu, settle_trunk
from msddp_mpc.settings.terms import find_term_files

BUILT_IN = ("mini_cheetah",)
LEG_LENGTH_RANGE_M = (0.03, 5.0)


def load_robot(name_or_path: PathLike = "mini_cheetah") -> Robot:
    """Load a built-in robot, a URDF or xacro file, or a YAML override file that names one.

    Raises `InputError`, naming the link or joint, for a robot that cannot work.
    """
    source = os.fspath(name_or_path)
    if not source.lower().endswith((".yaml", ".yml")):
        return _from_file(_find_urdf(source, Path()), None, source)
    overrides = files.validate(Overrides, files.read_yaml(source), source)
    folder = local_path(source).parent
    urdf = _find_urdf(overrides.urdf, folder)
    robot = _from_file(urdf, overrides, f"{urdf} with {source}")
    _find_files(overrides.config, folder)
    return dataclasses.replace(robot, config_overrides=overrides.config)


@functools.lru_cache(maxsize=8)  # the controller keeps its compiled functions for each Robot
def robot_from_urdf(text: str, source: str = "URDF") -> Robot:
    """Load a robot from URDF text, such as `Robot.urdf`. Errors begin with `source`."""
    return _build(text, Overrides(urdf=source), source)


def _find_urdf(name: str, folder: Path) -> Path:
    built_in = {robot: paths.data_path(f"resource/{robot}.urdf") for robot in BUILT_IN}
    return files.find("robot", name if name in built_in else local_path(name, folder), built_in)


def _from_file(path: Path, overrides: Overrides | None, source: str) -> Robot:
    def build(text: str) -> Robot:
        return _build(text, overrides, source) if overrides else robot_from_urdf(text, source)

    arguments = overrides.xacro_args if overrides else {}
    is_xacro = bool(arguments) or path.suffix.lower() == ".xacro"
    try:
        robot = build(macros.expand(path, arguments) if is_xacro else files.read_text(path))
    except UnexpandedError:
        robot = build(macros.expand(path, arguments))
    _refuse_degrees(robot, source)
    return robot


def _refuse_degrees(robot: Robot, source: str) -> None:
    """Refuse joint limits that look like degrees, unless they stand for "no limit"."""
    ranges = np.column_stack([robot.lower_limits, robot.upper_limits])
    for name, limits in zip(robot.joint_names, ranges, strict=True):
        if MAX_ANGLE_RAD < np.abs(limits).max() <= 360 and np.ptp(ranges, axis=0).any():
            raise InputError(
                f"{source}: joint {name!r} has the limits {limits[0]:g} to {limits[1]:g}, which "
                f"look like degrees; give radians, up to {MAX_ANGLE_RAD:.3g}"
            )


def _find_files(config: dict[str, Any], folder: Path) -> None:
    """Files that `config` names are looked for beside the override file first, as `urdf` is."""
    for section, key in ((config, "gait.file"), (config.get("gait"), "file")):
        if isinstance(section, dict) and isinstance(name := section.get(key), str):
            section[key] = beside_or_as_given(name, folder)
    for section, key in ((config, "mpc.terms"), (config.get("mpc"), "terms")):
        if isinstance(section, dict):
            find_term_files(section, key, folder)


def _build(text: str, overrides: Overrides, source: str) -> Robot:
    """Write overrides and inferences into the URDF, and then read the robot from that alone."""
    try:
        tree = Tree(text)
        apply(overrides, tree)
        legs = find_legs(tree, overrides)
        top = cut_from_world(tree, legs)
        legs = settle_trunk(tree, legs, overrides)
        found = [feet.find_foot(tree, leg, overrides) for leg in legs]
        chains = [_chain(tree, leg, foot) for leg, foot in zip(legs, found, strict=True)]
        leg_length = min(chain.length for chain in chains)
        radius = feet.foot_radius(tree, found, leg_length, overrides)
        shapes.replace_meshes(tree, legs, leg_length)
        for leg, foot in zip(legs, found, strict=True):
            feet.fit_foot(tree, leg, foot, radius)
        mass = dynamics.complete_masses(tree, legs, leg_length, overrides.mass)
        dynamics.complete_motors(tree, [name for leg in legs for name in leg], mass, leg_length)
        _complete_poses(tree, chains, radius, overrides)
        imu_link = find_imu(tree, overrides.imu)
        robot = _read(tree, chains, tuple(foot.link for foot in found), radius, imu_link, top)
        _check_stance(robot, chains)
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None
    return robot


def _chain(tree: Tree, leg: Leg, foot: feet.Foot) -> pose.Chain:
    bodies = [tree.root, *map(tree.child, leg[:2])]
    origins = [
        tree.body(body)[tree.parent(joint)] @ origin(tree.joints[joint])
        for body, joint in zip(bodies, leg, strict=True)
    ]
    axes = np.array([tree.axis(joint) for joint in leg])
    chain = pose.Chain(leg, np.array(origins), axes, foot.offset(tree, leg))
    shortest, longest = LEG_LENGTH_RANGE_M
    if not shortest <= chain.length <= longest:
        raise InputError(
            f"the leg from joint {leg[1]!r} to link {foot.link!r} is {chain.length:.3g} m long; "
            f"{shortest:g} to {longest:g} m is allowed. Is the file in metres?"
        )
    return chain


def _joint_values(tree: Tree, chains: list[pose.Chain], tag: str, key: str) -> Array:
    """Return an attribute of every leg joint, (4, 3), with NaN where it is missing."""
    values = [[number(tree.joints[name], tag, key) for name in chain.joints] for chain in chains]
    return np.array(values, dtype=float)


def _complete_poses(
    tree: Tree, chains: list[pose.Chain], radius: float, overrides: Overrides
) -> None:
    limits = np.stack([_joint_values(tree, chains, "limit", key) for key in ("lower", "upper")], 1)
    stand, rest = (_joint_values(tree, chains, EXTENSION, key) for key in ("stand", "rest"))
    if np.isnan(stand).any():
        foot_z = radius - overrides.stand_height if overrides.stand_height else None
        inferred = pose.stand_angles(chains, limits, overrides.knees, foot_z)
        stand = np.where(np.isnan(stand), inferred, stand)
    for leg, chain in enumerate(chains):
        if (missing := np.isnan(rest[leg])).any():
            rest[leg, missing] = pose.rest_angles(chain, limits[leg], stand[leg])[missing]
        for index, name in enumerate(chain.joints):
            lower, upper = limits[leg, :, index]
            for key, angle in (("stand", stand[leg, index]), ("rest", rest[leg, index])):
                if not lower <= angle <= upper:
                    raise InputError(
                        f"joint {name!r}: the {key} angle {angle:g} is outside its limits, "
                        f"{lower:g} to {upper:g}"
                    )
                write(tree.joints[name], EXTENSION, **{key: angle})


def _read(
    tree: Tree,
    chains: list[pose.Chain],
    foot_names: tuple[str, ...],
    radius: float,
    imu_link: str,
    top: Top,
) -> Robot:
    def values(tag: str, key: str) -> Array:
        return _joint_values(tree, chains, tag, key).ravel()

    model = tree.pinocchio_model()
    names = tuple(name for chain in chains for name in chain.joints)
    joint_ids = [model.getJointId(name) for name in names]
    trunk, links = model.inertias[1], [model.inertias[index] for index in joint_ids]
    stand = values(EXTENSION, "stand")
    configuration = pinocchio.neutral(model)
    configuration[[model.idx_qs[index] for index in joint_ids]] = stand
    data = model.createData()
    pinocchio.ccrba(model, data, configuration, np.zeros(model.nv))
    stand_feet = np.array([c.foot(q) for c, q in zip(chains, stand.reshape(4, 3), strict=True)])
    return Robot(
        name=model.name,
        urdf=tree.text(),
        model=model,
        base_link=tree.root,
        joint_names=names,
        foot_names=foot_names,
        imu_link=imu_link,
        imu_pose=tree.pose(imu_link),
        root_link=top.name,
        root_pose=tree.pose(top.link) @ top.pose_in_link,
        joint_origins=np.array([chain.origins for chain in chains]),
        joint_axes=np.array([chain.axes for chain in chains]),
        foot_offsets=np.array([chain.foot_offset for chain in chains]),
        foot_radius=radius,
        leg_length=min(chain.length for chain in chains),
        trunk_mass=trunk.mass,
        trunk_com=trunk.lever.copy(),
        trunk_inertia=trunk.inertia.copy(),
        link_masses=np.reshape([link.mass for link in links], (4, 3)),
        link_coms=np.reshape([link.lever for link in links], (4, 3, 3)),
        link_inertias=np.reshape([link.inertia for link in links], (4, 3, 3, 3)),
        lower_limits=values("limit", "lower"),
        upper_limits=values("limit", "upper"),
        torque_limits=values("limit", "effort"),
        speed_limits=values("limit", "velocity"),
        armature=values(EXTENSION, "armature"),
        joint_damping=values("dynamics", "damping"),
        joint_friction=values("dynamics", "friction"),
        stand_angles=stand,
        rest_angles=values(EXTENSION, "rest"),
        mass=data.Ig.mass,
        com=data.com[0].copy(),
        inertia=data.Ig.inertia.copy(),
        stand_height=radius - float(stand_feet[:, 2].mean()),
        stand_feet=stand_feet,
        notes=tuple(tree.notes),
    )


def _check_stance(robot: Robot, chains: list[pose.Chain]) -> None:
    """Refuse a robot that cannot stand in its standing pose."""
    heights = robot.stand_feet[:, 2]
    if np.ptp(heights) > 0.05 * robot.leg_length or heights.max() > robot.com[2]:
        odd = int(np.argmax(np.abs(heights - np.median(heights))))
        raise InputError(
            f"the `stand` angles of {', '.join(chains[odd].joints)} do not put foot "
            f"{robot.foot_names[odd]!r} on level ground below the trunk"
        )
    jacobians = [
        c.jacobian(q) for c, q in zip(chains, robot.stand_angles.reshape(4, 3), strict=True)
    ]
    for chain, jacobian in zip(chains, jacobians, strict=True):
        if np.linalg.svd(jacobian, compute_uv=False)[-1] < 0.02 * robot.leg_length:
            raise InputError(
                f"joints {', '.join(chain.joints)} cannot move the foot in every direction from "
                "the standing pose. Check their axes, and that the knee is bent"
            )
    needed = np.abs([jacobian[2] for jacobian in jacobians]).ravel() * robot.mass * GRAVITY / 4
    needed += robot.joint_friction
    for name, torque, limit in zip(robot.joint_names, needed, robot.torque_limits, strict=True):
        if torque > limit:
            raise InputError(
                f"joint {name!r} needs {torque:.3g} N m to stand, friction included, and its "
                f"effort limit is {limit:g}. An override file can correct `effort` and `friction`"
            )
