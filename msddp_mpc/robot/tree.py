"""A URDF as a tree of links and joints that can be inspected and edited."""

import copy
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.files import suggest
from msddp_mpc.robot import elements

MAX_LINKS = 1000
_JOINT_TYPES = ("revolute", "continuous", "fixed", "prismatic", "floating", "planar")


class Tree:
    """Links and joints by name. A "body" is a link with all that is fixed to it."""

    def __init__(self, text: str) -> None:
        self.element = elements.parse(text)
        self.notes: list[str] = []
        self.wheels: set[str] = set()  # links whose continuous joints have been locked
        self._index()

    def parent(self, joint: str) -> str:
        """Return a joint's parent link."""
        return self._end(joint, "parent")

    def child(self, joint: str) -> str:
        """Return a joint's child link."""
        return self._end(joint, "child")

    def moves(self, joint: str) -> bool:
        """Tell whether a joint is other than fixed."""
        return self.joints[joint].get("type") != "fixed"

    def axis(self, joint: str) -> Array:
        """Return a joint's unit axis in its own frame."""
        axis = elements.vector(self.joints[joint], "axis", "xyz")
        if axis is None:
            return np.array([1.0, 0.0, 0.0])
        if (length := np.linalg.norm(axis)) < 1e-9:
            raise InputError(f"joint {joint!r} has an axis of zero length")
        return axis if abs(length - 1) < 1e-14 else axis / length  # the same, read again

    def path(self, link: str) -> list[str]:
        """Return the joints from the root down to a link."""
        joints = []
        while link in self._joint_above:
            joints.append(self._joint_above[link])
            link = self.parent(joints[-1])
        return joints[::-1]

    def pose(self, link: str) -> Array:
        """Return a link's transform in the root, with every joint at zero."""
        pose = np.eye(4)
        for joint in self.path(link):
            pose = pose @ elements.origin(self.joints[joint])
        return pose

    def body(self, link: str) -> dict[str, Array]:
        """Return a link and the links fixed below it, each with its transform in the first."""
        poses = {link: np.eye(4)}
        for joint in self.joints_below(link, through_moving=False):
            if not self.moves(joint):
                poses[self.child(joint)] = poses[self.parent(joint)] @ elements.origin(
                    self.joints[joint]
                )
        return poses

    def joints_below(self, link: str, through_moving: bool = True) -> Iterator[str]:
        """Yield the joints below a link, parents first."""
        links = [link]
        for parent in links:
            for joint in self._joints_from[parent]:
                yield joint
                if through_moving or not self.moves(joint):
                    links.append(self.child(joint))

    def moving_below(self, link: str, through_moving: bool = True) -> list[str]:
        """Return those of `joints_below` that move."""
        return [joint for joint in self.joints_below(link, through_moving) if self.moves(joint)]

    def lock(self, name: str, position: float) -> None:
        """Make a joint fixed, at an angle or a displacement."""
        joint = self.joints[name]
        motion = np.eye(4)
        if joint.get("type") == "prismatic":
            motion[:3, 3] = position * self.axis(name)
        elif position:
            motion[:3, :3] = pinocchio.exp3(position * self.axis(name))
        elements.write_origin(joint, elements.origin(joint) @ motion)
        joint.set("type", "fixed")
        joint[:] = [part for part in joint if part.tag in ("parent", "child", "origin")]

    def add_link(self, name: str, parent: str, pose: Array) -> str:
        """Fix an empty link to `parent`, and return its name, changed if it was taken."""
        while name in self.links or f"{name}_mount" in self.joints:
            name += "_"
        SubElement(self.element, "link", name=name)
        joint = SubElement(self.element, "joint", name=f"{name}_mount", type="fixed")
        SubElement(joint, "parent", link=parent)
        SubElement(joint, "child", link=name)
        elements.write_origin(joint, pose)
        self._index()
        return name

    def keep_below(self, link: str) -> None:
        """Remove all but a link and what hangs from it."""
        joints = list(self.joints_below(link))
        kept = {self.links[link], *(self.links[self.child(joint)] for joint in joints)}
        kept.update(self.joints[joint] for joint in joints)
        self.element[:] = [part for part in self.element if part in kept or part.tag == "material"]
        self._index()

    def move_root(self, link: str) -> None:
        """Make a link the root, by turning round the fixed joints above it."""
        for name in self.path(link):
            joint, parent, child = self.joints[name], self.parent(name), self.child(name)
            joint.findall("parent")[0].set("link", child)
            joint.findall("child")[0].set("link", parent)
            elements.write_origin(
                joint, pinocchio.SE3(elements.origin(joint)).inverse().homogeneous
            )
        self._index()

    def text(self) -> str:
        """Return the tree as a URDF."""
        ElementTree.indent(self.element)
        return ElementTree.tostring(self.element, encoding="unicode") + "\n"

    def pinocchio_model(self) -> pinocchio.Model:
        """Build the free-flyer model. Looks are left out, as urdfdom is strict about them."""
        bare = Element("robot", name=self.element.get("name") or "robot")
        for link in self.links.values():
            SubElement(bare, "link", link.attrib).extend(link.findall("inertial"))
        bare.extend(copy.deepcopy(joint) for joint in self.joints.values())
        text = ElementTree.tostring(bare, encoding="unicode")
        try:
            return pinocchio.buildModelFromXML(text, pinocchio.JointModelFreeFlyer())
        except (ValueError, RuntimeError) as error:
            raise InputError(f"Pinocchio cannot read it: {error}") from None

    def _end(self, joint: str, end: str) -> str:
        element = self.joints[joint].find(end)
        link = "" if element is None else element.get("link", "")
        if not link:
            raise InputError(f'joint {joint!r} has no <{end} link="...">')
        if link not in self.links:
            hint = suggest(link, self.links)
            raise InputError(f"joint {joint!r}: its {end} {link!r} is not a link; {hint}")
        return link

    def _named(self, tag: str) -> dict[str, Element]:
        named: dict[str, Element] = {}
        for element in self.element.findall(tag):
            if named.setdefault(element.attrib["name"], element) is not element:
                raise InputError(f"there are two {tag}s named {element.get('name')!r}")
        return named

    def _index(self) -> None:
        self.links, self.joints = self._named("link"), self._named("joint")
        if not 0 < len(self.links) <= MAX_LINKS:
            raise InputError(f"it has {len(self.links)} links; 1 to {MAX_LINKS} are allowed")
        self._joint_above: dict[str, str] = {}
        self._joints_from: dict[str, list[str]] = {link: [] for link in self.links}
        for name, joint in self.joints.items():
            if (kind := joint.get("type", "")) not in _JOINT_TYPES:
                hint = suggest(kind, _JOINT_TYPES)
                raise InputError(f"joint {name!r} has the unknown type {kind!r}; {hint}")
            child = self.child(name)
            if (other := self._joint_above.setdefault(child, name)) != name:
                raise InputError(f"link {child!r} is the child of both {other!r} and {name!r}")
            self._joints_from[self.parent(name)].append(name)
        self.root = self._find_root()

    def _find_root(self) -> str:
        roots = [link for link in self.links if link not in self._joint_above]
        if len(roots) > 1:
            raise InputError(f"no joints connect link {roots[0]!r} with link {roots[1]!r}")
        reached = set(self.joints_below(roots[0])) if roots else set()
        if looped := [joint for joint in self.joints if joint not in reached]:
            raise InputError(f"joint {looped[0]!r} is in or below a closed loop")
        return roots[0]
