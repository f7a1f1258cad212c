"""Finding the trunk and the four legs, and which way the robot faces."""

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.robot.elements import number
from msddp_mpc.robot.model import LEGS
from msddp_mpc.robot.overrides import Overrides
from msddp_mpc.robot.tree import Tree

Leg = list[str]  # three joints, from the trunk outwards

_NEEDED = "a quadruped needs four legs of three revolute joints, all on one trunk"
_HELP = "An override file can name the `feet`, and `locked_joints` to hold still"


def find_legs(tree: Tree, overrides: Overrides) -> list[Leg]:
    """Return the legs in the order of `LEGS`, leaving the tree with no other moving joint.

    The tree's root becomes a frame on the trunk with x forward and z up.
    """
    legs = _legs_of_feet(tree, overrides.feet) if overrides.feet else _search(tree)
    for leg in legs:
        _check_joints(tree, leg)
    _cut_from_world(tree, legs)
    _lock_the_rest(tree, legs)
    _root_at_trunk(tree, legs, overrides)
    return _in_order(tree, legs)


def _moving_below(tree: Tree, link: str, through_moving: bool = True) -> list[str]:
    return [joint for joint in tree.joints_below(link, through_moving) if tree.moves(joint)]


def _search(tree: Tree) -> list[Leg]:
    """Take the body with most limbs as the trunk, and its three-joint limbs as the legs."""
    bodies = [tree.root, *(tree.child(joint) for joint in _moving_below(tree, tree.root))]
    trunk = max(bodies, key=lambda link: min(len(_moving_below(tree, link, False)), 4))
    limbs = [
        [joint, *_moving_below(tree, tree.child(joint))]
        for joint in _moving_below(tree, trunk, through_moving=False)
    ]
    legs = [limb for limb in limbs if len(limb) == 3 and _is_chain(tree, limb)]
    if len(legs) == 4:
        return legs
    odd = [limb for limb in limbs if limb not in legs]
    shown = (odd if odd and len(legs) < 4 else legs)[:8]
    found = "".join(f"\n  {len(limb)} moving: {', '.join(limb[:8])}" for limb in shown)
    raise InputError(
        f"{_NEEDED}, but link {trunk!r} has {len(legs)} such legs"
        + (f". Limbs that do not fit, by their joints:{found}\n{_HELP}" if found else "")
    )


def _is_chain(tree: Tree, limb: list[str]) -> bool:
    return set(limb) <= set(tree.path(tree.child(limb[-1])))


def _legs_of_feet(tree: Tree, feet: list[str]) -> list[Leg]:
    paths = [[joint for joint in tree.path(foot) if tree.moves(joint)] for foot in feet]
    shared = set.intersection(*map(set, paths))
    legs = [[joint for joint in path if joint not in shared] for path in paths]
    for foot, leg in zip(feet, legs, strict=True):
        if len(leg) != 3 or sum(leg[0] in other for other in legs) > 1:
            joints = ", ".join(leg) or "no joint of its own"
            raise InputError(f"{_NEEDED}, but foot {foot!r} is moved by {joints}")
    return legs


def _check_joints(tree: Tree, leg: Leg) -> None:
    for name in leg:
        joint = tree.joints[name]
        if joint.get("type") not in ("revolute", "continuous"):
            raise InputError(f"{_NEEDED}, but joint {name!r} is {joint.get('type')}")
        if joint.find("mimic") is not None:
            raise InputError(f"joint {name!r} mimics another, but each leg joint needs a motor")


def _cut_from_world(tree: Tree, legs: list[Leg]) -> None:
    """Drop a `world` link or a floating joint above the trunk."""
    for joint in reversed(tree.path(tree.parent(legs[0][0]))):
        is_free = tree.joints[joint].get("type") in ("floating", "planar")
        if is_free or tree.parent(joint) == "world":
            tree.keep_below(tree.child(joint))
            return


def _lock_the_rest(tree: Tree, legs: list[Leg]) -> None:
    others = [name for name in _moving_below(tree, tree.root) if not any(name in x for x in legs)]
    for name in others:
        lower, upper = (number(tree.joints[name], "limit", key) for key in ("lower", "upper"))
        tree.lock(name, min(max(0.0, lower or 0.0), upper or 0.0))
    if others:
        tree.notes.append(f"Held still, as they are in no leg: {', '.join(others)}.")


def _hips(tree: Tree, legs: list[Leg]) -> Array:
    return np.array([tree.pose(tree.child(leg[0]))[:3, 3] for leg in legs])


def _root_at_trunk(tree: Tree, legs: list[Leg], overrides: Overrides) -> None:
    """Choose a link that is upright and near the middle of the hips, or else add one."""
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
            tree.move_root(link)
            return
    root = tree.root
    tree.move_root(tree.add_link("trunk_frame", root, ideal))
    tree.notes.append(
        f"Link {root!r} has {_label(forward)} forward and {_label(up)} up. The IMU and odometry "
        f"belong in the added frame {tree.root!r}, between the hips (`forward`, `up`)."
    )


def _trunk_link(tree: Tree, legs: list[Leg]) -> str:
    """The link that carries the legs, or a root in the same place, since TF starts from that."""
    paths = [tree.path(tree.parent(leg[0])) for leg in legs]
    shared = [joints[0] for joints in zip(*paths, strict=False) if len(set(joints)) == 1]
    trunk = tree.child(shared[-1]) if shared else tree.root
    return tree.root if np.allclose(tree.pose(trunk), np.eye(4)) else trunk


def _guess_up(tree: Tree, legs: list[Leg]) -> Array:
    """The hips lie in a level plane. Unless that is the x-y plane, the knees show its underside."""
    hips = _hips(tree, legs)
    spread = np.ptp(hips, axis=0)
    if spread[2] <= spread.min() + 1e-6:
        return _unit("z")
    up = np.eye(3)[np.argmin(spread)]
    knees = np.array([tree.pose(tree.child(leg[2]))[:3, 3] for leg in legs])
    return -up if (knees - hips).mean(axis=0) @ up > 1e-6 else up


def _guess_forward(tree: Tree, legs: list[Leg], up: Array) -> Array:
    """Knees turn about the sideways axis. Where x could be forward, it is."""
    first, second = (axis for axis in np.eye(3) if not axis @ up)
    knee_axes = np.array(
        [tree.pose(tree.child(leg[2]))[:3, :3] @ tree.axis(leg[2]) for leg in legs]
    )
    spread = np.ptp(_hips(tree, legs), axis=0)
    is_sideways = np.abs(knee_axes @ first).min() > 0.9 and spread @ second > spread @ first
    return second if is_sideways else first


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
