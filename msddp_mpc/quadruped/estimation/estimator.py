"""The state estimator: Kalman filters on the IMU and the legs' kinematics. See `step`."""

import math

import numpy as np
import pinocchio

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.estimation.imu_check import CHECK, imu_fault
from msddp_mpc.quadruped.estimation.kalman import BIAS, STATES
from msddp_mpc.quadruped.estimation.step import MEMORY, TUNING, estimator_step
from msddp_mpc.quadruped.signals import TIME_JUMP_S, BodyState, Imu, Joints
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_LONGEST_STEP_S = 0.02
_RELEVEL_S = 0.5
_NO_ORIENTATION = np.zeros(4)
_AT_ORIGIN = np.array([0, 0, 0, 0, 0, 0, 1.0])


class Estimator:
    """After `step`, `fault` says what is wrong with the IMU as a whole, if anything."""

    REMEMBERS = ("_filter", "_time", "_doubted_s")

    def __init__(self, robot: Robot, config: Config) -> None:
        self._robot = robot
        self._filter = CompiledFunction(estimator_step(robot))
        pose = robot.imu_pose
        self._mount = np.r_[pose[:3, 3], pinocchio.Quaternion(pose[:3, :3].copy()).coeffs()]
        self._time, self._doubted_s, self.fault = math.inf, 0.0, ""
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._filter.inputs["tuning"][:] = TUNING.flat(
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
        inputs["mount"][:] = _AT_ORIGIN if imu.frame == self._robot.base_link else self._mount
        elapsed_s = joints.time - self._time
        if elapsed_s < -TIME_JUMP_S:
            self._restart(imu)
        elif elapsed_s > TIME_JUMP_S or self._doubted_s > _RELEVEL_S:
            memory = MEMORY.views(inputs["memory"])
            self._restart(imu, np.r_[memory.level_mean[:2], memory.vertical_mean[0]])
        self._time = joints.time
        inputs["elapsed_s"][0] = min(max(elapsed_s, 0.0), _LONGEST_STEP_S)
        given = _NO_ORIENTATION if imu.quaternion_xyzw is None else imu.quaternion_xyzw
        parts = (given, imu.angular_velocity_body, imu.acceleration_body)
        np.concatenate(parts, out=inputs["imu"])
        inputs["angles"][:] = joints.positions
        inputs["speeds"][:] = joints.velocities
        sound = (
            contacts is not None and len(contacts) == 4 and math.isfinite(sum(contacts.tolist()))
        )
        inputs["contacts"][:] = contacts if sound else 1.0
        self._filter()
        inputs["memory"][:] = outputs["memory_next"]
        inputs["check"][:] = outputs["check_next"]
        self.fault = imu_fault(outputs["check_next"])
        # Our own orientation may be what is wrong, if it began in a fall.
        doubts = self.fault and imu.quaternion_xyzw is None
        self._doubted_s = self._doubted_s + inputs["elapsed_s"].item() if doubts else 0.0
        odom = outputs["odom"].copy()
        body = BodyState(joints.time, odom[:3], odom[3:7], odom[7:10], odom[10:])
        if safety.body_fault(body):
            self._time = math.inf
            return None
        return body

    def _restart(self, imu: Imu, position_world: Array | None = None) -> None:
        """After a gap the position carries on, since `odom` must not jump."""
        memory, given = MEMORY.views(self._filter.inputs["memory"]), imu.quaternion_xyzw
        xyzw = self._level_orientation(imu) if given is None else given
        self._filter.inputs["memory"][:] = 0
        memory.quaternion_xyzw[:], memory.lifted_s[:], self._doubted_s = xyzw, 1.0, 0.0
        # One sample is all that there is to go by, and may be a jolt.
        force = pinocchio.Quaternion(xyzw).normalized() * imu.acceleration_body
        size = float(np.linalg.norm(force))
        check = CHECK.views(self._filter.inputs["check"])
        check.force_world[:], check.slow_force[:] = force / max(size / GRAVITY, 1), GRAVITY
        lever = self._filter.inputs["mount"][:3]
        start = (
            lever + np.array([0, 0, self._robot.stand_height])
            if position_world is None
            else position_world
        )
        memory.level_mean[:2], memory.vertical_mean[0] = start[:2], start[2]
        for covariance in (memory.level_covariance, memory.vertical_covariance):
            covariance[:] = np.diag([0.0, 0.1, 0.01, 1e4, 1e4, 1e4, 1e4]).ravel()
        if given is None:  # then the first tilt is a guess, and its error shows as a bias
            memory.level_covariance.reshape(STATES, STATES)[BIAS, BIAS] = 1.0

    def _level_orientation(self, imu: Imu) -> Array:
        """By the accelerometer, with the heading that it had. In free fall, as if level."""
        mount = pinocchio.Quaternion(self._filter.inputs["mount"][3:].copy())
        x, y, z = mount * imu.acceleration_body
        tilt = (math.atan2(y, z), math.atan2(-x, math.hypot(y, z)))
        roll, pitch = tilt if math.hypot(x, y, z) > 0.5 * GRAVITY else (0.0, 0.0)
        x, y, z, w = np.nan_to_num(self._filter.outputs["odom"][3:7])
        yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        trunk = pinocchio.Quaternion(pinocchio.rpy.rpyToMatrix(roll, pitch, yaw))
        return np.array((trunk * mount).coeffs())
