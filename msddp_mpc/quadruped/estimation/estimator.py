"""The state estimator: Kalman filters on the IMU and the legs' kinematics."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pinocchio

from msddp_mpc.basics import GRAVITY, Array
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.mpc.records import Record, Records, Restorable, buffer
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.dynamics.body import write_odom
from msddp_mpc.quadruped.estimation.gyro_bias import GYRO
from msddp_mpc.quadruped.estimation.imu_check import CHECK, NO_GRAVITY, imu_fault
from msddp_mpc.quadruped.estimation.imu_monitor import ImuMonitor
from msddp_mpc.quadruped.estimation.kalman import BIAS, STATES
from msddp_mpc.quadruped.estimation.leg_imu import leg_imu
from msddp_mpc.quadruped.estimation.step import MEMORY, TUNING, estimator_step
from msddp_mpc.quadruped.signals import TIME_JUMP_S, BodyState, Imu, Joints
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_LONGEST_STEP_S = 0.02
_RELEVEL_S = 0.5
_NO_ORIENTATION = np.zeros(4)
_AT_ORIGIN = np.array([0, 0, 0, 0, 0, 0, 1.0])


@dataclass
class EstimatorState(Record):
    memory: Array = buffer()  # the filters' `MEMORY`
    check: Array = buffer()  # the IMU's `CHECK`
    odom: Array = buffer()  # the last estimate, as `ODOM`; a restart keeps its heading
    angles: Array = buffer()  # of the last joint sample
    speeds: Array = buffer()
    time: float = math.inf  # s, of the last sample; inf makes the next one restart the filters
    doubted_s: float = 0.0  # how long an IMU that gives no orientation has had a fault
    fault: str = ""
    is_on_trunk: bool = False  # whether the last IMU sample was in the trunk's frame


class Estimator(Restorable):
    """Estimates the trunk's pose and twist from the IMU and the joints."""

    def __init__(self, robot: Robot, config: Config) -> None:
        self._robot = robot
        self._filter = CompiledFunction(estimator_step(robot))
        self._monitor, self._leg_imu = ImuMonitor(), CompiledFunction(leg_imu(robot))
        pose = robot.imu_pose
        self._mount = np.r_[pose[:3, 3], pinocchio.Quaternion(pose[:3, :3].copy()).coeffs()]
        inputs, outputs = self._filter.inputs, self._filter.outputs
        self.state = EstimatorState(
            inputs["memory"], inputs["check"], outputs["odom"], inputs["angles"], inputs["speeds"]
        )
        memory = MEMORY.views(self.state.memory)
        self._xyzw = memory.quaternion_xyzw
        # Without the IMU the tilt is found from the ground's shape, so that must not follow it.
        self._needs_imu = memory.gradient, memory.stepped, memory.riser_m, memory.gyro
        self.variances = outputs["variances"]  # of the last estimate, as `VARIANCES`
        self.configure(config)

    @property
    def fault(self) -> str:
        """What the steps so far show to be wrong with the IMU, or an empty string."""
        return self.state.fault

    @property
    def outage(self) -> str:
        """Why the legs stand in for the IMU or its accelerometer, for too long to ride out."""
        state = self.state
        has_tilt_only = state.fault == NO_GRAVITY and not state.doubted_s
        return self._monitor.state.outage or (state.fault if has_tilt_only else "")

    @property
    def refusal(self) -> str:
        """Why the last step gave no state, if it gave none."""
        return self._monitor.state.cause or "the IMU or joint values cannot be right"

    @property
    def warning(self) -> str:
        """The outage, or else what the IMU has just done that does no harm."""
        return self._monitor.warning(self.state.time)

    def arguments(self) -> tuple[Any, ...]:
        return self._robot, self._config

    def records(self) -> Records:
        return {"estimator": self.state, "imu_monitor": self._monitor.state}

    def configure(self, config: Config) -> None:
        self._config = config
        self._filter.inputs["tuning"][:] = TUNING.flat(
            acceleration_variance=config.estimator.acceleration_noise_m_s2**2,
            leg_velocity_variance=config.estimator.leg_velocity_noise_m_s**2,
            orientation_filter_s=config.estimator.orientation_filter_s,
        )

    def step(self, imu: Imu | None, joints: Joints, contacts: Array | None) -> BodyState | None:
        """The state at the joint sample's time. If the IMU fails, it goes on from the legs alone.

        `contacts` says how far to trust that each foot is planted. None trusts all four.
        It gives None for unsound joints, and for an unusable IMU when it has to start afresh.
        """
        if safety.joints_fault(joints):
            return None
        state, inputs, monitor = self.state, self._filter.inputs, self._monitor
        elapsed_s = joints.time - state.time
        if 0 <= elapsed_s <= TIME_JUMP_S and joints.repeats(state.angles, state.speeds):
            return self._body()
        step_s = inputs["elapsed_s"][0] = min(max(elapsed_s, 0.0), _LONGEST_STEP_S)
        inputs["missed_s"][0] = elapsed_s - step_s if 0 < elapsed_s <= TIME_JUMP_S else 0.0
        state.angles[:], state.speeds[:] = joints.positions, joints.velocities
        trusts = [] if contacts is None else contacts.tolist()
        inputs["contacts"][:] = contacts if len(trusts) == 4 and math.isfinite(sum(trusts)) else 1.0
        if elapsed_s < -TIME_JUMP_S:
            monitor.restart()
        if imu and monitor.is_usable(imu, joints, step_s, trusts):
            self._filter_imu(imu, elapsed_s, joints.time)
        elif abs(elapsed_s) <= TIME_JUMP_S:
            self._filter_legs()
        else:
            return None
        state.time = joints.time
        return self._body()

    def _body(self) -> BodyState | None:
        state, odom = self.state, self.state.odom.copy()
        body = BodyState(state.time, odom[:3], odom[3:7], odom[7:10], odom[10:])
        if safety.body_fault(body):
            state.time = math.inf
            return None
        return body

    def resume(self, body: BodyState, time: float, ground_normal_world: Array) -> None:
        """Start at `time` from another's estimate, which may be a little older."""
        state, rotation = self.state, pinocchio.Quaternion(body.quaternion_xyzw).normalized()
        velocity, memory = rotation * body.linear_velocity_body, MEMORY.views(self.state.memory)
        position = body.position_world + (time - body.time) * velocity
        self._filter.inputs["mount"][:], state.is_on_trunk, state.time = _AT_ORIGIN, True, time
        self._restart(Imu(time, body.quaternion_xyzw, np.zeros(3), np.zeros(3)), position)
        memory.level_mean[2:4], memory.vertical_mean[1] = velocity[:2], velocity[2]
        memory.gradient[:] = -ground_normal_world[:2] / ground_normal_world[2]
        write_odom(body, state.odom)

    def _filter_imu(self, imu: Imu, elapsed_s: float, time: float) -> None:
        state, inputs, outputs = self.state, self._filter.inputs, self._filter.outputs
        state.is_on_trunk = imu.frame == self._robot.base_link
        inputs["mount"][:] = _AT_ORIGIN if state.is_on_trunk else self._mount
        if elapsed_s < -TIME_JUMP_S:
            self._restart(imu)
        elif elapsed_s > TIME_JUMP_S or state.doubted_s > _RELEVEL_S:
            memory = MEMORY.views(state.memory)
            self._restart(imu, np.r_[memory.level_mean[:2], memory.vertical_mean[0]])
        given = _NO_ORIENTATION
        if imu.quaternion_xyzw is not None:
            given = self._monitor.without_jumps(imu.quaternion_xyzw, self._xyzw, time)
        np.concatenate((given, imu.angular_velocity_body, imu.acceleration_body), out=inputs["imu"])
        self._filter()
        state.memory[:] = outputs["memory_next"]
        state.check[:] = outputs["check_next"]
        state.fault = imu_fault(state.check, safety.TURNED_IMU in state.fault)
        # Our own orientation may be what is wrong, if it began in a fall.
        doubts = state.fault and imu.quaternion_xyzw is None
        state.doubted_s = state.doubted_s + inputs["elapsed_s"].item() if doubts else 0.0

    def _filter_legs(self) -> None:
        state, inputs, legs = self.state, self._filter.inputs, self._leg_imu
        inputs["mount"][:] = _AT_ORIGIN if state.is_on_trunk else self._mount
        for name, value in legs.inputs.items():
            value[:] = state.odom if name == "odom" else inputs[name]
        legs()
        inputs["imu"][:], self._xyzw[:] = legs.outputs["imu"], legs.outputs["levelled_xyzw"]
        self._filter()
        self._set_memory(self._filter.outputs["memory_next"], kept=self._needs_imu)

    def _set_memory(self, values: Array | float, kept: tuple[Array, ...]) -> None:
        """Overwrite the filters' memory, but for the views in `kept`."""
        copies = [part.copy() for part in kept]
        self.state.memory[:] = values
        for part, copy in zip(kept, copies, strict=True):
            part[:] = copy

    def _restart(self, imu: Imu, position_world: Array | None = None) -> None:
        """Reset the filters, at `position_world` if given, so that `odom` does not jump."""
        memory, given = MEMORY.views(self.state.memory), imu.quaternion_xyzw
        xyzw = self._level_orientation(imu) if given is None else self._monitor.corrected(given)
        self._set_memory(0.0, () if position_world is None else (memory.gyro, memory.uncertainty))
        GYRO.views(memory.gyro).heading_rad[:] *= given is not None  # or else it is in `xyzw`
        memory.quaternion_xyzw[:], memory.lifted_s[:], self.state.doubted_s = xyzw, 1.0, 0.0
        # The IMU check starts from this one sample, limited to 1 g in case it is a jolt.
        force = pinocchio.Quaternion(xyzw).normalized() * imu.acceleration_body
        size = float(np.linalg.norm(force))
        check = CHECK.views(self.state.check)
        check.force_world[:], check.slow_force[:] = force / max(size / GRAVITY, 1), GRAVITY
        standing = self._filter.inputs["mount"][:3] + np.array([0, 0, self._robot.stand_height])
        start = standing if position_world is None else position_world
        memory.level_mean[:2], memory.vertical_mean[0] = start[:2], start[2]
        for covariance in (memory.level_covariance, memory.vertical_covariance):
            covariance[:] = np.diag([0.0, 0.1, 0.05, 1e4, 1e4, 1e4, 1e4]).ravel()
        if given is None:  # then the first tilt is a guess, and its error shows as a bias
            memory.level_covariance.reshape(STATES, STATES)[BIAS, BIAS] = 1.0

    def _level_orientation(self, imu: Imu) -> Array:
        """The IMU's orientation from gravity and the last heading. In free fall it is level."""
        mount = pinocchio.Quaternion(self._filter.inputs["mount"][3:].copy())
        x, y, z = mount * imu.acceleration_body
        tilt = (math.atan2(y, z), math.atan2(-x, math.hypot(y, z)))
        roll, pitch = tilt if math.hypot(x, y, z) > 0.5 * GRAVITY else (0.0, 0.0)
        x, y, z, w = np.nan_to_num(self.state.odom[3:7])
        yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        trunk = pinocchio.Quaternion(pinocchio.rpy.rpyToMatrix(roll, pitch, yaw))
        return np.array((trunk * mount).coeffs())
