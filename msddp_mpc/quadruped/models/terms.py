"""The terms that both models have, and how a model's terms and the user's become one problem."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc import Term
from msddp_mpc.mpc.formulation import Formulation, Symbols, formulate
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import STEP_S
from msddp_mpc.quadruped.reference.knot import VECTOR, parameter_layout, solver_rows

Knot = SimpleNamespace  # a model's parameters at one knot, with the robot, x, u and more

_CONE_STEEPNESS = 2.5  # steeper rows make the barrier stiffer, so plans hardly pull on the ground
# The entries of `BODY` that each weight is on.
_TRUNK = {
    **{"roll": [0], "pitch": [1], "yaw": [2], "position": [3, 4], "height": [5]},
    **{"roll_rate": [6], "pitch_rate": [7], "yaw_rate": [8]},
    **{"velocity": [9, 10], "vertical_velocity": [11]},
}


def residual(name: str, errors: Callable[[Knot], Any], terminal: bool = False) -> Term:
    """A cost on weighted errors, which count by their step's length."""
    return Term(name, "residual", lambda k: k.scale * sym.column(errors(k)), terminal=terminal)


def _trunk_errors(entries: list[int], knot: Knot) -> ca.SX:
    return knot.state_weights[entries] * (knot.x[entries] - knot.body[entries])


def _friction_pyramid(knot: Knot) -> list[ca.SX]:
    """Four rows a foot, in robot weights. They are 1 in swing, where the force is zero."""
    axes = ca.reshape(knot.ground_axes_world, 3, 3) * _CONE_STEEPNESS
    axes, rows = axes / Scale.of(knot.robot).weight_n, []
    for leg, force in enumerate(knot.fields["forces_world"]):
        forward, left, normal = ca.vertsplit(axes.T @ force)
        grip = knot.friction * normal + 1 - knot.contact[leg]
        rows += [grip - forward, grip + forward, grip - left, grip + left]
    return rows


_SHARED_TERMS = (
    *(residual(f"trunk_{k}", partial(_trunk_errors, v), terminal=True) for k, v in _TRUNK.items()),
    Term("friction_cone", "inequality", _friction_pyramid),
)


def formulate_model(
    symbols: Symbols,
    next_state: ca.SX,
    knot: Knot,
    own_terms: tuple[Term, ...],
    user_terms: UserTerms,
    **arguments: Any,
) -> Formulation:
    """Join a model's terms, the shared ones and the user's, whose parameters end `symbols.p`.

    `knot` has the `fields` but for the time, and square roots of weights in `state_weights` and
    `terminal`.
    """
    layout = parameter_layout(user_terms)
    knot.user = vars(layout.split(symbols.p[symbols.p.numel() - layout.size :]))
    knot.values, knot.variables = knot.user["values"], ca.vertcat(symbols.x, symbols.u, symbols.z)
    knot.vector = VECTOR.join(time=knot.user["time"] if user_terms else 0, **knot.fields)
    knot.scale = ca.sqrt(knot.step_s / STEP_S)
    terms = [*_SHARED_TERMS, *own_terms]
    for term in user_terms:
        kind = "residual" if term.kind == "residual" else "inequality"
        terms.append(Term(term.name, kind, partial(solver_rows, term), terminal=term.terminal))
    return formulate(symbols, next_state, terms, knot, True, {"scale": knot.terminal}, **arguments)
