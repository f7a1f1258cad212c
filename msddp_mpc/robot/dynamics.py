"""Filling in the masses, inertias and motor figures that a URDF lacks or only pretends to have."""

import math
from xml.etree.ElementTree import Element

import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.errors import InputError
from msddp_mpc.robot.elements import EXTENSION, number, origin, write
from msddp_mpc.robot.legs import Leg
from msddp_mpc.robot.tree import Tree

_INERTIA_KEYS = {
    "ixx": (0, 0),
    "iyy": (1, 1),
    "izz": (2, 2),
    "ixy": (0, 1),
    "ixz": (0, 2),
    "iyz": (1, 2),
}

# The assumed motor is the Mini Cheetah's, scaled by weight and leg length.
_TORQUE_PER_WEIGHT_AND_LENGTH = 0.5
_SPEED_PER_PENDULUM_RATE = 8.0
_ROTOR_SPIN_UP_S = 0.0054  # to the no-load speed, at full torque
_PLACEHOLDER_FACTOR = 10.0  # a limit this far above the assumed one is no motor's
_DOUBTFUL_FACTOR = 4.0
_SLOWEST_SERVO_RAD_S = 3.2  # hobby servos reach 4; 1, 1.5 and pi are common placeholders


def complete_masses(tree: Tree, legs: list[Leg], leg_length: float, total: float | None) -> float:
    """Give every body a mass and a possible inertia, and return the robot's mass."""
    known = sum(map(_mass, tree.links.values()))
    heaviest = max((tree.links[name] for name in tree.body(tree.root)), key=_mass)
    if total is None and _mass(heaviest) <= 1e-3 * known:
        raise InputError(
            f"the trunk, link {tree.root!r}, has no mass. Give it an <inertial>, or give the "
            "robot's `mass` in an override file"
        )
    massless = [
        link
        for link in (tree.child(joint) for leg in legs for joint in leg)
        if sum(_mass(tree.links[name]) for name in tree.body(link)) <= 1e-6 * known
    ]
    for link in massless:
        write(write(tree.links[link], "inertial"), "mass", value=0.01 * (total or known))
    if massless:
        tree.notes.append(f"1% of the mass is assumed for each of {', '.join(massless)} (`links`).")
    if total is not None:
        _make_up_mass(tree, heaviest, total)
    _drop_oversized_inertias(tree, legs, leg_length)
    repaired = [name for name, link in tree.links.items() if _repair_inertia(link, leg_length)]
    if repaired:
        tree.notes.append(f"Missing or impossible inertia was mended in {', '.join(repaired)}.")
    return sum(map(_mass, tree.links.values()))


def complete_motors(tree: Tree, joints: list[str], mass: float, leg_length: float) -> None:
    """Give every leg joint a range, torque and speed limits, armature, damping and friction."""
    assumed = {
        "effort": _TORQUE_PER_WEIGHT_AND_LENGTH * mass * GRAVITY * leg_length,
        "velocity": _SPEED_PER_PENDULUM_RATE * math.sqrt(GRAVITY / leg_length),
    }
    for key, unit in (("effort", "N m"), ("velocity", "rad/s")):
        if names := [x for x in joints if _complete_limit(tree.joints[x], key, assumed[key])]:
            tree.notes.append(
                f"The {key} limit of {_listed(names)} is missing or a placeholder; "
                f"{assumed[key]:.3g} {unit} is assumed. Set the real one (`joints`: `{key}`)."
            )
        highest = _DOUBTFUL_FACTOR * assumed[key]
        if names := [x for x in joints if _is_doubtful(tree.joints[x], key, highest)]:
            tree.notes.append(
                f"The {key} limit of {_listed(names)} is believed, but may be a placeholder: such "
                f"a robot usually has about {assumed[key]:.3g} {unit} (`joints`: `{key}`)."
            )
    if names := [x for x in joints if number(tree.joints[x], EXTENSION, "armature") is None]:
        tree.notes.append(f"The armature of {_listed(names)} is estimated (`joints`: `armature`).")
    for name in joints:
        joint = tree.joints[name]
        _complete_range(joint)
        if name in names:
            effort, velocity = (number(joint, "limit", key) or 1 for key in assumed)
            if _is_doubtful(joint, "effort", _DOUBTFUL_FACTOR * assumed["effort"]):
                effort = assumed["effort"]  # too much armature is unstable; too little is learnt
            armature = min(_ROTOR_SPIN_UP_S * effort / velocity, 0.02 * mass * leg_length**2)
            write(joint, EXTENSION, armature=armature)
        for key in ("damping", "friction"):
            write(joint, "dynamics", **{key: number(joint, "dynamics", key) or 0})
        write(joint, "axis", xyz=tree.axis(name))


def _listed(joints: list[str]) -> str:
    return "every joint" if len(joints) == 12 else ", ".join(joints)


