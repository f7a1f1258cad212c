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
from msddp_mpc.quadruped.dynamics.body import BODY
from msddp_mpc.quadruped.dynamics.knees import knees
from msddp_mpc.quadruped.dynamics.legs import Leg
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.gait.horizon import HORIZON, STEP_S
from msddp_mpc.quadruped.reference.weights import WEIGHTS
from msddp_mpc.robot import Robot
from msddp_mpc.solver import Problem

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

_TORQUE_MARGIN = 0.9  # the rest moves the leg itself
# Steeper rows make the relaxed barrier stiffer, so that plans hardly pull on the ground.
_CONE_STEEPNESS, _KNEE_STEEPNESS = 2.5, 2.0
_ABDUCTION_WEIGHT = 40.0  # in swing_speed; or plans would level the trunk by flapping their legs
_CROSSING_WEIGHT = 600.0
_INWARD_ROOM = 0.07
_STRAIN_WEIGHT = 300.0
_KNEELING_SLOPE = 0.6  # hip height that a foot needs, per metre that it stands ahead


@sym.per_robot
def build_problem(robot: Robot) -> Problem:
    x, u, p = ca.SX.sym("x", NX), ca.SX.sym("u", NU), ca.SX.sym("p", KNOT.size)
    knot = KNOT.split(p)
    body_next = _step_body(robot, x, u, knot)
    legs_next, touchdown_gaps = _step_legs(robot, x, u, knot)
    state_cost = _state_cost(robot, x, knot)
    stage_cost = knot.step_s / STEP_S * (state_cost + _control_cost(u, knot))
    terminal_cost = WEIGHTS.split(knot.weights).terminal * state_cost

    def stage(name: str, value: ca.SX) -> ca.Function:
        return ca.Function(name, [x, u, p], [value])

    return Problem(
        dynamics=stage("dynamics", ca.vertcat(body_next, legs_next)),
        stage_cost=stage("stage_cost", stage_cost),
        terminal_cost=ca.Function("terminal_cost", [x, p], [terminal_cost]),
        horizon=HORIZON,
        inequalities=stage("force_limits", _force_limits(robot, u, knot)),
        equalities=stage("touchdown", touchdown_gaps / Scale.of(robot).length),
    )


def _step_body(robot: Robot, x: ca.SX, u: ca.SX, knot: SimpleNamespace) -> ca.SX:
    body, dt = BODY.split(x), knot.step_s
    omega = body.angular_velocity_body
    # Lever arms count from the middle of the step: at speed, its start would bias the pitch.
    pivot = body.com_world + dt / 2 * body.velocity_world + robot.foot_radius * sym.UP
    forces = [knot.contact[i] * force for i, force in enumerate(sym.triples(u))]
    feet = sym.triples(x[BODY.size :])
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
    """Beyond the reference's: swinging legs step aside, and planted ones are left behind."""
    ahead_x, ahead_y = ca.vertsplit(knot.heading_world)
    error = body.velocity_world - BODY.split(knot.body).velocity_world
    drift = ahead_x * error[1] - ahead_y * error[0]
    return ca.dot(knot.roll_per_speed, u) - knot.roll_per_drift * drift


def _step_legs(robot: Robot, x: ca.SX, u: ca.SX, knot: SimpleNamespace) -> tuple[ca.SX, ca.SX]:
    """The legs' next states, resets included, and the height of each foot that lands."""
    body, dt = BODY.split(x), knot.step_s
    rotation = sym.rotation_from_rpy(body.rpy)
    com_next = body.com_world + dt * body.velocity_world
    states, gaps = [], []
    for i, (leg, speeds) in enumerate(
        zip(sym.triples(x[BODY.size :]), sym.triples(u), strict=True)
    ):
        now, then = knot.contact[i], knot.next_contact[i]
        lands, lifts = (1 - now) * then, now * (1 - then)
        foot = com_next + rotation @ (Leg(robot, i, leg).foot - sym.constant(robot.com))
        states.append(
            (1 - lands - lifts) * (leg + (1 - now) * dt * speeds)
            + lands * ca.vertcat(foot[:2], knot.foot_heights_world[i])
            + lifts * sym.constant(robot.stand_angles[3 * i : 3 * i + 3])
        )
        gaps.append(lands * (foot[2] - knot.foot_heights_world[i]))
    return ca.vertcat(*states), ca.vertcat(*gaps)


