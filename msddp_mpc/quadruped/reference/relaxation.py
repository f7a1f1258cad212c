"""The parameters that a knot has for the user's terms, and the rows that the solver gets from them.

A constraint's rows are scaled to their natural unit, so any unit will do. Where the robot is bound
to break one by more than the leeway, it gives way by that much: the robot walks out, and stays up.
"""

from types import SimpleNamespace

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.user_terms import TracedTerm, UserTerms, count_values
from msddp_mpc.quadruped.reference.knot import as_inequalities, is_finite, margins
from msddp_mpc.robot import Robot


def parameter_layout(terms: UserTerms) -> sym.Layout:
    """They follow the model's own parameters. All zeros switch every term off."""
    sizes = {"time": min(len(terms), 1), "values": count_values(terms)}
    for term in terms:
        rows = {"residual": 0, "inequality": 1, "equality": 2}[term.kind] * term.function.nnz_out(0)
        sizes |= {f"{term.name}.is_on": 1, f"{term.name}.gain": rows, f"{term.name}.slack": rows}
    return sym.Layout(**sizes)


def knot_parameters(
    robot: Robot, terms: UserTerms, values: ca.SX, reference: ca.SX, pushed: ca.SX
) -> list[ca.SX]:
    """A knot's, from its `VECTOR` as the reference has it, and as a push will leave it."""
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
