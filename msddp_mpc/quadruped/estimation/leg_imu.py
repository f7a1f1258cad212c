"""What the IMU would read, from the planted legs and the dynamics. It stands in for a lost one.

Two feet cannot tell a turn about the line between them from a motion across it. But only gravity
changes the angular momentum about that line. So the robot is taken for a rigid body, which gets the
impulses at its feet that make it move as the legs do.
"""

from functools import partial
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import casadi as ca

from msddp_mpc.basics import GRAVITY
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.quadruped.dynamics.body import ODOM
from msddp_mpc.quadruped.dynamics.legs import all_legs
from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.estimation.gyro_bias import GYRO, without_drift
from msddp_mpc.quadruped.estimation.step import IMU, MEMORY, MOUNT
from msddp_mpc.quadruped.estimation.vertical import is_on_stairs
from msddp_mpc.robot import Robot

_SMOOTHING_S = 0.01  # of the legs' velocities
_FADING_S = 0.3  # of the angular velocity, or errors would add up
# The tilt and its rate are corrected towards that which puts the feet on the ground's plane. That
# must be faster than the robot would topple, since a wrong tilt grows in the same way.
_LEVELLING_S, _SPIN_PER_S2 = 0.05, 150.0
_STEP_M = 0.06  # feet further off that plane are on a step
_LOW_RISER_M = 0.08  # lower ones cannot be told from rough ground


@sym.per_robot
def leg_imu(robot: Robot) -> ca.Function:
    """From the estimator's inputs, and its last `ODOM`, to `IMU` and a levelled orientation."""
    sizes = {"angles": 12, "speeds": 12, "contacts": 4, "mount": MOUNT.size, "memory": MEMORY.size}
    return sym.trace(partial(_imu, robot), elapsed_s=1, odom=ODOM.size, **sizes)


def _imu(robot: Robot, **inputs: ca.SX) -> dict[str, Any]:
    given, scale = SimpleNamespace(**inputs), Scale.of(robot)
    old, elapsed_s = MEMORY.split(given.memory), given.elapsed_s + 1e-9
    mounted = sym.rotation_from_quaternion(MOUNT.split(given.mount).quaternion_xyzw)
    world_xyzw = without_drift(GYRO.split(old.gyro), old.quaternion_xyzw)
    to_world = sym.rotation_from_quaternion(world_xyzw)
    to_trunk, last = mounted @ to_world.T, ODOM.split(given.odom)
    up, com, trusts = to_trunk @ sym.UP, sym.constant(robot.com), sym.clip(given.contacts, 0, 1)
    # Per unit of mass, for the velocity of the centre of mass and the angular velocity.
    inertia = ca.diagcat(ca.SX.eye(3), sym.constant(robot.inertia / robot.mass))
    omega = last.angular_velocity_body
    velocity = last.linear_velocity_body + ca.cross(omega, com)
    fading = 1 - sym.lag(elapsed_s, _FADING_S * scale.time)
    legs = all_legs(robot, given.angles)
    # On stairs, feet are whole risers apart, and may be half a riser off any plane.
    on_treads = is_on_stairs(old) * (old.riser_m > _LOW_RISER_M * scale.length)
    normal, tilt = to_trunk @ ca.vertcat(-old.gradient * (1 - on_treads), 1), ca.SX.zeros(3)
    for a, b in combinations(legs, 2):
        span = a.foot - b.foot
        misfit_m = ca.dot(span, normal)
        misfit_m -= on_treads * old.riser_m * ca.floor(misfit_m / (old.riser_m + 1e-9) + 0.5)
        misfit_m /= 1 + (misfit_m / (_STEP_M * scale.length)) ** 4
        trust = trusts[a.index] * trusts[b.index]
        tilt += trust * misfit_m * ca.cross(normal, span) / ca.sumsqr(span)
    matrix, spin = inertia, fading * omega + _SPIN_PER_S2 * elapsed_s * tilt
    momentum = inertia @ ca.vertcat(velocity - GRAVITY * elapsed_s * up, spin)
    for leg in legs:
        sole, trust = leg.sole(up), trusts[leg.index]
        jacobian = ca.horzcat(ca.SX.eye(3), -ca.skew(sole - com))
        weight, share = trust * elapsed_s / _SMOOTHING_S, trust / ca.fmax(ca.sum1(trusts), 1)
        moves = leg.jacobian(sole) @ given.speeds[leg.joints]
        matrix = matrix + weight * jacobian.T @ jacobian
        momentum += jacobian.T @ (share * GRAVITY * elapsed_s * up - weight * moves)
    twist = ca.solve(matrix, momentum)
    lever = sym.constant(-robot.com) + MOUNT.split(given.mount).position_trunk
    change = twist[:3] - velocity + ca.cross(twist[3:] - omega, lever)

    levelled = sym.turn_quaternion(old.quaternion_xyzw, mounted.T @ tilt * elapsed_s / _LEVELLING_S)
    return {
        "levelled_xyzw": levelled,
        "imu": IMU.join(
            quaternion_xyzw=sym.turn_quaternion(levelled, mounted.T @ twist[3:] * elapsed_s),
            angular_velocity=mounted.T @ twist[3:],
            acceleration=mounted.T @ (change / elapsed_s + GRAVITY * up),
        ),
    }
