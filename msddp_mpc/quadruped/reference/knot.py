"""What a user's term sees of a knot, and how far the solver can move each of those fields."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.terms import Term, import_terms
from msddp_mpc.mpc.tracing import layout_of
from msddp_mpc.mpc.user_terms import TracedTerm, UserTerms, trace_terms
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.robot import Robot

FIELDS = {
    "time": (1,),
    "position_world": (3,),
    "rpy": (3,),
    "velocity_world": (3,),
    "feet_world": (4, 3),
    "forces_world": (4, 3),
    "contact": (4, 1),
}
VECTOR = layout_of(FIELDS)

# The entries that the velocity command decides: horizontal position and velocity, and heading.
_ENTRIES = VECTOR.views(np.arange(VECTOR.size, dtype=float))
_PATH = {*_ENTRIES.position_world[:2], *_ENTRIES.velocity_world[:2], _ENTRIES.rpy[2]}
_PATH_SOFTNESS = 10.0  # a plan that fights a push along those too hard throws the robot over


def user_terms(sources: Iterable[str], given: Iterable[Term] = ()) -> UserTerms:
    """Trace the terms that are given, and those that `mpc.terms` names, which runs their code."""
    listed = list(given) if isinstance(given, Iterable) else [given]
    return trace_terms([*listed, *import_terms(sources)], FIELDS)


def knot_fields(robot: Robot, body: ca.SX, **others: Any) -> dict[str, Any]:
    """`FIELDS`, with the trunk's origin in place of the centre of mass that `body` follows."""
    parts, com = BODY.split(body), sym.constant(robot.com)
    rotation = sym.rotation_from_rpy(parts.rpy)
    turning = rotation @ ca.cross(parts.angular_velocity_body, com)
    return {
        "position_world": parts.com_world - rotation @ com,
        "rpy": parts.rpy,
        "velocity_world": parts.velocity_world - turning,
        **others,
    }


def _leeway(robot: Robot) -> Array:
    """How far down and up each entry of `VECTOR` can be from its reference, with no fall."""
    scale, both = Scale.of(robot), np.zeros((2, VECTOR.size))
    views = VECTOR.views(both)
    views.position_world[:] = scale.length * np.array([[0.05, 0.05, 0.11], [0.05, 0.05, 0.04]])
    views.rpy[:] = 0.3, 0.3, 0.2
    views.velocity_world[:] = scale.speed * np.array([0.3, 0.3, 0.5])
    views.feet_world[:] = scale.length * np.tile([0.07, 0.07, 0.15], 4)
    views.forces_world[:] = scale.weight_n / 2
    return both * [[-1], [1]]


class Margins(NamedTuple):
    """A constraint's rows at a reference knot, as inequalities."""

    values: ca.SX
    best: ca.SX  # the most that they can be within the leeway
    spread: ca.SX  # how much they change within it, which is their natural unit


def as_inequalities(term: TracedTerm, rows: ca.SX) -> ca.SX:
    return ca.vertcat(rows, -rows) if term.kind == "equality" else rows


def is_finite(values: ca.SX) -> ca.SX:
    return ca.fabs(values) < 1e100


def margins(robot: Robot, term: TracedTerm, vector: ca.SX, values: ca.SX, path: bool) -> Margins:
    """Try each entry of `vector` that the term reads, at both ends of its leeway.

    Without `path`, the entries that the velocity command decides stay as they are.
    """
    rows, entries = (
        as_inequalities(term, term.rows(vector, values)),
        term.function.jac_sparsity(0, 0),
    )
    gains, spreads = ca.SX.zeros(rows.numel()), ca.SX.zeros(rows.numel())
    for entry in sorted(set(entries.get_col()).difference(() if path else _PATH)):
        moved = (vector + step * np.eye(VECTOR.size)[entry] for step in _leeway(robot)[:, entry])
        changes = (as_inequalities(term, term.rows(each, values)) - rows for each in moved)
        down, up = (ca.if_else(is_finite(change), change, 0) for change in changes)
        gains += ca.fmax(ca.fmax(down, up), 0) ** 2
        spreads += ca.fmax(down**2, up**2) * (_PATH_SOFTNESS if entry in _PATH else 1) ** 2
    return Margins(rows, rows + ca.sqrt(gains), ca.sqrt(spreads))