def _mass(link: Element) -> float:
    return number(link, "inertial/mass", "value") or 0.0


def _inertia(inertial: Element) -> Array:
    inertia = np.zeros((3, 3))
    for key, index in _INERTIA_KEYS.items():
        inertia[index] = inertia[index[::-1]] = number(inertial, "inertia", key) or 0.0
    return inertia


def write_inertia(inertial: Element, inertia: Array) -> None:
    """Set the <inertia> of an <inertial> from a matrix."""
    write(inertial, "inertia", **{key: inertia[index] for key, index in _INERTIA_KEYS.items()})


def _make_up_mass(tree: Tree, trunk: Element, total: float) -> None:
    others = sum(_mass(link) for link in tree.links.values() if link is not trunk)
    if total <= others:
        raise InputError(
            f"mass: {total:g} kg leaves nothing for link {trunk.get('name')!r}; the other links "
            f"weigh {others:.4g} kg"
        )
    inertial = write(trunk, "inertial")
    scale = (total - others) / _mass(trunk) if _mass(trunk) > 1e-3 * total else 0.0
    write_inertia(inertial, scale * _inertia(inertial))
    write(inertial, "mass", value=total - others)


def _drop_oversized_inertias(tree: Tree, legs: list[Leg], leg_length: float) -> None:
    """Drop inertias too large for the robot's size, such as the common placeholder 1."""
    hips = np.array([tree.pose(tree.child(leg[0]))[:3, 3] for leg in legs])
    size = max(leg_length, float(np.linalg.norm(np.ptp(hips, axis=0))))
    negligible = 1e-3 * sum(map(_mass, tree.links.values())) * leg_length**2
    names = []
    for name, link in tree.links.items():
        is_body = _mass(link) and not number(link, EXTENSION, "rotor")  # a gear multiplies inertia
        for inertial in link.findall("inertial") if is_body else ():
            if np.trace(_inertia(inertial)) / 2 > max(_mass(link) * size**2, negligible):
                write_inertia(inertial, _guessed_inertia(link, leg_length) * np.eye(3))
                names.append(name)
    if names:
        listed = ", ".join(names) if len(names) < 9 else f"{names[0]} and {len(names) - 1} more"
        tree.notes.append(
            f"The inertia of {listed} is too large for the mass, so it is taken for a placeholder "
            "and estimated (`links`: `inertia`)."
        )


def _guessed_inertia(link: Element, leg_length: float) -> float:
    reach = float(np.linalg.norm(origin(write(link, "inertial"))[:3, 3]))
    return _mass(link) * max(0.2 * leg_length, 0.5 * reach) ** 2


def _repair_inertia(link: Element, leg_length: float) -> bool:
    """Raise principal moments until a rigid body could have them. Tell whether that mattered."""
    inertial = link.find("inertial")
    if inertial is None:
        return False
    if not (mass := _mass(link)):
        link.remove(inertial)
        return False
    inertia = _inertia(inertial)
    moments, axes = np.linalg.eigh(inertia)
    if moments[2] <= mass * (1e-4 * leg_length) ** 2:
        mended = np.full(3, _guessed_inertia(link, leg_length))
    elif moments[0] > 0 and moments[0] + moments[1] > moments[2]:
        write_inertia(inertial, inertia)
        return False
    else:
        mended = np.maximum(moments, 1e-3 * moments[2])
        mended[:2] += max(1.001 * mended[2] - mended[0] - mended[1], 0) / 2
    write_inertia(inertial, axes @ np.diag(mended) @ axes.T)
    return bool(np.abs(mended - moments).max() > 0.01 * mended[2])


def _complete_limit(joint: Element, key: str, assumed: float) -> bool:
    """Settle the effort or velocity limit, and tell whether it had to be assumed."""
    value = number(joint, EXTENSION, key)
    if not value:
        value = number(joint, "limit", key)
        # A torque limit is never raised: that could harm a motor.
        lowest = _SLOWEST_SERVO_RAD_S if key == "velocity" else 0
        if value and not lowest <= value <= _PLACEHOLDER_FACTOR * assumed:
            value = None
    write(joint, "limit", **{key: value or assumed})
    return not value


def _is_doubtful(joint: Element, key: str, highest: float) -> bool:
    return not number(joint, EXTENSION, key) and (number(joint, "limit", key) or 0) > highest


def _complete_range(joint: Element) -> None:
    lower, upper = (number(joint, "limit", key) for key in ("lower", "upper"))
    if joint.get("type") == "continuous" or not (lower or upper):
        lower = upper = None
    lower = -2 * math.pi if lower is None else lower
    upper = 2 * math.pi if upper is None else upper
    if lower >= upper:
        name = joint.get("name")
        raise InputError(f"joint {name!r}: the lower limit {lower:g} is not below upper {upper:g}")
    joint.set("type", "revolute")
    write(joint, "limit", lower=lower, upper=upper)
