"""The errors that both the MPC and the inverse kinematics work on."""

from collections.abc import Sequence
from itertools import pairwise

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.robot.manipulator import Manipulator

_LIMIT_MARGIN = 0.03  # in `joint_units`; the feedback needs room


def joint_units(robot: Manipulator) -> Array:
    """A move of each joint that counts as much as a radian."""
    return np.array([robot.reach_m / 2 if link.slides else 1.0 for link in robot.links])


def working_range(robot: Manipulator) -> tuple[Array, Array]:
    travel = robot.upper_limits - robot.lower_limits
    margin = np.minimum(_LIMIT_MARGIN * joint_units(robot), 0.02 * travel)
    return robot.lower_limits + margin, robot.upper_limits - margin


def is_given(target: ca.SX) -> ca.SX:
    """A target of all zeros stands for none."""
    return ca.sumsqr(target) > 0


def rotation_error(rotation: ca.SX, target: ca.SX) -> ca.SX:
    """Nine entries, whose length is the angle between two rotations while that is small."""
    return ca.vec(rotation - target) / np.sqrt(2)


def clearances(robot: Manipulator, points: Sequence[ca.SX], sphere: ca.SX) -> ca.SX:
    """How far the line between each two joints is from a sphere (x, y, z, radius).

    With a radius of 0 there is no sphere, and all are 1.
    """
    offsets = [*(link.origin for link in robot.links[1:]), robot.tool_pose[:3, 3]]
    slides = [*(link.slides for link in robot.links[1:]), False]
    rows = []
    for (start, end), offset, grows in zip(pairwise(points), offsets, slides, strict=True):
        if grows or np.any(offset) or end is points[-1]:
            line, to_centre = end - start, sphere[:3] - start
            along = sym.clip(ca.dot(to_centre, line) / (ca.sumsqr(line) + 1e-12), 0, 1)
            rows.append(ca.sqrt(ca.sumsqr(to_centre - along * line) + 1e-12) - sphere[3])
    return ca.if_else(sphere[3] > 0, ca.vertcat(*rows), 1)
