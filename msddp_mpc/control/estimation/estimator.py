"""The state estimator: a Kalman filter on the IMU and the legs' kinematics.

Its states are the trunk's position and velocity, the accelerometer's bias, and the four feet, all
in the world frame. The three axes obey the same model, so they share one 7 x 7 covariance. It
assumes nothing about the ground's height, so slopes and steps do not mislead it, and the height
drifts as slowly as x and y do.
"""

import math
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen import symbolic as sym
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.control import safety
from msddp_mpc.control.config import Config
from msddp_mpc.control.legs import ODOM, all_legs
from msddp_mpc.control.signals import TIME_JUMP_S, BodyState, Imu, Joints
from msddp_mpc.robot import Robot

_IMU = sym.Layout(quaternion_xyzw=4, angular_velocity_body=3, acceleration_body=3)
_TUNING = sym.Layout(acceleration_variance=1, leg_velocity_variance=1, orientation_filter_s=1)
_POSITION, _VELOCITY, _BIAS, _FEET, _STATES = 0, 1, 2, 3, 7
_MEMORY = sym.Layout(quaternion_xyzw=4, mean=3 * _STATES, covariance=_STATES**2)

_FOOT_VARIANCE_M2 = 0.002**2  # of a foot's position by the encoders
_CREEP_M2_S = 1e-5  # how fast a planted foot's position becomes uncertain
_SWING_M2_S = 1.0
_BIAS_M2_S5 = 1e-3
_LONGEST_STEP_S = 0.02


class Estimator:
    def __init__(self, robot: Robot, config: Config) -> None:
        self._robot = robot
        self._filter = CompiledFunction(estimator_step(robot))
        self._time = math.inf
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._filter.inputs["tuning"][:] = _TUNING.flat(
            acceleration_variance=config.estimator.acceleration_noise_m_s2**2,
            leg_velocity_variance=config.estimator.leg_velocity_noise_m_s**2,
            orientation_filter_s=config.estimator.orientation_filter_s,
        )

    def step(self, imu: Imu, joints: Joints, contacts: Array | None) -> BodyState | None:
        """The state at the joint sample's time, or None if a sample is unsound.

        `contacts` says how far to trust that each foot is planted. None trusts all four.
        """
        if safety.imu_fault(imu) or safety.joints_fault(joints):
            return None
        inputs, outputs = self._filter.inputs, self._filter.outputs
        elapsed_s = joints.time - self._time
        if elapsed_s < -TIME_JUMP_S:
            self._restart(imu)
        elif elapsed_s > TIME_JUMP_S:
            self._restart(imu, _MEMORY.views(inputs["memory"]).mean[:3].copy())
        self._time = joints.time
        inputs["elapsed_s"][0] = min(max(elapsed_s, 0.0), _LONGEST_STEP_S)
        parts = (imu.quaternion_xyzw, imu.angular_velocity_body, imu.acceleration_body)
        np.concatenate(parts, out=inputs["imu"])
        inputs["angles"][:] = joints.positions
        inputs["speeds"][:] = joints.velocities
        sound = (
            contacts is not None and len(contacts) == 4 and math.isfinite(sum(contacts.tolist()))
        )
        inputs["contacts"][:] = contacts if sound else 1.0
        self._filter()
        inputs["memory"][:] = outputs["memory_next"]
        odom = outputs["odom"].copy()
        body = BodyState(joints.time, odom[:3], odom[3:7], odom[7:10], odom[10:])
        if safety.body_fault(body):
            self._time = math.inf
            return None
        return body

    def _restart(self, imu: Imu, position_world: Array | None = None) -> None:
        """After a gap the position carries on, since `odom` must not jump."""
        memory = _MEMORY.views(self._filter.inputs["memory"])
        memory.quaternion_xyzw[:], memory.mean[:] = imu.quaternion_xyzw, 0.0
        standing = (0.0, 0.0, self._robot.stand_height)
        memory.mean[:3] = standing if position_world is None else position_world
        memory.covariance[:] = np.diag([0.0, 0.1, 0.01, 1e4, 1e4, 1e4, 1e4]).ravel()


@sym.per_robot
def estimator_step(robot: Robot) -> ca.Function:
    return sym.trace(
        partial(_step, robot),
        elapsed_s=1,
        imu=_IMU.size,
        angles=12,
        speeds=12,
        contacts=4,
        tuning=_TUNING.size,
        memory=_MEMORY.size,
    )


