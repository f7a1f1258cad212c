"""Choosing the frames on the trunk: its own, which says how the robot faces, and the IMU's."""

import re
from typing import NamedTuple

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.files import suggest
from msddp_mpc.robot.elements import EXTENSION, number, write
from msddp_mpc.robot.legs import Leg
from msddp_mpc.robot.model import LEGS
from msddp_mpc.robot.overrides import ImuOverride, Overrides
from msddp_mpc.robot.shapes import translation
from msddp_mpc.robot.tree import Tree

_FRONT = {"front", "fore", "fl", "fr", "lf", "rf"}
_HIND = {"hind", "rear", "back", "hl", "hr", "lh", "rh", "rl", "rr", "lr", "bl", "br", "lb", "rb"}
_IMU = re.compile(r"(^|[^a-z])imu([^a-z]|$|link|frame)", re.IGNORECASE)
_NOT_THE_BODYS = re.compile(r"cam|lidar|livox|ouster|d4\d5|t265|zed|oak|optical", re.IGNORECASE)


class Top(NamedTuple):
    """The root link of the TF tree, and its pose in a link that we keep."""

    name: str
    link: str
    pose_in_link: Array


def cut_from_world(tree: Tree, legs: list[Leg]) -> Top:
    """Drop a `world` link or a floating joint above the trunk."""
    for joint in reversed(tree.path(tree.parent(legs[0][0]))):
        is_free = tree.joints[joint].get("type") in ("floating", "planar")
        if is_free or tree.parent(joint) == "world":
            link = tree.child(joint)
            fixed = Top(tree.root, link, pinocchio.SE3(tree.pose(link)).inverse().homogeneous)
            tree.keep_below(link)
            return Top(link, link, np.eye(4)) if is_free else fixed
    return Top(tree.root, tree.root, np.eye(4))


def settle_trunk(tree: Tree, legs: list[Leg], overrides: Overrides) -> list[Leg]:
    """Return the legs in the order of `LEGS`, leaving the tree with no other moving joint.

    The tree's root becomes a frame on the trunk with x forward and z up.
    """
    _lock_the_rest(tree, legs)
    _root_at_trunk(tree, legs, overrides)
    for link in tree.links.values():
        for extension in link.findall(EXTENSION):
            extension.attrib.pop("faces_x", None)
    write(tree.links[tree.root], EXTENSION, faces_x=1)  # whatever the names say
    return _in_order(tree, legs)


def _lock_the_rest(tree: Tree, legs: list[Leg]) -> None:
    others = [name for name in tree.moving_below(tree.root) if not any(name in x for x in legs)]
    for name in others:
        lower, upper = (number(tree.joints[name], "limit", key) for key in ("lower", "upper"))
        if tree.joints[name].get("type") == "continuous":
            tree.wheels.add(tree.child(name))
        tree.lock(name, min(max(0.0, lower or 0.0), upper or 0.0))
    if others:
        tree.notes.append(
            f"Held still, as they are not among a leg's three joints: {', '.join(others)}. "
            "A real robot's driver must hold them (`locked_joints`)."
        )


def _hips(tree: Tree, legs: list[Leg]) -> Array:
    return np.array([tree.pose(tree.child(leg[0]))[:3, 3] for leg in legs])


def _root_at_trunk(tree: Tree, legs: list[Leg], overrides: Overrides) -> None:
    """Choose a link that is upright and near the middle of the hips, or else add one."""
    is_askew = np.abs(tree.pose(trunk := _trunk_link(tree, legs))[:3, :3]).max(axis=0).min() < 0.99
    if is_askew and not (overrides.up or overrides.forward) and _is_square(tree, legs, trunk):
        tree.move_root(trunk)
    hips = _hips(tree, legs)
    up = _unit(overrides.up) if overrides.up else _guess_up(tree, legs)
    forward = _unit(overrides.forward) if overrides.forward else _guess_forward(tree, legs, up)
    if up @ forward:
        raise InputError("`forward` and `up` must be different axes; set both")
    ideal = np.eye(4)
    ideal[:3, :3] = np.column_stack([forward, np.cross(up, forward), up])
    ideal[:3, 3] = hips.mean(axis=0)
    for link in (_trunk_link(tree, legs), tree.root):
        error = tree.pose(link) - ideal
        is_near = np.linalg.norm(error[:3, 3]) <= 0.3 * np.linalg.norm(np.ptp(hips, axis=0))
        if is_near and np.abs(error[:3, :3]).max() < 0.01:
            if abs(forward @ _unit("x") - 1) > 0.5 and not overrides.forward:
                tree.notes.append(
                    f"Link {tree.root!r} has {_label(forward)} forward, so the IMU and odometry "
                    f"belong in {link!r} (`forward`)."
                )
            tree.move_root(link)
            return
    root = tree.root
    tree.move_root(tree.add_link("trunk_frame", root, ideal))
    tree.notes.append(
        f"Link {root!r} has {_label(forward)} forward and {_label(up)} up. The IMU and odometry "
        f"belong in the added frame {tree.root!r}, between the hips (`forward`, `up`)."
    )


def _is_square(tree: Tree, legs: list[Leg], link: str) -> bool:
    """Whether the hips' rectangle lies along a link's axes."""
    hips = _hips(tree, legs) @ tree.pose(link)[:3, :3]
    offsets = np.abs(hips - hips.mean(axis=0))
    return bool(np.ptp(offsets, axis=0).max() < 0.1 * offsets.max())


