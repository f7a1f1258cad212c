"""Primitive shapes of the bodies: reading them, and standing in for meshes."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.robot.elements import origin, vector, write, write_origin
from msddp_mpc.robot.tree import Tree


@dataclass(frozen=True)
class Shape:
    """A box, a sphere or a cylinder along z, placed in a body's frame."""

    kind: str
    half_size: Array  # (3,) of the box round it
    pose: Array
    link: str
    element: Element

    def distance(self, point: Array) -> float:
        """Return how far a point of the body's frame is outside the shape."""
        local = np.abs(self.pose[:3, :3].T @ (point - self.pose[:3, 3]))
        if self.kind == "cylinder":
            local = np.array([np.hypot(local[0], local[1]), 0, local[2]])
        elif self.kind == "sphere":
            local = np.array([np.linalg.norm(local), 0, 0])
        return float(np.linalg.norm(np.maximum(local - self.half_size, 0)))

    def ends(self) -> Array:
        """Return the two ends of the shape's longest axis."""
        longest = np.argmax(self.half_size)
        reach = self.pose[:3, longest] * self.half_size[longest]
        return np.array([self.pose[:3, 3] + reach, self.pose[:3, 3] - reach])


def shapes(tree: Tree, link: str, tag: str) -> list[Shape]:
    """Return the primitives among the "collision" or "visual" elements of a link's body."""
    found = []
    for name, pose in tree.body(link).items():
        for element in tree.links[name].findall(tag):
            for geometry in element.findall("geometry/*"):
                half_size = _half_size(geometry)
                if half_size.min() > 0:
                    placed = pose @ origin(element)
                    found.append(Shape(geometry.tag, half_size, placed, name, element))
    return found


def colour(tree: Tree, shape: Shape) -> Array | None:
    """Return the red, green and blue of a visual shape, if it has them."""
    for own in shape.element.findall("material"):
        for material in (own, *tree.element.findall("material")):
            if material.get("name") == own.get("name"):
                try:
                    rgba = vector(material, "color", "rgba")
                except ValueError:
                    continue
                if rgba is not None and len(rgba) == 4 and np.isfinite(rgba).all():
                    return rgba[:3].clip(0, 1)
    return None


def add_shape(link: Element, tag: str, pose: Array, kind: str, **size: float | Array) -> None:
    """Give a link another "collision" or "visual" primitive."""
    element = SubElement(link, tag)
    write_origin(element, pose)
    write(SubElement(element, "geometry"), kind, **size)


def add_rod(link: Element, start: Array, end: Array, radius: float) -> None:
    """Give a link a collision cylinder between two points."""
    pose = translation((start + end) / 2)
    pose[:3, :3] = pinocchio.Quaternion.FromTwoVectors(np.eye(3)[2], end - start).matrix()
    length = float(np.linalg.norm(end - start))
    add_shape(link, "collision", pose, "cylinder", radius=radius, length=length)


def translation(point: Array) -> Array:
    """Return the 4x4 transform that moves the origin to a point."""
    pose = np.eye(4)
    pose[:3, 3] = point
    return pose


def replace_meshes(tree: Tree, legs: list[list[str]], leg_length: float) -> None:
    """Leave only primitives to collide. A trunk or thigh that lacks them gets a box or a rod."""
    replaced = []
    if _drop_meshes(tree, tree.root) < 0.3 * leg_length:
        hips = np.array([tree.pose(tree.child(leg[0]))[:3, 3] for leg in legs])
        size = np.maximum(np.ptp(hips, axis=0), np.array([0.4, 0.3, 0.2]) * leg_length)
        add_shape(tree.links[tree.root], "collision", translation(hips.mean(0)), "box", size=size)
        replaced.append(tree.root)
    for first, hip, knee in legs:
        _drop_meshes(tree, tree.child(first))
        _drop_meshes(tree, tree.child(knee))
        thigh = tree.child(hip)
        end = (tree.body(thigh)[tree.parent(knee)] @ origin(tree.joints[knee]))[:3, 3]
        if _drop_meshes(tree, thigh) < 0.3 * np.linalg.norm(end):
            add_rod(tree.links[thigh], np.zeros(3), end, 0.04 * leg_length)
            replaced.append(thigh)
    if replaced:
        tree.notes.append(f"A box or rod is the collision shape of {', '.join(replaced)}.")


def _drop_meshes(tree: Tree, body: str) -> float:
    """Remove a body's other collision elements, and return the size of its largest primitive."""
    primitives = shapes(tree, body, "collision")
    kept = {shape.element for shape in primitives}
    for name in tree.body(body):
        link = tree.links[name]
        link[:] = [part for part in link if part.tag != "collision" or part in kept]
    return max((2 * float(shape.half_size.max()) for shape in primitives), default=0.0)


def _half_size(geometry: Element) -> Array:
    if geometry.tag == "mesh":
        return np.zeros(3)
    if geometry.tag == "box":
        return np.array(geometry.attrib["size"].split(), dtype=float) / 2
    radius = float(geometry.attrib["radius"])
    return np.array([radius, radius, float(geometry.get("length", 2 * radius)) / 2])
