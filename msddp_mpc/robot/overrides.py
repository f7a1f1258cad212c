"""The YAML file that corrects what a URDF says, or what is inferred from it."""

import math
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, TypeVar
from xml.etree.ElementTree import Element

from pydantic import AfterValidator, BeforeValidator, Field

from msddp_mpc.basics import Strict
from msddp_mpc.errors import InputError
from msddp_mpc.files import suggest
from msddp_mpc.robot.elements import EXTENSION, write
from msddp_mpc.robot.tree import Tree

MAX_ANGLE_RAD = 4 * math.pi


def _not_degrees(angle: float) -> float:
    if abs(angle) > MAX_ANGLE_RAD:
        raise ValueError(f"looks like degrees; give radians, up to {MAX_ANGLE_RAD:.3g} either way")
    return angle


def _to_text(value: Any) -> Any:
    """Turn back into text a name or xacro argument that YAML read as a number or boolean."""
    return str(value).lower() if isinstance(value, int | float) else value


Angle = Annotated[float, AfterValidator(_not_degrees)]
Text = Annotated[str, BeforeValidator(_to_text)]
Positive = Annotated[float, Field(gt=0, le=1e5)]
NonNegative = Annotated[float, Field(ge=0, le=1e5)]
Metres = Annotated[float, Field(ge=-100, le=100)]
Point = tuple[Metres, Metres, Metres]
Direction = Literal["x", "-x", "y", "-y", "z", "-z"]
Knees = Literal["backward", "forward", "inward", "outward"]
_Value = TypeVar("_Value")


class JointOverride(Strict):
    """New values for a joint. Angles are those after `reversed`."""

    reversed: bool = False
    lower: Angle | None = None
    upper: Angle | None = None
    effort: Positive | None = None
    velocity: Positive | None = None
    damping: NonNegative | None = None
    friction: NonNegative | None = None
    armature: NonNegative | None = None
    stand: Angle | None = None
    rest: Angle | None = None


class LinkOverride(Strict):
    """New values for a link. `inertia` is ixx, iyy and izz about the centre of mass."""

    mass: NonNegative | None = None
    com: Point | None = None
    inertia: tuple[Positive, Positive, Positive] | None = None
    foot: Point | None = None


class ImuOverride(Strict):
    """The IMU's pose in a link of the trunk, which is the trunk frame unless one is named."""

    link: Text | None = None
    xyz: Point = (0.0, 0.0, 0.0)
    rpy: tuple[Angle, Angle, Angle] = (0.0, 0.0, 0.0)


class Overrides(Strict):
    """The whole file. Keys of `joints`, `links` and `locked_joints` may hold wildcards."""

    urdf: str
    xacro_args: dict[str, Text] = Field(default_factory=dict)
    forward: Direction | None = None
    up: Direction | None = None
    feet: Annotated[list[Text], Field(min_length=4, max_length=4)] | None = None
    foot_radius: Annotated[float, Field(ge=0.001, le=1)] | None = None
    knees: Knees | None = None
    stand_height: Annotated[float, Field(gt=0, le=10)] | None = None
    mass: Positive | None = None
    imu: ImuOverride | None = None
    locked_joints: dict[str, Angle] = Field(default_factory=dict)
    joints: dict[str, JointOverride] = Field(default_factory=dict)
    links: dict[str, LinkOverride] = Field(default_factory=dict)
    config: dict[str, Any] = Field(default_factory=dict)


def apply(overrides: Overrides, tree: Tree) -> None:
    """Write the overrides of single joints and links into the tree."""
    for name, position in _matches(overrides.locked_joints, tree.joints, "locked_joints"):
        tree.lock(name, position)
    if overrides.knees or overrides.stand_height:
        for extension in tree.element.iter(EXTENSION):
            extension.attrib.pop("stand", None)
            extension.attrib.pop("rest", None)
    moving = {name: joint for name, joint in tree.joints.items() if tree.moves(name)}
    for name, joint_override in _matches(overrides.joints, moving, "joints"):
        if joint_override.reversed:
            _reverse(tree, name)
        _override_joint(moving[name], joint_override)
    for name, link_override in _matches(overrides.links, tree.links, "links"):
        _override_link(tree.links[name], link_override)
    for name in overrides.feet or ():
        if name not in tree.links:
            raise InputError(f"feet: {name!r} is not a link; {suggest(name, tree.links)}")


def _matches(
    section: dict[str, _Value], named: dict[str, Element], key: str
) -> list[tuple[str, _Value]]:
    pairs = []
    for pattern, value in section.items():
        names = [pattern] if pattern in named else [n for n in named if fnmatchcase(n, pattern)]
        if not names:
            hint = suggest(pattern, named)
            raise InputError(f"{key}: {pattern!r} matches nothing in the URDF; {hint}")
        pairs += [(name, value) for name in names]
    return pairs


def _reverse(tree: Tree, name: str) -> None:
    """Count a joint's angle the other way, keeping its range and poses where they are."""
    joint = tree.joints[name]
    write(joint, "axis", xyz=-tree.axis(name))
    opposites = {"lower": "upper", "upper": "lower", "stand": "stand", "rest": "rest"}
    for part in joint:
        angles = {key: part.attrib.pop(key) for key in opposites if key in part.attrib}
        write(joint, part.tag, **{opposites[key]: -float(text) for key, text in angles.items()})


def _override_joint(joint: Element, override: JointOverride) -> None:
    given = override.model_dump(exclude_none=True)
    for tag, keys in (
        ("limit", ("lower", "upper")),
        ("dynamics", ("damping", "friction")),
        (EXTENSION, ("effort", "velocity", "armature", "stand", "rest")),
    ):
        write(joint, tag, **{key: given[key] for key in keys if key in given})
    if joint.get("type") == "continuous" and {"lower", "upper"} & given.keys():
        joint.set("type", "revolute")


def _override_link(link: Element, override: LinkOverride) -> None:
    if override.mass is not None:
        write(write(link, "inertial"), "mass", value=override.mass)
    if override.com is not None:
        write(write(link, "inertial"), "origin", xyz=override.com)
    if override.inertia is not None:
        ixx, iyy, izz = override.inertia
        write(write(link, "inertial"), "origin", rpy=(0, 0, 0))
        write(write(link, "inertial"), "inertia", ixx=ixx, iyy=iyy, izz=izz, ixy=0, ixz=0, iyz=0)
    if override.foot is not None:
        write(link, EXTENSION, foot=override.foot)
