"""Parsing of URDF text, and reading and writing of its numbers."""

import difflib
import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, TreeBuilder
from xml.parsers import expat

import numpy as np
from numpy.typing import ArrayLike
from pinocchio import rpy

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError

MAX_DEPTH = 50
MAX_ELEMENTS = 200_000
MAX_NUMBER = 1e6
EXTENSION = "msddp_mpc"  # our element in a link or joint, for what URDF cannot say

_SHAPE = ("origin", "geometry", "material")
_CHILDREN = {
    "robot": ("link", "joint", "material"),
    "link": ("inertial", "visual", "collision", EXTENSION),
    "joint": ("parent", "child", "origin", "axis", "limit", "dynamics", "mimic", EXTENSION),
    "inertial": ("origin", "mass", "inertia"),
    "visual": _SHAPE,
    "collision": _SHAPE,
    "geometry": ("box", "cylinder", "sphere", "mesh"),
}
_REPEATABLE = ("link", "joint", "material", "visual", "collision")
# How many numbers each attribute holds.
_NUMBERS = {
    "origin": {"xyz": 3, "rpy": 3},
    "axis": {"xyz": 3},
    "mass": {"value": 1},
    "inertia": dict.fromkeys(("ixx", "iyy", "izz", "ixy", "ixz", "iyz"), 1),
    "limit": dict.fromkeys(("lower", "upper", "effort", "velocity"), 1),
    "dynamics": {"damping": 1, "friction": 1},
    "box": {"size": 3},
    "cylinder": {"radius": 1, "length": 1},
    "sphere": {"radius": 1},
    EXTENSION: {"foot": 3}
    | dict.fromkeys(("foot_radius", "armature", "stand", "rest", "effort", "velocity"), 1)
    | {"imu": 1, "faces_x": 1, "rotor": 1},
}
_COMPLETE = ("mass", "box", "cylinder", "sphere")
_SIGNED = ("xyz", "rpy", "ixy", "ixz", "iyz", "lower", "upper", "foot", "stand", "rest")


class UnexpandedError(InputError):
    """Raised for text that is xacro, and must be expanded first."""


def parse(text: str) -> Element:
    """Return the checked <robot> element, with only its links, joints and materials."""
    robot = parse_xml(text)
    if any(element.tag.startswith("xacro:") for element in robot.iter()):
        raise UnexpandedError("this is xacro, which is expanded only if it is given as a file")
    if robot.tag != "robot":
        raise InputError(f"the top element is <{robot.tag}>, and a URDF's is <robot>")
    _check_children(robot, "robot")
    robot[:] = [element for element in robot if element.tag in _CHILDREN["robot"]]
    for element in robot:
        if element.tag != "material":
            if not element.get("name"):
                raise InputError(f"a <{element.tag}> has no name")
            _check(element, f"{element.tag} {element.get('name')!r}")
    return robot


def number(parent: Element, tag: str, key: str) -> float | None:
    """Return an attribute of a child element, if both are there."""
    values = vector(parent, tag, key)
    return None if values is None else float(values[0])


def vector(parent: Element, tag: str, key: str) -> Array | None:
    """Return the numbers in an attribute of a child element, if both are there."""
    element = parent.find(tag)
    if element is None or key not in element.attrib:
        return None
    return np.array(element.attrib[key].split(), dtype=float)


def write(parent: Element, tag: str, **attributes: ArrayLike) -> Element:
    """Set numeric attributes of a child element, adding it if need be. No digit is lost."""
    element = parent.find(tag)
    if element is None:
        element = SubElement(parent, tag)
    for key, values in attributes.items():
        element.set(key, " ".join(repr(float(value)) for value in np.ravel(values)))
    return element


def origin(parent: Element) -> Array:
    """Return the 4x4 transform in an element's <origin>."""
    pose = np.eye(4)
    if (xyz := vector(parent, "origin", "xyz")) is not None:
        pose[:3, 3] = xyz
    if (angles := vector(parent, "origin", "rpy")) is not None:
        pose[:3, :3] = rpy.rpyToMatrix(angles)
    return pose


def write_origin(parent: Element, pose: Array) -> None:
    """Set an element's <origin> from a 4x4 transform."""
    write(parent, "origin", xyz=pose[:3, 3], rpy=rpy.matrixToRpy(pose[:3, :3].copy()))


def parse_xml(text: str) -> Element:
    """Parse without namespaces: many URDFs use prefixes that they never declare."""
    builder = TreeBuilder()
    depth = count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_DEPTH or count > MAX_ELEMENTS:
            raise InputError(f"a URDF may have {MAX_ELEMENTS} elements, nested {MAX_DEPTH} deep")
        builder.start(tag, {key: value for key, value in attributes.items() if ":" not in key})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(f"XML entities such as {name!r} are not allowed in a URDF")

    if not text.strip():
        raise InputError("the file is empty")
    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text.lstrip("\ufeff \t\r\n"), True)
    except expat.ExpatError as error:
        raise InputError(f"not well-formed XML, or cut short: {error}") from None
    return builder.close()


def _check(element: Element, where: str) -> None:
    if element.tag in _NUMBERS:
        _check_numbers(element, where)
    if element.tag in _CHILDREN:
        _check_children(element, where)
        element[:] = [child for child in element if child.tag in _CHILDREN[element.tag]]
        for child in element:
            _check(child, where)


def _check_children(element: Element, where: str) -> None:
    known = _CHILDREN[element.tag]
    seen: dict[str, Element] = {}
    for child in element:
        if child.tag not in known:
            _refuse_if_misspelt(child.tag, known, where)
        elif child.tag not in _REPEATABLE:
            first = seen.setdefault(child.tag, child)
            if first is not child and (len(child) or first.attrib != child.attrib):
                raise InputError(f"{where} has <{child.tag}> twice")


def _refuse_if_misspelt(word: str, known: Iterable[str], where: str) -> None:
    """Refuse a near miss of a known word. Other words may be another tool's extensions."""
    if nearest := difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.75):
        raise InputError(f"{where}: unknown {word!r}; did you mean {nearest[0]!r}?")


def _check_numbers(element: Element, where: str) -> None:
    counts = _NUMBERS[element.tag]
    for key, text in list(element.attrib.items()):
        if key not in counts:
            _refuse_if_misspelt(key, counts.keys() - element.attrib.keys(), where)
            del element.attrib[key]
            continue
        found = f'{where}: <{element.tag} {key}="{text[:60]}">'
        if "$" in text:
            raise UnexpandedError(f"{found} is xacro, which is expanded only in a file")
        values = _floats(text)
        if element.tag == "limit":  # "no limit" is written as inf or as a huge number
            values = [float(np.clip(value, -MAX_NUMBER, MAX_NUMBER)) for value in values]
        lowest = -MAX_NUMBER if key in _SIGNED else 0.0
        if len(values) != counts[key] or not all(lowest <= x <= MAX_NUMBER for x in values):
            amount = "a number" if counts[key] == 1 else f"{counts[key]} numbers"
            raise InputError(f"{found} must be {amount} from {lowest:g} to {MAX_NUMBER:g}")
        element.set(key, " ".join(map(repr, values)))
    if element.tag in _COMPLETE and (missing := sorted(counts.keys() - element.attrib.keys())):
        raise InputError(f"{where}: <{element.tag}> has no {missing[0]}")


def _floats(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split()]
    except ValueError:
        return [math.nan]
