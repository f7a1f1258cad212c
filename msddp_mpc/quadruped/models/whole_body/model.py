"""The whole-body model's optimal control problem: 18 degrees of freedom, and joint torques.

Steps are leapfrog: a state's positions are those of `lag_s` before its velocities. That is exact
for constant accelerations, and leaves half of the Jacobian sparse. Contacts, references and weights
are parameters of each knot, so nothing ever recompiles.
"""

from types import SimpleNamespace

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.formulation import Formulation, Symbols
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.legs import all_legs
from msddp_mpc.quadruped.dynamics.multibody import RESPONSE, STATE, contact_forward_dynamics
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.quadruped.models.terms import formulate_model
from msddp_mpc.quadruped.models.whole_body.terms import TERMS
from msddp_mpc.quadruped.reference.knot import knot_fields, parameter_layout
from msddp_mpc.robot import Robot

NX, NU = STATE.size, 12
LAG_S = STEP_S / 2

# Weights are square roots: each multiplies an error, to give a residual.
KNOT = sym.Layout(
    step_s=1,
    lag_s=1,
    contact=4,
    body=BODY.size,  # the references
    angles=12,
    speeds=12,
    forces_world=12,
    feet_world=12,
    follows=4,  # how far a foot's reference moves with the trunk's horizontal error
    state_weights=NX,
    torque_weights=12,
    force_weight=1,
    foot_weights=8,  # horizontal and vertical
    terminal=1,
    foot_offsets_world=8,  # only for the terrain to read
    floors_world=4,  # the height that each knee must stay over
    posed_inward_m=4,  # how far the asked pose brings each foot under the trunk
    ground_axes_world=9,  # forward, left and normal
    friction=1,
    torque_ratio=1,
    wrench_body=6,  # learnt forces that the model lacks
)


@sym.per_robot
def formulation(robot: Robot, terms: UserTerms = ()) -> Formulation:
    x, u, z = ca.SX.sym("x", NX), ca.SX.sym("u", NU), ca.SX.sym("z", RESPONSE.size)
    p = ca.SX.sym("p", KNOT.size + parameter_layout(terms).size)
    knot, response = KNOT.split(p), RESPONSE.split(z)
    knot.robot, knot.x, knot.u, knot.feet = robot, x, u, feet_world(robot, x)
    now, middle = drifted(x, knot.lag_s), drifted(x, knot.lag_s + knot.step_s / 2)
    rotation = sym.rotation_from_rpy(middle[:3])
    knot.fields = knot_fields(
        robot,
        now,
        feet_world=feet_world(robot, now),
        forces_world=[rotation @ force for force in sym.triples(response.forces)],
        contact=knot.contact,
    )
    # A foot that lands is stopped in one step, which stands for the impact.
    braking_per_s = 1 / ca.fmax(knot.step_s, STEP_S)
    implicit = contact_forward_dynamics(
        robot, middle, u, knot.contact, braking_per_s, knot.wrench_body, ca.vertcat(x, u)
    )
    return formulate_model(
        Symbols(x, u, p, z),
        _kicked(middle, rotation, response, knot.step_s),
        knot,
        TERMS,
        terms,
        horizon=HORIZON,
        implicit=ca.Function("implicit", [x, u, p], implicit, {"cse": True}),
    )


def drifted(x: ca.SX, span_s: ca.SX) -> ca.SX:
    """The state with its positions moved on by its velocities."""
    state, body = STATE.split(x), BODY.split(x)
    body.rpy += span_s * sym.rpy_rates(body.rpy, body.angular_velocity_body)
    body.com_world += span_s * body.velocity_world
    return ca.vertcat(BODY.join(**vars(body)), state.angles + span_s * state.speeds, state.speeds)


def feet_world(robot: Robot, x: ca.SX) -> list[ca.SX]:
    body, legs = BODY.split(x), all_legs(robot, STATE.split(x).angles)
    rotation = sym.rotation_from_rpy(body.rpy)
    return [body.com_world + rotation @ (leg.foot - sym.constant(robot.com)) for leg in legs]


def _kicked(middle: ca.SX, rotation: ca.SX, response: SimpleNamespace, step_s: ca.SX) -> ca.SX:
    """The state with its velocities moved on by its accelerations."""
    state, body = STATE.split(middle), BODY.split(middle)
    body.angular_velocity_body += step_s * response.angular_acceleration
    body.velocity_world += step_s * (rotation @ response.specific_force - GRAVITY * sym.UP)
    speeds = state.speeds + step_s * response.accelerations
    return ca.vertcat(BODY.join(**vars(body)), state.angles, speeds)