def _trunk_link(tree: Tree, legs: list[Leg]) -> str:
    """The link that carries the legs, or a root in the same place, since TF starts from that."""
    paths = [tree.path(tree.parent(leg[0])) for leg in legs]
    shared = [joints[0] for joints in zip(*paths, strict=False) if len(set(joints)) == 1]
    trunk = tree.child(shared[-1]) if shared else tree.root
    return tree.root if np.allclose(tree.pose(trunk), np.eye(4)) else trunk


def _guess_up(tree: Tree, legs: list[Leg]) -> Array:
    """Guess the up axis: normal to the hips' plane, and away from the knees unless it is z."""
    hips = _hips(tree, legs)
    spread = np.ptp(hips, axis=0)
    if spread[2] <= spread.min() + 1e-6:
        return _unit("z")
    up = np.eye(3)[np.argmin(spread)]
    knees = np.array([tree.pose(tree.child(leg[2]))[:3, 3] for leg in legs])
    return -up if (knees - hips).mean(axis=0) @ up > 1e-6 else up


def _guess_forward(tree: Tree, legs: list[Leg], up: Array) -> Array:
    """Guess the forward axis: its line from the geometry, and its sign from the legs' names."""
    if number(tree.links[tree.root], EXTENSION, "faces_x") and not up[0]:
        return _unit("x")
    first, second = (axis for axis in np.eye(3) if not axis @ up)
    knee_axes = np.array(
        [tree.pose(tree.child(leg[2]))[:3, :3] @ tree.axis(leg[2]) for leg in legs]
    )
    named = _named_forward(tree, legs)
    # Knees turn about the sideways axis, or nearly so in legs that sprawl.
    if named is not None and not named @ up and np.abs(knee_axes @ named).min() < 0.9:
        return named
    spread = np.ptp(_hips(tree, legs), axis=0)
    is_sideways = np.abs(knee_axes @ first).min() > 0.9 and spread @ second > spread @ first
    forward = second if is_sideways else first
    if named is not None and named @ forward:
        return named
    tree.notes.append(
        f"The legs' names do not show which end is the front; {_label(forward)} of link "
        f"{tree.root!r} is assumed (`forward`)."
    )
    return forward


def _named_forward(tree: Tree, legs: list[Leg]) -> Array | None:
    """The axis that parts two legs named as front ones from two named as hind ones."""
    ends = np.array([_named_end([*leg, *map(tree.child, leg)]) for leg in legs])
    if sorted(ends) != [-1, -1, 1, 1]:
        return None
    hips = _hips(tree, legs) + _hips(tree, [leg[1:] for leg in legs])
    ahead = ends @ hips
    axis = np.sign(ahead) * np.eye(3)[np.argmax(np.abs(ahead))]
    return axis if (ends * ((hips - hips.mean(axis=0)) @ axis)).min() > 1e-6 else None


def _named_end(names: list[str]) -> int:
    words = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", " ".join(names))}
    return bool(words & _FRONT) - bool(words & _HIND)


def _unit(direction: str) -> Array:
    return np.eye(3)["xyz".index(direction[-1])] * (-1 if direction[0] == "-" else 1)


def _label(unit: Array) -> str:
    return ("-" if unit.sum() < 0 else "") + "xyz"[np.argmax(np.abs(unit))]


def _in_order(tree: Tree, legs: list[Leg]) -> list[Leg]:
    # First joints may share an axis along the spine, so the second ones have a say.
    hips = _hips(tree, legs) + _hips(tree, [leg[1:] for leg in legs])
    corners: dict[str, Leg] = {}
    for leg, (x, y, _) in zip(legs, hips - hips.mean(axis=0), strict=True):
        corner = ("F" if x > 0 else "H") + ("L" if y > 0 else "R")
        if (other := corners.setdefault(corner, leg)) is not leg:
            raise InputError(
                f"joints {other[0]!r} and {leg[0]!r} are both at the trunk's {corner} corner; "
                "there must be a leg at each of the four"
            )
    return [corners[corner] for corner in LEGS]


def find_imu(tree: Tree, override: ImuOverride | None) -> str:
    """Return the trunk's link in whose frame the IMU measures, and mark it in the tree."""
    trunk = tree.body(tree.root)
    marked = [name for name in trunk if number(tree.links[name], EXTENSION, "imu")]
    named = [name for name in trunk if _IMU.search(name) and not _NOT_THE_BODYS.search(name)]
    link = min(marked or named, key=len, default=tree.root)
    if override is not None:
        link = _place_imu(tree, override)
    elif not marked and not np.allclose(trunk[link], np.eye(4), atol=1e-3):
        tree.notes.append(f"The IMU is taken to be at link {link!r}, and in its axes (`imu`).")
    for name in marked:
        write(tree.links[name], EXTENSION, imu=0)
    if link != tree.root or named:
        write(tree.links[link], EXTENSION, imu=1)
    return link


def _place_imu(tree: Tree, override: ImuOverride) -> str:
    link, trunk = override.link or tree.root, tree.body(tree.root)
    if link not in trunk:
        raise InputError(f"imu.link: {link!r} is not a link of the trunk; {suggest(link, trunk)}")
    if not any((*override.xyz, *override.rpy)):
        return link
    pose = translation(np.array(override.xyz))
    pose[:3, :3] = pinocchio.rpy.rpyToMatrix(*override.rpy)
    return tree.add_link("imu_frame", link, pose)
