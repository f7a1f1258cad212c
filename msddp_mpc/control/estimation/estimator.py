"""The state estimator: Kalman filters on the IMU and the legs' kinematics. See `step`."""

import math

import numpy as np
import pinocchio

from msddp_mpc.basics import Array
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.control import safety
from msddp_mpc.control.config import Config
from msddp_mpc.control.estimation.step import MEMORY, TUNING, estimator_step
from msddp_mpc.control.signals import TIME_JUMP_S, BodyState, Imu, Joints
from msddp_mpc.robot import Robot

_LONGEST_STEP_S = 0.02
_AT_ORIGIN = np.array([0, 0, 0, 0, 0, 0, 1.0])


class Estimator:
    def __init__(self, robot: Robot, config: Config) -> None:
        self._robot = robot
        self._filter = CompiledFunction(estimator_step(robot))
        pose = robot.imu_pose
        self._mount = np.r_[pose[:3, 3], pinocchio.Quaternion(pose[:3, :3].copy()).coeffs()]
        self._time = math.inf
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
        elif elapsed_s > TIME_JUMP_S:
            memory = MEMORY.views(inputs["memory"])
            self._restart(imu, np.r_[memory.level_mean[:2], memory.vertical_mean[0]])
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
        self._filter.inputs["memory"][:] = 0
        memory = MEMORY.views(self._filter.inputs["memory"])
        memory.quaternion_xyzw[:], memory.lifted_s[:] = imu.quaternion_xyzw, 1.0
        lever = self._filter.inputs["mount"][:3]
        start = (
            lever + np.array([0, 0, self._robot.stand_height])
            if position_world is None
            else position_world
        )
        memory.level_mean[:2], memory.vertical_mean[0] = start[:2], start[2]
        for covariance in (memory.level_covariance, memory.vertical_covariance):
            covariance[:] = np.diag([0.0, 0.1, 0.01, 1e4, 1e4, 1e4, 1e4]).ravel()
