"""The low-level controller: one small state machine that picks the law for each tick.

PASSIVE, FALLEN --stand up--> STANDING_UP --> HOLDING <--> ACTIVE
PASSIVE, FALLEN --recover--> RECOVERING --> STANDING_UP, or FALLEN if it cannot
any upright mode --lie down--> LYING_DOWN --> PASSIVE
any upright mode --tilt--> FALLEN
any mode --stop--> STOPPED --release--> PASSIVE
"""

import math
from collections.abc import Callable

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.low_level.posture import Posture
from msddp_mpc.quadruped.low_level.tracking import Tracker
from msddp_mpc.quadruped.manoeuvres.getting_up import UPRIGHT_RAD, Recovery
from msddp_mpc.quadruped.signals import (
    TICK_S,
    TIME_JUMP_S,
    BodyState,
    JointCommand,
    Joints,
    LegReport,
    Mode,
    Move,
    Policy,
    Recent,
    Request,
)
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

Send = Callable[[JointCommand], None] | None

LIMP = (Mode.PASSIVE, Mode.FALLEN, Mode.STOPPED)
_GATHER_S = 0.05  # to bring the legs to the standing pose when the policy is lost
_BRAKING_S = 0.5  # to come to a stop before lying down
_LEAP_S = 0.25  # in the air
_SPRAWLED_RAD = 0.55  # from every pose between lying and standing
_CALM_M_S = 0.3  # the MPC takes over only from a robot this slow
_CALM_TILT_RAD = 0.5
_STANDING_LOAD = 0.3  # robot weights; with less on its feet, the robot is held in the air
_LOAD_MEMORY_S = 1.0  # so that the longest jump does not count as that
_STEADY_S = 0.15  # of bearing weight: moving the legs in the air takes torque too, briefly
_LATEST_STATE_S = 0.05  # how late a state may come, beyond the timeout between two
_SILENCE_S = 0.2  # by then the bridge has let the robot sink