def _step(
    robot: Robot,
    elapsed_s: ca.SX,
    imu: ca.SX,
    angles: ca.SX,
    speeds: ca.SX,
    contacts: ca.SX,
    tuning: ca.SX,
    memory: ca.SX,
) -> dict[str, Any]:
    sensed, tuned, old = _IMU.split(imu), _TUNING.split(tuning), _MEMORY.split(memory)
    omega, trusts = sensed.angular_velocity_body, sym.clip(contacts, 0, 1)
    part = (elapsed_s + 1e-9) / (elapsed_s + 1e-9 + tuned.orientation_filter_s)
    quaternion = _blend(
        _integrate(old.quaternion_xyzw, omega * elapsed_s), sensed.quaternion_xyzw, part
    )
    rotation = sym.rotation_from_quaternion(quaternion)
    belief = _Belief(ca.reshape(old.mean, 3, _STATES), ca.reshape(old.covariance, _STATES, _STATES))
    acceleration = rotation @ sensed.acceleration_body - GRAVITY * sym.UP
    belief.predict(elapsed_s, acceleration, tuned.acceleration_variance)

    for i, leg in enumerate(all_legs(robot, angles)):
        # The sole stands still, and the foot's centre rolls over it.
        leg_speeds, sole = speeds[leg.joints], leg.sole(rotation.T @ sym.UP)
        velocity = -rotation @ (ca.cross(omega, sole) + leg.jacobian(sole) @ leg_speeds)
        relative = rotation @ (ca.cross(omega, leg.foot) + leg.jacobian(leg.foot) @ leg_speeds)
        belief.mean[:, _FEET + i] += elapsed_s * (velocity + relative)
        # A foot that disagrees with the estimate is probably slipping.
        slip = ca.sumsqr(velocity - belief.mean[:, _VELOCITY])
        doubt = (1 + slip / tuned.leg_velocity_variance) / (trusts[i] + 1e-6)
        belief.covariance[_FEET + i, _FEET + i] += (
            elapsed_s * _CREEP_M2_S * (doubt - 1) ** 2 / (1 + _CREEP_M2_S / _SWING_M2_S * doubt**2)
        )
        belief.correct({_VELOCITY: 1}, velocity, tuned.leg_velocity_variance * doubt)
        belief.correct({_FEET + i: 1, _POSITION: -1}, rotation @ leg.foot, _FOOT_VARIANCE_M2)

    # Only the feet's places relative to the trunk can be known. Pinning the trunk's own keeps the
    # covariance from growing for ever.
    belief.pin_position()
    return {
        "odom": ODOM.join(
            position_world=belief.mean[:, _POSITION],
            quaternion_xyzw=quaternion,
            linear_velocity_body=rotation.T @ belief.mean[:, _VELOCITY],
            angular_velocity_body=omega,
        ),
        "memory_next": _MEMORY.join(
            quaternion_xyzw=quaternion, mean=belief.mean, covariance=belief.covariance
        ),
    }


class _Belief:
    """`mean` has a column for each state, and a row for each axis."""

    def __init__(self, mean: ca.SX, covariance: ca.SX) -> None:
        self.mean, self.covariance = mean, covariance

    def predict(self, dt: ca.SX, acceleration: ca.SX, variance: ca.SX) -> None:
        model = ca.SX.eye(_STATES)
        model[_POSITION, _VELOCITY], model[_VELOCITY, _BIAS] = dt, -dt
        self.mean = self.mean @ model.T
        self.mean[:, _POSITION] += dt**2 / 2 * acceleration
        self.mean[:, _VELOCITY] += dt * acceleration
        noise = ca.vertcat(0, dt * variance, _BIAS_M2_S5, ca.repmat(_CREEP_M2_S, 4))
        self.covariance = _symmetric(model @ self.covariance @ model.T) + dt * ca.diag(noise)

    def correct(self, terms: dict[int, int], measured: ca.SX, variance: Any) -> None:
        """Fuse a measurement of a signed sum of states."""
        row = ca.SX(1, _STATES)
        for state, sign in terms.items():
            row[state] = sign
        shared = self.covariance @ row.T
        gain = shared / (row @ shared + variance)
        self.mean = self.mean + (measured - self.mean @ row.T) @ gain.T
        self.covariance = _symmetric(self.covariance - gain @ shared.T)

    def pin_position(self) -> None:
        change = ca.SX.eye(_STATES)
        change[_POSITION, _POSITION], change[_FEET:, _POSITION] = 0, -1
        self.covariance = _symmetric(change @ self.covariance @ change.T)


def _symmetric(matrix: ca.SX) -> ca.SX:
    return ca.triu2symm(ca.triu(matrix))


def _integrate(xyzw: ca.SX, turn_body: ca.SX) -> ca.SX:
    vector, w = xyzw[:3], xyzw[3]
    rate = ca.vertcat(w * turn_body + ca.cross(vector, turn_body), -ca.dot(vector, turn_body))
    return xyzw + rate / 2


def _blend(xyzw: ca.SX, towards: ca.SX, part: ca.SX) -> ca.SX:
    """A quaternion and its negative are the same turn; `towards` may be either."""
    nearer = ca.if_else(ca.dot(xyzw, towards) < 0, -towards, towards)
    blended = xyzw + part * (nearer - xyzw)
    return blended / ca.norm_2(blended)
