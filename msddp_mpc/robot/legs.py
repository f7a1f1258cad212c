"""Finding the four legs."""

from msddp_mpc.errors import InputError
from msddp_mpc.robot.overrides import Overrides
from msddp_mpc.robot.tree import Tree

Leg = list[str]  # three joints, from the trunk outwards

_NEEDED = "a quadruped needs four legs of three revolute joints, all on one trunk"
_HELP = "An override file can name the `feet`, and `locked_joints` to hold still"


def find_legs(tree: Tree, overrides: Overrides) -> list[Leg]:
    """Return the four legs, in any order."""
    legs = _legs_of_feet(tree, overrides.feet) if overrides.feet else _search(tree)
    for leg in legs:
        _check_joints(tree, leg)
    return legs


def _search(tree: Tree) -> list[Leg]:
    """Take the body with most limbs as the trunk, and its three-joint limbs as the legs."""
    bodies = [tree.root, *(tree.child(joint) for joint in tree.moving_below(tree.root))]
    trunk = max(bodies, key=lambda link: min(len(tree.moving_below(link, False)), 4))
    limbs = [
        [joint, *tree.moving_below(tree.child(joint))]
        for joint in tree.moving_below(trunk, through_moving=False)
    ]
    legs = [limb for limb in limbs if len(limb) == 3 and _is_chain(tree, limb)]
    for found_legs in (legs, _past_spine_and_wheels(tree)):
        if len(found_legs) == 4:
            return found_legs
    odd = [limb for limb in limbs if limb not in legs]
    shown = (odd if odd and len(legs) < 4 else legs)[:8]
    found = "".join(f"\n  {len(limb)} moving: {', '.join(limb[:8])}" for limb in shown)
    raise InputError(
        f"{_NEEDED}, but link {trunk!r} has {len(legs)} such legs"
        + (f". Limbs that do not fit, by their joints:{found}\n{_HELP}" if found else "")
    )


def _past_spine_and_wheels(tree: Tree) -> list[Leg]:
    """Find the unbranched chains that begin like a leg, even behind a spine joint."""
    moving = tree.moving_below(tree.root)
    limbs = [[joint, *tree.moving_below(tree.child(joint))] for joint in moving]
    chains = [limb for limb in limbs if _is_chain(tree, limb)]
    inner = {joint for chain in chains for joint in chain[1:]}
    chains = [chain for chain in chains if chain[0] not in inner and _begins_as_leg(tree, chain)]
    lengths = [len(chain) for chain in chains]
    alike = [chain for chain in chains if lengths.count(len(chain)) == 4]  # so not an arm
    return [chain[:3] for chain in alike or chains]


def _begins_as_leg(tree: Tree, chain: list[str]) -> bool:
    """Whether a chain has three joints, or more of which the third is the knee."""
    if len(chain) <= 3:
        return len(chain) == 3
    hip, knee = (tree.pose(tree.child(joint))[:3, :3] @ tree.axis(joint) for joint in chain[1:3])
    return bool(abs(hip @ knee) > 0.9)


def _is_chain(tree: Tree, limb: list[str]) -> bool:
    return set(limb) <= set(tree.path(tree.child(limb[-1])))


def _legs_of_feet(tree: Tree, feet: list[str]) -> list[Leg]:
    paths = [[joint for joint in tree.path(foot) if tree.moves(joint)] for foot in feet]
    # A joint that moves two feet is a spine.
    spine = {joint for path in paths for joint in path if sum(joint in x for x in paths) > 1}
    legs = [[joint for joint in path if joint not in spine] for path in paths]
    for foot, leg in zip(feet, legs, strict=True):
        if not _begins_as_leg(tree, leg):
            joints = ", ".join(leg) or "no joint of its own"
            raise InputError(f"{_NEEDED}, but foot {foot!r} is moved by {joints}")
    return [leg[:3] for leg in legs]


def _check_joints(tree: Tree, leg: Leg) -> None:
    for name in leg:
        joint = tree.joints[name]
        if joint.get("type") not in ("revolute", "continuous"):
            raise InputError(f"{_NEEDED}, but joint {name!r} is {joint.get('type')}")
        if joint.find("mimic") is not None:
            raise InputError(f"joint {name!r} mimics another, but each leg joint needs a motor")