class LowLevel:
    REMEMBERS = (
        *("mode", "reason", "_tracker", "_posture", "_policy", "_body", "_body_stamp"),
        *("_body_came_at", "_joints", "_recent", "_torques", "_loop", "_mean_load", "_unsteady_s"),
        *("_bad_samples", "_sensor_fault", "_recovery"),
    )

    def __init__(self, robot: Robot, config: Config, mode: Mode = Mode.PASSIVE) -> None:
        if mode not in (Mode.PASSIVE, Mode.HOLDING):
            raise InputError(f"mode is {mode.value}: start passive, or holding the stand")
        self._robot = robot
        self._tracker, self._posture = Tracker(robot, config.mpc.model), Posture(robot)
        self._recovery = Recovery(robot)
        self.configure(config)
        self.mode: Mode = mode
        self.reason = "started"
        self._policy: Policy | None = None
        self._body: BodyState | None = None
        self._body_stamp = self._body_came_at = -math.inf
        self._joints: Joints | None = None  # the last good sample
        self._recent: Recent[Joints] = Recent()
        self._torques = np.zeros(12)
        self._loop: Array | None = None
        self._mean_load, self._unsteady_s = 1.0, 0.0
        self._bad_samples, self._sensor_fault = 0, ""
        self.state_lateness_s = 0.0  # the mean age of a state when it first arrives

    def configure(self, config: Config) -> None:
        self._config = config
        self._limits = config.safety.torque_ratio * self._robot.torque_limits
        self._tracker.configure(config)

    @property
    def policy_age_s(self) -> float:
        """From the state that the policy was solved for to the last tick; inf with no policy."""
        if self._policy is None or self._joints is None:
            return math.inf
        return self._joints.time - self._policy.time

    @property
    def delay_s(self) -> float:
        """From a sample to its torque, as told or learnt."""
        return self._tracker.learner.delay_s

    @property
    def leg_report(self) -> LegReport:
        """Rounded, so that it seldom changes."""
        saturation = self._tracker.saturation.mean() if self.mode is Mode.ACTIVE else 0.0
        foot_mass, strikes = self._tracker.learner.foot_mass, self._tracker.strikes
        return LegReport(foot_mass, round(float(saturation), 2), strikes)

    def set_policy(self, policy: Policy) -> str:
        """Follow `policy` from the next tick, unless it is old. If it is unsound, say why."""
        if fault := safety.policy_fault(self._robot, policy, self._config.mpc.model):
            return fault
        if self._joints is not None and policy.time > self._joints.time + TIME_JUMP_S:
            return "the policy is stamped in the future"
        if self._policy is None or policy.time > self._policy.time:
            self._policy = policy
            self._tracker.set_policy(policy)
        return ""

    def set_sensor_fault(self, fault: str) -> None:
        """Take `Estimator.fault`. While there is one, the robot neither rises nor steps."""
        self._sensor_fault = fault

    def request(self, request: Request) -> None:
        """Raises InputError, and changes nothing, if the present mode does not allow it."""
        if request is Request.STOP:
            self._enter(Mode.STOPPED, "emergency stop")
        elif request is Request.RELEASE:
            if self.mode is Mode.STOPPED:
                self._enter(Mode.PASSIVE, "the emergency stop was released")
        elif self.mode is Mode.STOPPED:
            raise InputError(f"cannot {request.value}: the emergency stop must be released first")
        elif request is Request.LIE_DOWN:
            if self.mode is Mode.RECOVERING:
                self._enter(Mode.PASSIVE, "told to lie down")
            elif self.mode not in (*LIMP, Mode.LYING_DOWN):
                self._enter(Mode.LYING_DOWN, "told to lie down")
        elif request is Request.RECOVER:
            self._ask_to_recover()
        elif self._body is not None and self._has_fallen(self._body):
            tilt_deg = math.degrees(safety.tilt_rad(self._body.quaternion_xyzw))
            raise InputError(
                f"cannot stand_up: the robot is not upright, but tilted by {tilt_deg:.0f} degrees. "
                f"Use recover. If it is upright, {safety.TURNED_IMU}"
            )
        elif self._sensor_fault:
            raise InputError(f"cannot stand_up: {self._sensor_fault}")
        elif self.mode in (*LIMP, Mode.LYING_DOWN):
            self._enter(Mode.STANDING_UP, "told to stand up")

    def _ask_to_recover(self) -> None:
        if self.mode not in (*LIMP, Mode.LYING_DOWN):
            return
        if self._sensor_fault or (self._joints is not None and self._body is None):
            raise InputError(f"cannot recover: {self._lack(self._body)}")
        if not self._recovery.is_possible:
            raise InputError(
                "cannot recover: a leg's first joint must roll it, and its second pitch"
            )
        self._enter(Mode.RECOVERING, "told to recover")

    def step(self, body: BodyState | None, joints: Joints, send: Send = None) -> JointCommand:
        """Whatever comes in, the torques are finite and within the robot's limits.

        `send` gets the command before the rest of the tick's work is done.
        """
        command = self._answer(body, joints)
        if send:
            send(command)
        self._tracker.learn()
        return command

    def _answer(self, body: BodyState | None, joints: Joints) -> JointCommand:
        if fault := safety.joints_fault(joints):
            return self._without_joints(joints, fault)
        elapsed_s = self._keep_time(joints)
        body = self._usable_body(body, joints.time)
        self._switch(body, joints)
        contacts = np.zeros(4) if self.mode is Mode.RECOVERING else np.ones(4)
        if self.mode in LIMP:
            return self._damp(joints, contacts)
        if self.mode is not Mode.ACTIVE or body is None:
            braced = (
                None
                if self.mode in (Mode.STANDING_UP, Mode.RECOVERING) or self._sensor_fault
                else body
            )
            return self._send(joints, self._posture.motor_loop(joints, braced), contacts)
        tracker = self._tracker
        tracker.step(body, self._recent.nearest(body.time), joints, elapsed_s)
        if not math.isfinite(tracker.motor_loop.sum() + sum(tracker.contacts.tolist())):
            self._policy = None
            return self._repeat(joints.time, contacts)
        return self._send(joints, tracker.motor_loop, tracker.contacts.copy())

    def damping(self, time: float, speeds: Array) -> JointCommand:
        """The command that lets the robot sink, whatever is known of the joints' speeds."""
        joints = Joints(time, self._robot.stand_angles, safety.usable_speeds(speeds))
        return self._damp(joints, np.zeros(4))

    def _send(self, joints: Joints, loop: Array, contacts: Array) -> JointCommand:
        if self._config.low_level.motor_loop:
            self._torques, self._loop = safety.limit_loop(self._robot, loop, joints, self._limits)
        else:
            torques = loop[0]
            if loop[4, 0]:  # the loop is ours to close
                torques = (
                    torques + loop[3] * (loop[1] - joints.positions) - loop[4] * joints.velocities
                )
            self._torques = np.minimum(np.maximum(torques, -self._limits), self._limits)
        return self._repeat(joints.time, contacts)

    def _repeat(self, time: float, contacts: Array) -> JointCommand:
        loop = None if self._loop is None else self._loop.copy()
        return JointCommand(time, self._torques.copy(), contacts, loop)

    def _damp(self, joints: Joints, contacts: Array) -> JointCommand:
        loop = safety.damping_loop(self._robot, self._config.low_level.motor_loop)
        return self._send(joints, loop, contacts)

    def _without_joints(self, joints: Joints, fault: str) -> JointCommand:
        """Bridge a few bad samples with the last command; then go limp."""
        self._bad_samples += 1
        too_many = self._bad_samples * TICK_S > self._config.safety.sensor_timeout_s / 5
        if too_many and self.mode not in LIMP:
            self._enter(Mode.PASSIVE, fault)
        time = joints.time if math.isfinite(joints.time) else 0.0
        if self.mode in LIMP:
            return self.damping(time, joints.velocities)
        return self._repeat(time, np.zeros(4))

    def _keep_time(self, joints: Joints) -> float:
        last, self._joints, self._bad_samples = self._joints, joints, 0
        self._recent.add(joints.time, joints)
        elapsed_s = TICK_S if last is None else joints.time - last.time
        if elapsed_s < -TIME_JUMP_S:
            self._policy = self._body = None
            if self.mode is Mode.ACTIVE:
                self._enter(Mode.HOLDING, "time jumped back")
            self._posture.restart()
        elif elapsed_s > _SILENCE_S and self.mode not in LIMP:
            self._enter(Mode.PASSIVE, f"no joint sample for {elapsed_s:.2f} s")
        elif self._policy is not None and self.policy_age_s < -TIME_JUMP_S:
            self._policy = None  # it came before the first tick, from another clock
        return elapsed_s

    def _usable_body(self, body: BodyState | None, time: float) -> BodyState | None:
        """The newest sound state, unless that is too old."""
        timeout_s = self._config.safety.sensor_timeout_s
        oldest = time - timeout_s - _LATEST_STATE_S
        if body and not safety.body_fault(body) and oldest <= body.time <= time + timeout_s:
            if body.time != self._body_stamp:
                self._body_stamp, self._body_came_at = body.time, time
                self.state_lateness_s += (time - body.time - self.state_lateness_s) / 16
            self._body = body
        if self._body and (self._body.time < oldest or time - self._body_came_at > timeout_s):
            self._body = None
        return self._body

    def _switch(self, body: BodyState | None, joints: Joints) -> None:
        if self.mode in LIMP:
            return
        moved = self._posture.arrived
        if self.mode is Mode.RECOVERING:
            self._recover(body)
        elif body is not None and self._has_fallen(body) and not self._may_tumble():
            hint = "" if self.mode is Mode.ACTIVE else f". If it has not, {safety.TURNED_IMU}"
            self._enter(Mode.FALLEN, f"the trunk has tilted past safety.fall_tilt_deg{hint}")
        elif self.mode is Mode.ACTIVE:
            load = min(max(sum(self._tracker.loads.tolist()), -5.0), 5.0)
            self._mean_load += (load - self._mean_load) * TICK_S / _LOAD_MEMORY_S
            airborne = self._mean_load < _STANDING_LOAD
            if reason := self._lack(body) or ("the feet are off the ground" if airborne else ""):
                self._enter(Mode.HOLDING, reason)
        elif self.mode is Mode.HOLDING and moved:
            self._try_to_activate(body, joints)
        elif self.mode is Mode.STANDING_UP and moved:
            self.mode, self.reason = Mode.HOLDING, "stood up"
        elif self.mode is Mode.LYING_DOWN and moved:
            self._enter(Mode.PASSIVE, "lay down")

    def _recover(self, body: BodyState | None) -> None:
        if body is None:
            self._enter(Mode.FALLEN, self._lack(body))
        elif self._posture.arrived or self._recovery.is_ahead(body):
            is_upright = safety.tilt_rad(body.quaternion_xyzw) < UPRIGHT_RAD
            if move := self._recovery.next_move(body, is_upright):
                self._posture.plan([move])
            elif is_upright:
                self._enter(Mode.STANDING_UP, "rolled over")
            else:
                self._enter(Mode.FALLEN, "it could not roll over")

    def _lack(self, body: BodyState | None) -> str:
        """What is missing for the MPC to drive the robot."""
        if self._sensor_fault:
            return self._sensor_fault
        if body is None:
            return "no fresh, sound state on odom"
        if self._policy is None or self.policy_age_s > self._policy.times[-1]:
            return "no fresh, sound policy"
        return ""

    def _try_to_activate(self, body: BodyState | None, joints: Joints) -> None:
        if self._posture.load(self._torques) < _STANDING_LOAD:
            self._unsteady_s = _STEADY_S
        self._unsteady_s -= TICK_S
        self.reason = self._lack(body)
        if body is None or self._policy is None or self.reason:
            return
        speed, tilt = math.hypot(*body.linear_velocity_body), safety.tilt_rad(body.quaternion_xyzw)
        if self._unsteady_s > 0:
            self.reason = "waiting for the feet to bear the robot"
        elif speed > _CALM_M_S or tilt > _CALM_TILT_RAD:
            self.reason = "waiting for the robot to be still and level"
        elif self._policy.swings[:, 0, 0].min() <= self.policy_age_s + TICK_S:
            self.reason = "waiting for a policy that starts on four feet"
        else:
            self._enter(Mode.ACTIVE, "following the MPC")
            self._tracker.start(joints, self._torques)
            self._mean_load, self._unsteady_s = 1.0, _STEADY_S

    def _has_fallen(self, body: BodyState) -> bool:
        limit_rad = math.radians(self._config.safety.fall_tilt_deg)
        return safety.tilt_rad(body.quaternion_xyzw) > limit_rad

    def _may_tumble(self) -> bool:
        """A whole-body plan may turn over in a leap. It is judged when it is due to land."""
        policy = self._policy
        if self.mode is not Mode.ACTIVE or policy is None or self._config.mpc.model == "hkd":
            return False
        takeoffs, touchdowns = policy.swings[:, 0, :2].T
        flies = touchdowns.min() - takeoffs.max() > _LEAP_S
        return bool(flies and takeoffs.min() <= self.policy_age_s < touchdowns.min())

    def _is_sprawled(self) -> bool:
        """Feet that are not under the hips would stay where they are, and tip the trunk."""
        if self._joints is None:
            return False
        angles, robot = self._joints.positions, self._robot
        usual = np.sort([robot.rest_angles, robot.stand_angles], axis=0)
        return bool(np.abs(angles - angles.clip(*usual)).max() > _SPRAWLED_RAD)

    def _enter(self, mode: Mode, reason: str) -> None:
        robot, slowly_s = self._robot, self._config.low_level.stand_up_s
        moves = []
        if self.mode is Mode.ACTIVE:
            moves.append(Move(robot.stand_angles, _GATHER_S))
        if mode is Mode.STANDING_UP and self._is_sprawled():
            moves.append(Move(robot.rest_angles, slowly_s, (0.0, 1.0)))
            moves.append(Move(robot.stand_angles, slowly_s))
        elif mode is Mode.STANDING_UP:
            moves.append(Move(robot.stand_angles, slowly_s, (0.0, 1.0)))
        elif mode is Mode.RECOVERING:
            moves.append(self._recovery.start())
        elif mode is Mode.LYING_DOWN:
            if moves:
                moves.append(Move(robot.stand_angles, _BRAKING_S))
            moves.append(Move(robot.rest_angles, slowly_s, (1.0, 0.0)))
        self._posture.plan(moves)
        self.mode, self.reason = mode, reason
