"""What a user's term sees of a knot, and the rows and parameters that the solver has for it.

A constraint's rows are scaled to their natural unit, so any unit will do. Where the robot is bound
to break one by more than the leeway, it gives way by that much: the robot walks out, and stays up.
"""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.terms import Term, as_list, import_terms
from msddp_mpc.mpc.tracing import layout_of
from msddp_mpc.mpc.user_terms import TracedTerm, UserTerms, count_values, trace_terms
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
    return trace_terms([*as_list(given), *import_terms(sources)], FIELDS)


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


def parameter_layout(terms: UserTerms) -> sym.Layout:
    """A knot's parameters for the user's terms, after the model's. Zeros switch all off."""
    sizes = {"time": min(len(terms), 1), "values": count_values(terms)}
    for term in terms:
        rows = {"residual": 0, "inequality": 1, "equality": 2}[term.kind] * term.function.nnz_out(0)
        sizes |= {f"{term.name}.is_on": 1, f"{term.name}.gain": rows, f"{term.name}.slack": rows}
    return sym.Layout(**sizes)


def knot_parameters(
    robot: Robot, terms: UserTerms, values: ca.SX, reference: ca.SX, pushed: ca.SX
) -> list[ca.SX]:
    """The values for `parameter_layout`, from the reference knot and the one after a push."""
    parts = [reference[0], values] if terms else []
    for term in terms:
        weight = term.weight(values)
        parts.append(is_on := (weight > 0) * ca.logic_all(is_finite(term.rows(reference, values))))
        if term.kind != "residual":
            _, best, spread = margins(robot, term, pushed, values, path=True)
            best = ca.fmin(best, margins(robot, term, reference, values, path=False).best)
            parts.append(ca.if_else(is_on * (spread > 0), ca.sqrt(weight) / spread, 0))
            parts.append(ca.if_else(is_on, ca.fmax(-best, 0), 0))
    return parts


def solver_rows(term: TracedTerm, knot: SimpleNamespace) -> ca.SX:
    """A residual's rows, or a constraint's as inequalities, which are 1 while they are off."""
    is_on, gain, slack = (knot.user[f"{term.name}.{key}"] for key in ("is_on", "gain", "slack"))
    # A robot on its way must not lose its plan to a term that is not finite somewhere ahead.
    rows = term.switched(is_on * ca.logic_all(is_finite(term.rows(knot.vector, knot.values))), knot)
    if term.kind == "residual":
        return ca.sqrt(term.weight(knot.values)) * rows
    return gain * (as_inequalities(term, rows) + slack) + (gain == 0)
