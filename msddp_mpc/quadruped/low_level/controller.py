"""The low-level controller: joins the inputs, the mode machine, the two laws and the output."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.records import Records, Restorable
from msddp_mpc.quadruped import safety, signals
from msddp_mpc.quadruped.low_level.backup import Backup
from msddp_mpc.quadruped.low_level.inputs import Inputs
from msddp_mpc.quadruped.low_level.modes import ModeMachine
from msddp_mpc.quadruped.low_level.monitors.forces import describe
from msddp_mpc.quadruped.low_level.monitors.joints import JointMonitor
from msddp_mpc.quadruped.low_level.output import Output
from msddp_mpc.quadruped.low_level.posture import Posture
from msddp_mpc.quadruped.low_level.tracking import Tracker
from msddp_mpc.quadruped.signals import (
    FOLLOWING,
    LIMP,
    BodyState,
    ContactReport,
    JointCommand,
    Joints,
    LegReport,
    Mode,
    Policy,
)
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

Send = Callable[[JointCommand], None] | None


class LowLevel(Restorable):
    """Answers each joint sample with a command. What it refuses raises InputError."""

    def __init__(self, robot: Robot, config: Config, mode: Mode = Mode.PASSIVE) -> None:
        if mode not in (Mode.PASSIVE, Mode.HOLDING):
            raise InputError(f"mode is {mode.value}: start passive, or holding the stand")
        self._robot, self._inputs, self._output = robot, Inputs(), Output(robot)
        self._tracker, self._posture = Tracker(robot, config.mpc.model), Posture(robot)
        self._monitor = JointMonitor(robot)
        self._modes = ModeMachine(robot, mode, self._inputs, self._posture, self._tracker)
        self._backup = Backup(robot, config, self._inputs)
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config = config
        for part in (self._inputs, self._modes, self._tracker, self._output, self._backup):
            part.configure(config)

    def arguments(self) -> tuple[Any, ...]:
        return self._robot, self._config

    def records(self) -> Records:
        parts = {**self._inputs.records(), **self._modes.records(), **self._tracker.records()}
        own = {"posture": self._posture.state, "output": self._output.state}
        return {**parts, **own, **self._backup.records(), "joint_monitor": self._monitor.state}

    @property
    def mode(self) -> Mode:
        return self._modes.state.mode

    @property
    def reason(self) -> str:
        """Why it is in this mode."""
        return self._modes.state.reason

    @property
    def warning(self) -> str:
        """Which part has failed, or why it is limp or does not lie down as told; or nothing."""
        leg_fault = describe(self._robot, self._tracker.culprit * (self.mode in FOLLOWING))
        lost = self._inputs.state.lost and f"{self._inputs.state.lost}: it stops by itself"
        return self._modes.state.warning or self._monitor.state.fault or leg_fault or lost

    @property
    def policy_age_s(self) -> float:
        """From the state that the policy was solved for to the last tick; inf with no policy."""
        return self._inputs.policy_age_s

    @property
    def state_lateness_s(self) -> float:
        """The mean age of a state when it first arrives."""
        return self._inputs.state.state_lateness_s

    @property
    def delay_s(self) -> float:
        """The delay from a sample to its torque, as configured or learnt."""
        return self._tracker.learner.state.delay_s

    @property
    def leg_report(self) -> LegReport:
        """What has been learnt of the legs, rounded so that it seldom needs publishing."""
        saturation = sum(self._tracker.saturation.tolist()) / 4 if self.mode in FOLLOWING else 0.0
        foot_mass, strikes = self._tracker.learner.state.foot_mass, self._tracker.strikes
        return LegReport(foot_mass, round(saturation, 2), strikes)

    @property
    def contact_report(self) -> ContactReport:
        joints = self._inputs.state.joints if self.mode in FOLLOWING else None
        return self._tracker.contact_report(joints.time) if joints else ContactReport()

    def set_policy(self, policy: Policy) -> str:
        """Follow `policy` from the next tick, unless it is old. If it is unsound, say why."""
        known = self._inputs.state
        if fault := safety.policy_fault(self._robot, policy, self._config.mpc.model):
            return fault
        if known.joints is not None and policy.time > known.joints.time + signals.TIME_JUMP_S:
            return "the policy is stamped in the future"
        if not known.lost and (known.policy is None or policy.time > known.policy.time):
            self._follow(policy)
        return ""

    def _follow(self, policy: Policy) -> None:
        self._inputs.set_policy(policy)
        self._tracker.set_policy(policy)

    def set_sensor_fault(self, fault: str) -> None:
        """Take `Estimator.fault`. While there is one, the robot neither rises nor steps."""
        self._inputs.set_sensor_fault(fault)

    def set_imu_outage(self, outage: str) -> None:
        """Take `Estimator.outage`. The robot then stops by stepping, and waits."""
        self._inputs.state.imu_outage = outage

    def set_driver_fault(self, fault: str) -> None:
        """Say why the motors do not obey, or "" once they do. Until then the robot stays limp."""
        self._modes.set_driver_fault(fault)

    def stand_up(self) -> None:
        """Rise, and then follow the gait and velocity. Refused unless the robot is upright."""
        self._modes.stand_up(self._monitor.state.fault)

    def lie_down(self) -> None:
        """Stop by stepping, fold the legs, and go passive. On steep ground it stays standing."""
        self._modes.lie_down()

    def recover(self) -> None:
        """After a fall: roll onto the belly, and stand up."""
        self._modes.recover(self._monitor.state.fault)

    def stop(self) -> None:
        """The emergency stop: damping only, until `release`."""
        self._modes.enter(Mode.STOPPED, "emergency stop")

    def release(self) -> None:
        """Release the emergency stop. The robot is then passive."""
        if self.mode is Mode.STOPPED:
            self._modes.enter(Mode.PASSIVE, "the emergency stop was released")

    def step(self, body: BodyState | None, joints: Joints, send: Send = None) -> JointCommand:
        """The command for one sample: finite and within the robot's limits, whatever comes in.

        `send` gets the command before the rest of the tick's work is done.
        """
        fault = safety.joints_fault(joints)
        tracker, mode = self._tracker, self.mode
        is_strained = tracker.culprit > 0 and mode in FOLLOWING
        fault = fault or self._monitor.check(joints, tracker.loads, is_strained, mode)
        if fault:
            command = self._without_joints(joints, fault)
        elif self._monitor.is_repeat and mode in FOLLOWING:
            tracker.step_open_loop(joints.time)
            command = self._output.command(joints, tracker.motor_loop, tracker.contacts.copy())
        else:
            command = self._answer(body, joints)
        if send:
            send(command)
        tracker.learn()
        return command

    def damping(self, time: float, speeds: Array) -> JointCommand:
        """The command that lets the robot sink, whatever is known of the joints' speeds."""
        joints = Joints(time, self._robot.stand_angles, safety.usable_speeds(speeds))
        return self._output.damp(joints, np.zeros(4))

    def _answer(self, body: BodyState | None, joints: Joints) -> JointCommand:
        inputs, tracker, output = self._inputs, self._tracker, self._output
        elapsed_s, body = inputs.add_joints(joints), inputs.add_body(body, joints.time)
        if self._modes.needs_backup():
            if policy := self._backup.step(joints, tracker.contacts, self._reports):
                self._follow(policy)
            body = inputs.state.body
        mode = self._modes.step(body, joints, elapsed_s, output.state.torques)
        if mode in FOLLOWING and body is not None:
            has_imu = not (inputs.state.imu_outage or self._backup.estimates)
            tracker.step(body, inputs.state.recent.nearest(body.time), joints, elapsed_s, has_imu)
            if tracker.is_finite:
                return output.command(joints, tracker.motor_loop, tracker.contacts.copy())
            inputs.set_policy(None)
            tracker.start(joints, output.state.torques)  # others read its state
            return output.repeat(joints.time, np.ones(4))
        if mode in LIMP:
            return output.damp(joints, np.ones(4))
        is_doubtful = inputs.state.sensor_fault or inputs.state.imu_outage
        if is_doubtful or mode in (Mode.STANDING_UP, Mode.RECOVERING):
            body = None  # do not brace against its velocity
        contacts = np.zeros(4) if mode is Mode.RECOVERING else np.ones(4)
        return output.ease(joints, self._posture.motor_loop(joints, body), contacts)

    def _reports(self) -> tuple[LegReport, ContactReport]:
        return self.leg_report, self.contact_report

    def _without_joints(self, joints: Joints, fault: str) -> JointCommand:
        """Bridge a few bad samples with the last command; then go limp."""
        if self._inputs.add_bad_joints():
            self._modes.go_limp(fault)
        time = joints.time if math.isfinite(joints.time) else 0.0
        if self.mode in LIMP:
            return self.damping(time, self._monitor.usable_speeds(joints))
        return self._output.repeat(time, np.zeros(4))
