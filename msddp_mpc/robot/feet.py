"""Finding the sphere that each leg stands on."""

from dataclasses import dataclass

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.robot.elements import EXTENSION, number, origin, vector, write
from msddp_mpc.robot.legs import Leg
from msddp_mpc.robot.overrides import Overrides
from msddp_mpc.robot.shapes import add_rod, add_shape, shapes, translation
from msddp_mpc.robot.tree import Tree

_RADIUS_PER_LEG_LENGTH = 0.05


@dataclass(frozen=True)
class Foot:
    """A foot's link, its centre in that link's frame, and its radius if the URDF tells it."""

    link: str
    centre: Array
    radius: float | None = None

    def offset(self, tree: Tree, leg: Leg) -> Array:
        """Return the centre in the frame of the leg's last joint."""
        pose = tree.body(tree.child(leg[2]))[self.link]
        return np.array(pose[:3, :3] @ self.centre + pose[:3, 3])


def find_foot(tree: Tree, leg: Leg, overrides: Overrides) -> Foot:
    """Return the foot that the user marked, or else the sphere or link at the shank's far end."""
    shank = tree.child(leg[2])
    body = tree.body(shank)
    for name in body:
        if (centre := vector(tree.links[name], EXTENSION, "foot")) is not None:
            return Foot(name, centre, number(tree.links[name], EXTENSION, "foot_radius"))

    def reach(foot: Foot) -> float:
        return _off_axis(foot.offset(tree, leg), tree.axis(leg[2])) + (foot.radius or 0)

    links = [name for name in overrides.feet or () if name in body and name != shank] or list(body)
    spheres = [
        Foot(shape.link, origin(shape.element)[:3, 3], float(shape.half_size[0]))
        for tag in ("collision", "visual")
        for shape in shapes(tree, shank, tag)
        if shape.link in links
        and (shape.kind == "sphere" or (shape.kind == "cylinder" and shape.link in tree.wheels))
    ]
    tip = max((Foot(name, np.zeros(3)) for name in reversed(links)), key=reach)
    thigh_length = _off_axis(_hip_seen_from_knee(tree, leg), tree.axis(leg[2]))
    shortest = max(0.8 * reach(tip), 0.3 * thigh_length, 1e-3)
    for foot in (*sorted(spheres, key=reach, reverse=True), tip):
        if reach(foot) - (foot.radius or 0) >= shortest:
            return foot
    return _guess_foot(tree, leg, thigh_length)


def foot_radius(tree: Tree, feet: list[Foot], leg_length: float, overrides: Overrides) -> float:
    """Return the one radius of all four feet."""
    radius = overrides.foot_radius or max(foot.radius or 0 for foot in feet)
    if not radius:
        radius = _RADIUS_PER_LEG_LENGTH * leg_length
        tree.notes.append(f"The feet have no spheres; {radius:.3g} m is assumed (`foot_radius`).")
    if radius > 0.25 * leg_length:
        raise InputError(
            f"foot {feet[0].link!r} has a radius of {radius:.3g} m; a quarter of the leg's length, "
            f"{0.25 * leg_length:.3g} m, is the most allowed (`foot_radius`)"
        )
    return radius


def fit_foot(tree: Tree, leg: Leg, foot: Foot, radius: float) -> None:
    """Make the foot's sphere the only shape that can touch the ground in a normal stance."""
    shank, offset = tree.child(leg[2]), foot.offset(tree, leg)
    clearance = min(2 * radius, 0.5 * float(np.linalg.norm(offset)))
    has_shin = False
    for shape in shapes(tree, shank, "collision"):
        if shape.distance(offset) < 0.99 * clearance:
            tree.links[shape.link].remove(shape.element)
        elif shape.distance(offset / 2) < clearance:
            has_shin = True
    if not has_shin:
        end = offset * (1 - clearance / np.linalg.norm(offset))
        add_rod(tree.links[shank], np.zeros(3), end, 0.6 * radius)
    add_shape(tree.links[foot.link], "collision", translation(foot.centre), "sphere", radius=radius)
    write(tree.links[foot.link], EXTENSION, foot=foot.centre, foot_radius=radius)


def _off_axis(point: Array, axis: Array) -> float:
    return float(np.linalg.norm(point - axis * (point @ axis)))


def _hip_seen_from_knee(tree: Tree, leg: Leg) -> Array:
    hip, knee = (tree.pose(tree.child(joint)) for joint in leg[1:])
    return np.array(knee[:3, :3].T @ (hip[:3, 3] - knee[:3, 3]))


def _guess_foot(tree: Tree, leg: Leg, thigh_length: float) -> Foot:
    """With no foot in the URDF, take the end of the shank's shapes, or follow its mass."""
    shank, axis = tree.child(leg[2]), tree.axis(leg[2])
    found = shapes(tree, shank, "collision") or shapes(tree, shank, "visual")
    ends = [end for shape in found for end in shape.ends()]
    centre = max(ends, key=lambda end: _off_axis(end, axis), default=np.zeros(3))
    if _off_axis(centre, axis) < 0.3 * thigh_length:
        inertial = tree.links[shank].find("inertial")
        com = np.zeros(3) if inertial is None else origin(inertial)[:3, 3]
        if _off_axis(com, axis) <= 0.05 * thigh_length:
            raise InputError(
                f"nothing shows where the foot of link {shank!r} is. Fix a foot link to it, or "
                f"give `links: {{{shank}: {{foot: [x, y, z]}}}}` in an override file"
            )
        along = axis * (com @ axis)
        centre = along + (com - along) * thigh_length / _off_axis(com, axis)
    where = ", ".join(f"{x:.3g}" for x in centre.round(4) + 0)
    tree.notes.append(f"Link {shank!r} has no foot; one is assumed at [{where}] (`links`: `foot`).")
    return Foot(tree.add_link(f"{shank}_foot", shank, translation(centre)), np.zeros(3))
