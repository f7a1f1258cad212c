"""A fixed-base URDF as one serial chain, from its root to a tool."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
import pinocchio

from msddp_mpc import files
from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike, local_path
from msddp_mpc.robot import elements, macros
from msddp_mpc.robot.newton_euler import ChainLink, newton_euler
from msddp_mpc.robot.tree import Tree

MAX_JOINTS = 20
_USUAL_SPEED = 3.0  # rad/s or m/s, where the URDF gives none
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Manipulator:
    """Arrays have an entry for each joint. A continuous one has infinite position limits."""

    urdf: str  # with all other joints locked
    root: str
    tool: str
    joint_names: tuple[str, ...]
    links: tuple[ChainLink, ...]
    tool_pose: Array  # in the last link
    lower_limits: Array
    upper_limits: Array
    speed_limits: Array
    effort_limits: Array

    @property
    def reach_m(self) -> float:
        """The length of the chain from its first joint on, with its slides' travel."""
        offsets = [*(link.origin for link in self.links[1:]), self.tool_pose[:3, 3]]
        travel = (self.upper_limits - self.lower_limits)[[link.slides for link in self.links]]
        return max(float(np.linalg.norm(offsets, axis=1).sum() + travel.sum()), 0.05)

    def kinematics(self, positions: ca.SX) -> tuple[list[ca.SX], ca.SX]:
        """In the root's frame: each joint's origin and then the tool's, and the tool's rotation."""
        points, at, rotation = [], ca.SX.zeros(3), ca.SX.eye(3)
        for link, position in zip(self.links, ca.vertsplit(positions), strict=True):
            origin, turn = link.placement(position)
            points.append(at := at + rotation @ origin)
            rotation = rotation @ turn
        tool = sym.constant(self.tool_pose)
        return [*points, at + rotation @ tool[:3, 3]], rotation @ tool[:3, :3]

    def inverse_dynamics(
        self, motion: Sequence[ca.SX], payload: tuple[ca.SX, ca.SX] | None = None
    ) -> ca.SX:
        """The efforts for the joints' positions, velocities and accelerations. z is up."""
        base = (ca.SX.zeros(3), ca.SX.zeros(3), ca.SX([0, 0, GRAVITY]))
        q, v, a = motion
        return newton_euler(self.links, base, q, v, a, self.tool_pose[:3, 3], payload=payload)[0]


def read_urdf(path: PathLike) -> str:
    """The text of a URDF file, or what a xacro file expands to."""
    if not str(path).lower().endswith(".xacro"):
        try:
            elements.parse(text := files.read_text(path))
            return text
        except elements.UnexpandedError:
            pass
        except InputError as error:
            named = str(error).startswith((str(path), str(local_path(path))))
            raise InputError(str(error) if named else f"{path}: {error}") from None
    return macros.expand(local_path(path), {})


def load_manipulator(text: str, tool: str | None, source: str) -> Manipulator:
    """Raises an InputError that begins with `source`. With one end link, `tool` may be None."""
    try:
        tree = Tree(text)
        tool = _find_tool(tree, tool)
        names = _lock_others(tree, tool)
        return _read(tree, tool, names, source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _find_tool(tree: Tree, tool: str | None) -> str:
    ends = [link for link in tree.links if not any(tree.joints_below(link))]
    if tool is None and len(ends) > 1:
        raise InputError(f"name the tool's link; the robot ends in {', '.join(ends[:12])}")
    if tool is not None and (not isinstance(tool, str) or tool not in tree.links):
        raise InputError(
            f"the tool {tool!r:.80} is not a link; {files.suggest(str(tool), tree.links)}"
        )
    return tool or ends[0]


def _lock_others(tree: Tree, tool: str) -> list[str]:
    """Lock side branches and mimic joints, as near to zero as they go. Returns the rest."""
    path, names = tree.path(tool), []
    for name in tree.moving_below(tree.root):
        joint, kind = tree.joints[name], tree.joints[name].get("type")
        if kind in ("floating", "planar") and name in path:
            raise InputError(f"joint {name!r} is {kind}, but an arm needs a fixed base")
        if name in path and joint.find("mimic") is None:
            names.append(name)
        else:
            tree.lock(name, float(np.clip(0.0, *_range(tree, name))))
    if not 0 < len(names) <= MAX_JOINTS:
        raise InputError(f"{len(names)} joints move {tool!r}: should be 1 to {MAX_JOINTS}")
    return sorted(names, key=path.index)


def _range(tree: Tree, name: str) -> tuple[float, float]:
    if tree.joints[name].get("type") not in ("revolute", "prismatic"):
        return -math.inf, math.inf
    lower, upper = (elements.number(tree.joints[name], "limit", key) for key in ("lower", "upper"))
    return lower or 0.0, upper or 0.0


def _read(tree: Tree, tool: str, names: list[str], source: str) -> Manipulator:
    model, links, limits, before = tree.pinocchio_model(), [], [], np.eye(4)
    for name in names:
        joint, pose = tree.joints[name], tree.pose(tree.child(name))
        body = model.inertias[model.getJointId(name)]
        placed = np.asarray(np.linalg.solve(before, pose), float)
        if not (body.mass > 0 and np.trace(body.inertia) > 0):
            if name == names[-1]:
                raise InputError(f"link {tree.child(name)!r} moves, but has no mass or no inertia")
            _log.warning("%s: link %r has no mass or no inertia", source, tree.child(name))
        inertial = body.mass, body.lever.copy(), body.inertia.copy()
        slides = joint.get("type") == "prismatic"
        links.append(ChainLink(placed[:3, 3], placed[:3, :3], tree.axis(name), *inertial, slides))
        limits.append(_limits(tree, name, source))
        before = pose
    tool_pose = (pinocchio.SE3(before).inverse() * pinocchio.SE3(tree.pose(tool))).homogeneous
    parts = tree.text(), tree.root, tool, tuple(names), tuple(links), tool_pose
    return Manipulator(*parts, *np.transpose(limits))


def _limits(tree: Tree, name: str, source: str) -> tuple[float, ...]:
    lower, upper = _range(tree, name)
    if not lower < upper:
        raise InputError(f"joint {name!r} has the limits {lower:g} to {upper:g}: it cannot move")
    speed, effort = (elements.number(tree.joints[name], "limit", k) for k in ("velocity", "effort"))
    if not speed:
        _log.warning(
            "%s: joint %r has no velocity limit, so it gets %g", source, name, _USUAL_SPEED
        )
    if not effort:
        _log.warning("%s: joint %r has no effort limit, so none is kept", source, name)
    return lower, upper, speed or _USUAL_SPEED, effort or elements.MAX_NUMBER
