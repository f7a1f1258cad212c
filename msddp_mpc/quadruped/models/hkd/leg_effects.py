"""What the legs mean for the one rigid body of the model: their motors, and their own inertia."""

import casadi as ca
import numpy as np

from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import BODY, inertia_ratios, turning_per_speed
from msddp_mpc.quadruped.dynamics.knees import knees, motor_strength
from msddp_mpc.quadruped.dynamics.legs import all_legs, standing_jacobians
from msddp_mpc.robot import Robot

_OPTIMISM = 1.05  # on the knees' speed: the guess lags the plan, which would give up too early
_REACH_FADE = 0.15  # a leg loses its strength over this last part of its length
_LEAST_STRENGTH = 0.02
_HELD_BACK = 0.8  # how much of the legs' inertia stays behind when the trunk turns


def motor_limits(robot: Robot, torque_ratio: ca.SX, guess: list[ca.SX]) -> dict[str, list[ca.SX]]:
    """Each joint's torque per newton and each knee's strength, at the guess's pose."""
    body, levers, strengths = BODY.split(guess[0]), [], []
    rotation, legs = sym.rotation_from_rpy(body.rpy), all_legs(robot, ca.SX(robot.stand_angles))
    for leg, knee, foot_world in zip(legs, knees(robot), guess[1:], strict=True):
        foot = rotation.T @ (foot_world - body.com_world) + robot.com
        jacobian = leg.jacobian(foot - robot.foot_radius * sym.UP)
        limits = robot.torque_limits[leg.joints]
        levers += [rotation @ jacobian[:, j] / float(limits[j]) for j in range(2)]
        length = ca.norm_2(leg.hip - foot) + 1e-9
        along, lever = (leg.hip - foot) / length, knee.lever(length)
        levers.append(rotation @ along * lever / knee.torque_limit)
        hip_velocity = ca.cross(body.angular_velocity_body, leg.hip - robot.com)
        extension = ca.dot(along, rotation.T @ body.velocity_world + hip_velocity)
        strength = motor_strength(extension / (lever * knee.speed_limit * _OPTIMISM))
        room = (knee.longest - length) / (_REACH_FADE * robot.leg_length)
        strengths.append(ca.fmax(ca.fmin(strength, room), _LEAST_STRENGTH))
    return {"levers_world": [lever / torque_ratio for lever in levers], "knee_strength": strengths}


def turning(
    robot: Robot, foot_mass: ca.SX, contact: ca.SX, foot_velocities_body: list[ca.SX]
) -> dict[str, ca.SX]:
    """How the trunk's rate differs from the state's, which holds the legs' momentum too.

    The feet do not turn with the trunk, so it turns faster than the whole inertia would. In roll,
    a swinging leg goes by its planned speeds instead, so that the plan knows what a step costs.
    """
    per_speed = turning_per_speed(robot, foot_mass)
    per_velocity = list(map(ca.mtimes, per_speed, np.linalg.inv(standing_jacobians(robot))))
    arms = (ca.skew(sym.constant(foot - robot.com)) for foot in robot.stand_feet)
    each = ca.horzcat(*map(ca.diag, map(ca.mtimes, per_velocity, arms)))
    held_back = ca.vertcat(each[0, :] @ contact, ca.sum2(each[1:, :]))
    return {
        "legs_turning_body": sum(map(ca.mtimes, per_velocity, foot_velocities_body)),
        "trunk_share": 1 / ca.fmax(1 + _HELD_BACK * held_back, 0.3),
        "roll_per_speed": sym.column([(1 - contact[i]) * per_speed[i][0, :] for i in range(4)]),
        "roll_per_drift": sum(contact[i] * per_velocity[i][0, 1] for i in range(4)),
        "agility": 1 / inertia_ratios(robot, foot_mass),
    }
