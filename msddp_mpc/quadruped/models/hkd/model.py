"""The hybrid kinodynamic (HKD) model and its optimal control problem.

After Li, Zhang, Yu and Wensing, "Versatile Real-Time Motion Synthesis via Kino-Dynamic MPC with
Hybrid-Systems DDP". The trunk is one rigid body. A leg has three states and three controls:

    in stance: the foot's position (world), and the ground's force on it (world)
    in swing:  the joint angles, and their speeds

Contacts, references and weights are parameters of each knot, so nothing ever recompiles.
"""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.mpc.formulation import Formulation, Symbols
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.legs import Leg
from msddp_mpc.quadruped.gait.horizon import HORIZON
from msddp_mpc.quadruped.models.hkd.terms import TERMS
from msddp_mpc.quadruped.models.terms import formulate_model
from msddp_mpc.quadruped.reference.knot import knot_fields, parameter_layout
from msddp_mpc.quadruped.reference.layouts import WEIGHTS
from msddp_mpc.robot import Robot

NX, NU = 24, 12

KNOT = sym.Layout(
    step_s=1,
    contact=4,
    next_contact=4,
    movable=4,  # 1 where the foot is in a stance that has yet to begin
    body=BODY.size,  # the reference
    force_world=3,  # reference for each stance foot
    foot_offsets_world=8,  # reference x and y of each foot, from the centre of mass
    foot_heights_world=4,  # of each foot's centre when it is on the ground
    ground_axes_world=9,  # forward, left and normal
    levers_world=36,  # each joint's torque over its limit, per newton of force
    knee_strength=4,  # the share of its torque that a knee has left, at its speed and angle
    heading_world=2,
    lowest_hip_m=1,  # over a foot that is right under it
    longest_leg_m=1,
    friction=1,
    linear_bias_world=3,  # learnt accelerations that the model lacks
    angular_bias_body=3,
    legs_turning_body=3,  # the part of the angular velocity that is in the legs, not the trunk
    trunk_share=3,  # the trunk's rate over the rest of it
    roll_per_speed=12,  # a sideways step rolls the trunk the other way
    roll_per_drift=1,
    agility=3,  # the URDF's inertia over the real one
    weights=WEIGHTS.size,
)


@sym.per_robot
def formulation(robot: Robot, terms: UserTerms = ()) -> Formulation:
    x, u = ca.SX.sym("x", NX), ca.SX.sym("u", NU)
    p = ca.SX.sym("p", KNOT.size + parameter_layout(terms).size)
    knot = KNOT.split(p)
    knot.robot, knot.x, knot.u = robot, x, u
    knot.roots = WEIGHTS.split(ca.sqrt(knot.weights))  # they multiply errors, to give residuals
    knot.state_weights, knot.terminal = knot.roots.body, knot.roots.terminal
    body, legs = BODY.split(x), sym.triples(x[BODY.size :])
    rotation, com = sym.rotation_from_rpy(body.rpy), sym.constant(robot.com)
    arms = [rotation @ (Leg(robot, i, leg).foot - com) for i, leg in enumerate(legs)]
    knot.fields = knot_fields(
        robot,
        x,
        feet_world=[
            ca.if_else(knot.contact[i], legs[i], body.com_world + arms[i]) for i in range(4)
        ],
        forces_world=[knot.contact[i] * force for i, force in enumerate(sym.triples(u))],
        contact=knot.contact,
    )
    legs_next, knot.touchdown_gaps = _step_legs(robot, x, u, knot, arms)
    next_state = ca.vertcat(_step_body(robot, x, u, knot), legs_next)
    return formulate_model(
        Symbols(x, u, p), next_state, knot, TERMS, terms, horizon=HORIZON, exact_hessians=["strain"]
    )


def _step_body(robot: Robot, x: ca.SX, u: ca.SX, knot: SimpleNamespace) -> ca.SX:
    body, dt = BODY.split(x), knot.step_s
    omega = body.angular_velocity_body
    # Lever arms count from the middle of the step: at speed, its start would bias the pitch.
    pivot = body.com_world + dt / 2 * body.velocity_world + robot.foot_radius * sym.UP
    forces, feet = knot.fields["forces_world"], sym.triples(x[BODY.size :])
    total = sum(forces)
    moment = sum(map(ca.cross, feet, forces)) - ca.cross(pivot, total)
    moment_body = sym.rotation_from_rpy(body.rpy).T @ moment
    moment_body -= ca.cross(omega, sym.constant(robot.inertia) @ omega)
    angular = (
        sym.constant(np.linalg.inv(robot.inertia)) @ moment_body * knot.agility
        + knot.angular_bias_body
    )
    linear = total / robot.mass - GRAVITY * sym.UP + knot.linear_bias_world
    legs_turning = knot.legs_turning_body + ca.vertcat(_legs_rolling(body, u, knot), 0, 0)
    return BODY.join(
        rpy=body.rpy + dt * sym.rpy_rates(body.rpy, knot.trunk_share * (omega - legs_turning)),
        com_world=body.com_world + dt * (body.velocity_world + dt / 2 * linear),
        angular_velocity_body=omega + dt * angular,
        velocity_world=body.velocity_world + dt * linear,
    )


def _legs_rolling(body: SimpleNamespace, u: ca.SX, knot: SimpleNamespace) -> ca.SX:
    """The legs' roll rate beyond the reference's: swinging ones step aside, planted ones lag."""
    ahead_x, ahead_y = ca.vertsplit(knot.heading_world)
    error = body.velocity_world - BODY.split(knot.body).velocity_world
    drift = ahead_x * error[1] - ahead_y * error[0]
    return ca.dot(knot.roll_per_speed, u) - knot.roll_per_drift * drift


def _step_legs(
    robot: Robot, x: ca.SX, u: ca.SX, knot: SimpleNamespace, arms: list[ca.SX]
) -> tuple[ca.SX, ca.SX]:
    """The legs' next states, resets included, and the height of each foot that lands.

    `arms` lead from the centre of mass to the swinging feet.
    """
    body, dt = BODY.split(x), knot.step_s
    com_next = body.com_world + dt * body.velocity_world
    states, gaps = [], []
    for i, (leg, speeds) in enumerate(
        zip(sym.triples(x[BODY.size :]), sym.triples(u), strict=True)
    ):
        now, then = knot.contact[i], knot.next_contact[i]
        lands, lifts = (1 - now) * then, now * (1 - then)
        foot = com_next + arms[i]
        states.append(
            (1 - lands - lifts) * (leg + (1 - now) * dt * speeds)
            + lands * ca.vertcat(foot[:2], knot.foot_heights_world[i])
            + lifts * sym.constant(robot.stand_angles[3 * i : 3 * i + 3])
        )
        gaps.append(lands * (foot[2] - knot.foot_heights_world[i]))
    return ca.vertcat(*states), ca.vertcat(*gaps)
