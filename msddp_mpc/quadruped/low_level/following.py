"""What a policy asks of the legs in one tick, for each model of the MPC."""

from types import SimpleNamespace

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import MeasuredRobot
from msddp_mpc.quadruped.dynamics.legs import TrunkMotion, all_legs
from msddp_mpc.quadruped.dynamics.multibody import RESPONSE, contact_forward_dynamics, whole_state
from msddp_mpc.quadruped.low_level.leg_law import Desired, Tick
from msddp_mpc.robot.newton_euler import relative_acceleration


def knot_layout(states: int) -> sym.Layout:
    return sym.Layout(time=1, state=states, torques=12, angles=12, gains=12 * states)


def rigid_body(
    tick: Tick, stances: list[ca.SX], knot: SimpleNamespace, then: SimpleNamespace
) -> Desired:
    """Follow an HKD policy: read its torques as ground forces at the planned joint angles.

    The legs are never quite where they were planned, and it is the force that matters.
    """
    robot, measured = tick.robot, tick.measured
    torques = _feedback(tick, measured.state, knot, then)
    rotation = sym.rotation_from_rpy(knot.state[:3])
    forces, extras = [], []
    for stance, planned in zip(stances, all_legs(robot, knot.angles), strict=True):
        asked, fed_forward = (
            planned.solve(planned.force_to_torque(rotation), values[planned.joints])
            for values in (torques, knot.torques)
        )
        forces.append(stance * in_cone(tick, asked))
        extras.append(forces[-1] - fed_forward)
    # The plan's own accelerations hold what the MPC has learnt of the robot's mass.
    accelerations = (then.state - knot.state)[6:] / (then.time - knot.time) + _caused(tick, extras)
    return Desired(forces, accelerations, trunk_motion(measured, accelerations), [None] * 4)


def whole_body(
    tick: Tick, stances: list[ca.SX], knot: SimpleNamespace, then: SimpleNamespace
) -> Desired:
    """Follow a whole-body policy: find the forces and accelerations that its torques cause.

    The legs' law turns that back into the same torques, but for what it has learnt of the joints,
    and for a foot that slips, strikes or lands at the wrong time.
    """
    robot, measured = tick.robot, tick.measured
    state = whole_state(robot, measured)
    torques = _feedback(tick, state, knot, then)
    contact, no_wrench = ca.vertcat(*stances), ca.SX.zeros(6)
    (vector,) = contact_forward_dynamics(robot, state, torques, contact, 0.0, no_wrench)
    response = RESPONSE.split(vector)
    forces = [in_cone(tick, measured.rotation @ force) for force in sym.triples(response.forces)]
    omega, alpha = measured.angular_velocity, response.angular_acceleration
    at_origin = relative_acceleration(-robot.com, omega, alpha)
    return Desired(
        forces,
        _caused(tick, forces) - ca.vertcat(0, 0, 0, GRAVITY * sym.UP),
        TrunkMotion(omega, alpha, response.specific_force + at_origin),
        [*sym.triples(response.accelerations)],
    )


def trunk_motion(measured: MeasuredRobot, accelerations: ca.SX) -> TrunkMotion:
    specific_force = measured.rotation.T @ (accelerations[3:] + GRAVITY * sym.UP)
    return TrunkMotion(measured.angular_velocity, accelerations[:3], specific_force)


def _feedback(tick: Tick, state: ca.SX, knot: SimpleNamespace, then: SimpleNamespace) -> ca.SX:
    part = sym.clip((tick.now - knot.time) / (then.time - knot.time), 0, 1)
    error = state - (knot.state + part * (then.state - knot.state))
    error[[0, 2]] = sym.wrap_angle(error[[0, 2]])
    return knot.torques + tick.tuning.feedback * (ca.reshape(knot.gains, -1, 12).T @ error)


def _caused(tick: Tick, forces_world: list[ca.SX]) -> ca.SX:
    measured = tick.measured
    moment = sum(
        ca.cross(leg.foot - measured.moving.com, measured.rotation.T @ force)
        for leg, force in zip(measured.legs, forces_world, strict=True)
    )
    return ca.vertcat(measured.moving.inverse_inertia @ moment, sum(forces_world) / tick.robot.mass)


def in_cone(tick: Tick, force: ca.SX) -> ca.SX:
    pressing = ca.dot(force, tick.normal_world)
    sliding = force - pressing * tick.normal_world
    pressing = ca.fmax(pressing, 0)
    return pressing * tick.normal_world + sym.limit_norm(sliding, tick.tuning.friction * pressing)