def _state_cost(robot: Robot, x: ca.SX, knot: SimpleNamespace) -> ca.SX:
    weights, com = WEIGHTS.split(knot.weights), BODY.split(x).com_world
    cost = ca.dot(weights.body, (x[: BODY.size] - knot.body) ** 2)
    for i, leg in enumerate(sym.triples(x[BODY.size :])):
        misplaced = leg[:2] - com[:2] - knot.foot_offsets_world[2 * i : 2 * i + 2]
        bent = leg - sym.constant(robot.stand_angles[3 * i : 3 * i + 3])
        cost += knot.movable[i] * weights.foothold * ca.sumsqr(misplaced)
        cost += (1 - knot.contact[i]) * weights.swing_angle * ca.sumsqr(bent)
        strain = _strain(robot, i, BODY.split(x), leg, knot)
        cost += knot.contact[i] * _STRAIN_WEIGHT * ca.sumsqr(strain)
        cost += (
            knot.contact[i]
            * _CROSSING_WEIGHT
            * _crossing(robot, i, BODY.split(x), misplaced, knot) ** 2
        )
    return cost / 2


def _crossing(
    robot: Robot, leg: int, body: SimpleNamespace, misplaced: ca.SX, knot: SimpleNamespace
) -> ca.SX:
    """How much too far inward a foot is for its thigh to clear the trunk, in legs."""
    ahead_x, ahead_y = ca.vertsplit(knot.heading_world)
    leftward = ahead_x * misplaced[1] - ahead_y * misplaced[0]
    leftward -= robot.stand_height * (body.rpy[0] - knot.body[0])
    inward = -np.sign(robot.stand_feet[leg, 1]) * leftward
    return ca.fmax(inward / robot.leg_length - _INWARD_ROOM, 0)


def _strain(
    robot: Robot, leg: int, body: SimpleNamespace, foot: ca.SX, knot: SimpleNamespace
) -> ca.SX:
    """How far a hip is too low for its knee to clear the ground, and too far off, in thighs.

    The further a foot stands from the side that its knee points to, the flatter the shank lies.
    """
    knee = knees(robot)[leg]
    x, y, z = (knee.hip - robot.com).tolist()
    height = body.com_world[2] + z - body.rpy[1] * x + body.rpy[0] * y - foot[2]
    ahead = ca.dot(knot.heading_world, foot[:2] - body.com_world[:2]) - x
    kneeling = knot.lowest_hip_m - height - _KNEELING_SLOPE * knee.points * ahead
    stretching = ca.sqrt(height**2 + ahead**2 + 1e-9) - knot.longest_leg_m
    return ca.fmax(ca.vertcat(kneeling, stretching), 0) / knee.thigh


def _control_cost(u: ca.SX, knot: SimpleNamespace) -> ca.SX:
    weights, cost = WEIGHTS.split(knot.weights), 0
    for contact, control in zip(ca.vertsplit(knot.contact), sym.triples(u), strict=True):
        weight = contact * weights.force + (1 - contact) * weights.swing_speed
        cost += (1 - contact) * _ABDUCTION_WEIGHT * weights.swing_speed * control[0] ** 2
        cost += weight * ca.sumsqr(control - contact * knot.force_world)
    return cost / 2


def _force_limits(robot: Robot, u: ca.SX, knot: SimpleNamespace) -> ca.SX:
    """Nine rows a foot, which are 1 in swing.

    Four are the friction pyramid, in robot weights. Five keep the joints within their torques.
    """
    axes = ca.reshape(knot.ground_axes_world, 3, 3) * _CONE_STEEPNESS / Scale.of(robot).weight_n
    levers = ca.reshape(knot.levers_world, 3, 12)
    rows = []
    for i, force in enumerate(sym.triples(u)):
        forward, left, normal = ca.vertsplit(axes.T @ force)
        grip, efforts = knot.friction * normal, levers[:, 3 * i : 3 * i + 3].T @ force
        pyramid = ca.vertcat(grip - forward, grip + forward, grip - left, grip + left)
        hips = ca.vertcat(_TORQUE_MARGIN - efforts[:2], _TORQUE_MARGIN + efforts[:2])
        knee = _KNEE_STEEPNESS * (_TORQUE_MARGIN * knot.knee_strength[i] - efforts[2])
        rows.append(knot.contact[i] * ca.vertcat(pyramid, hips, knee) + (1 - knot.contact[i]))
    return ca.vertcat(*rows)
