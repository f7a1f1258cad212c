"""Finding where the IMU sits."""

import re

import numpy as np
from pinocchio import rpy

from msddp_mpc.errors import InputError
from msddp_mpc.files import suggest
from msddp_mpc.robot.elements import EXTENSION, number, write
from msddp_mpc.robot.overrides import ImuOverride
from msddp_mpc.robot.shapes import translation
from msddp_mpc.robot.tree import Tree

_NAME = re.compile(r"(^|[^a-z])imu([^a-z]|$|link|frame)", re.IGNORECASE)
_NOT_THE_BODYS = re.compile(r"cam|lidar|livox|ouster|d4\d5|t265|zed|oak|optical", re.IGNORECASE)


def find_imu(tree: Tree, override: ImuOverride | None) -> str:
    """Return the trunk's link in whose frame the IMU measures, and mark it in the tree."""
    trunk = tree.body(tree.root)
    marked = [name for name in trunk if number(tree.links[name], EXTENSION, "imu")]
    named = [name for name in trunk if _NAME.search(name) and not _NOT_THE_BODYS.search(name)]
    link = min(marked or named, key=len, default=tree.root)
    if override is not None:
        link = _place(tree, override)
    elif not marked and not np.allclose(trunk[link], np.eye(4), atol=1e-3):
        tree.notes.append(f"The IMU is taken to be at link {link!r}, and in its axes (`imu`).")
    for name in marked:
        write(tree.links[name], EXTENSION, imu=0)
    if link != tree.root or named:
        write(tree.links[link], EXTENSION, imu=1)
    return link


def _place(tree: Tree, override: ImuOverride) -> str:
    link, trunk = override.link or tree.root, tree.body(tree.root)
    if link not in trunk:
        raise InputError(f"imu.link: {link!r} is not a link of the trunk; {suggest(link, trunk)}")
    if not any((*override.xyz, *override.rpy)):
        return link
    pose = translation(np.array(override.xyz))
    pose[:3, :3] = rpy.rpyToMatrix(*override.rpy)
    return tree.add_link("imu_frame", link, pose)
