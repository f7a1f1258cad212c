"""The low-level controller's latest inputs, and whether they are fit to act on."""

import math
from dataclasses import dataclass, field

from msddp_mpc.mpc.records import Record, Records
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.signals import TICK_S, TIME_JUMP_S, BodyState, Joints, Policy, Recent
from msddp_mpc.settings.config import Config

_LATEST_STATE_S = 0.05  # how late a state may come, beyond the timeout between two


@dataclass
class InputsState(Record):
    policy: Policy | None = None
    body: BodyState | None = None  # the newest sound one, or None if that is too old
    last_body: BodyState | None = None  # however old
    body_stamp: float = -math.inf  # s
    body_came_at: float = -math.inf  # s, by the joints' stamps
    state_lateness_s: float = 0.0
    joints: Joints | None = None  # the last sound sample
    recent: Recent[Joints] = field(default_factory=Recent)
    bad_samples: int = 0  # of the joints, in a row
    sensor_fault: str = ""
    imu_outage: str = ""  # the state then comes from the legs alone
    lost: str = ""  # the input whose loss has started the backup

    @property
    def state_fault(self) -> str:
        """The sensor fault that makes `body` unfit. In an outage it is fit: the legs stand in."""
        return "" if self.imu_outage else self.sensor_fault


class Inputs:
    def __init__(self) -> None:
        self.state = InputsState()

    def configure(self, config: Config) -> None:
        self._timeout_s = config.safety.sensor_timeout_s

    def records(self) -> Records:
        if joints := self.state.joints:  # saving samples that no usable state can need is slow
            self.state.recent.forget_before(joints.time - self._timeout_s - _LATEST_STATE_S)
        return {"inputs": self.state}

    @property
    def policy_age_s(self) -> float:
        policy, joints = self.state.policy, self.state.joints
        return math.inf if policy is None or joints is None else joints.time - policy.time

    def set_policy(self, policy: Policy | None) -> None:
        self.state.policy = policy

    def set_sensor_fault(self, fault: str) -> None:
        self.state.sensor_fault = fault

    def add_joints(self, joints: Joints) -> float:
        """Take a sound sample, and return the seconds since the last one."""
        state = self.state
        elapsed_s = TICK_S if state.joints is None else joints.time - state.joints.time
        state.joints, state.bad_samples = joints, 0
        state.recent.add(joints.time, joints)
        if elapsed_s < -TIME_JUMP_S:
            state.policy = state.body = None
        elif state.policy is not None and joints.time - state.policy.time < -TIME_JUMP_S:
            state.policy = None  # it came before the first tick, from another clock
        return elapsed_s

    def add_bad_joints(self) -> bool:
        """Count an unsound sample, and return whether there have been too many in a row."""
        self.state.bad_samples += 1
        return self.state.bad_samples * TICK_S > self._timeout_s / 5

    def add_body(self, body: BodyState | None, time: float) -> BodyState | None:
        """Take `body` if it is sound. Return the newest sound state, unless that is too old."""
        state, timeout_s = self.state, self._timeout_s
        oldest = time - timeout_s - _LATEST_STATE_S
        if body and not safety.body_fault(body) and oldest <= body.time <= time + timeout_s:
            if body.time != state.body_stamp:
                state.body_stamp, state.body_came_at = body.time, time
                state.state_lateness_s += (time - body.time - state.state_lateness_s) / 16
            state.body = state.last_body = body
        if state.body and (state.body.time < oldest or time - state.body_came_at > timeout_s):
            state.body = None
        return state.body

    @property
    def outage(self) -> str:
        """Why the robot is to stop by stepping, or an empty string."""
        return self.state.imu_outage or self.state.lost

    def end_backup(self) -> None:
        if self.state.lost:
            self.state.lost, self.state.policy = "", None

    def missing(self) -> str:
        """What the MPC lacks to drive the robot, or an empty string."""
        state = self.state
        if state.state_fault:
            return state.state_fault
        if state.body is None:
            return "no fresh, sound state on odom"
        if state.policy is None or self.policy_age_s > state.policy.times[-1]:
            return "no fresh, sound policy"
        return ""
