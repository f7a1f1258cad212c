"""The mode machine of the low-level controller, which picks the law for each tick.

PASSIVE, FALLEN --stand up--> STANDING_UP --> HOLDING <--> ACTIVE
PASSIVE, FALLEN --recover--> RECOVERING --> STANDING_UP, or FALLEN if it cannot
ACTIVE --no IMU, state or policy--> BRAKING --> HOLDING
any upright mode --lie down--> BRAKING, if it steps --> LYING_DOWN --> PASSIVE
any upright mode --tilt--> FALLEN
any mode --stop--> STOPPED --release--> PASSIVE
"""

import math
from dataclasses import dataclass

from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.mpc.records import Record, Records
from msddp_mpc.quadruped import safety
from msddp_mpc.quadruped.dynamics.legs import beyond_usual_range
from msddp_mpc.quadruped.low_level.inputs import Inputs
from msddp_mpc.quadruped.low_level.monitors import footing
from msddp_mpc.quadruped.low_level.monitors.forces import describe, is_caught
from msddp_mpc.quadruped.low_level.posture import Posture
from msddp_mpc.quadruped.low_level.tracking import Tracker
from msddp_mpc.quadruped.manoeuvres.getting_up import UPRIGHT_RAD, Recovery
from msddp_mpc.quadruped.signals import (
    FOLLOWING,
    LIMP,
    TICK_S,
    TIME_JUMP_S,
    BodyState,
    Joints,
    Mode,
    Move,
)
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_DOWN = (*LIMP, Mode.LYING_DOWN)
_GATHER_S = 0.05  # to bring the legs to the standing pose when the policy is lost
_BRACING_S = 0.5  # to come to a stop before lying down, where the MPC has not stopped it
_SETTLING_S = 0.3  # for a blind foot to find the ground, before the legs are held
_LONGEST_BRAKING_S = 5.0
_LEAP_S = 0.25  # a longer flight is a leap, in which the trunk may turn over
_SPRAWLED_RAD = 0.55  # a joint this far outside its range from lying to standing
_CALM_TILT_RAD = 0.5  # to hand over to the MPC; on stairs it may be steeper
_STANDING_LOAD = 0.3  # robot weights; with less on its feet, the robot is held in the air
_LOAD_MEMORY_S = 1.0  # the load's filter, slow enough to ride out the longest jump
_STEADY_S = 0.15  # of bearing weight: moving the legs in the air takes torque too, briefly
_SILENCE_S = 0.2  # after this long with no joint sample, the bridge has let the robot sink


@dataclass
class ModesState(Record):
    mode: Mode
    reason: str = "started"
    mean_load: float = 1.0  # robot weights on the feet, while active
    unsteady_s: float = 0.0  # how much longer the feet must bear the robot before it is active
    driver_fault: str = ""
    braked_s: float = 0.0
    stood_s: float = 0.0  # of that time
    lies_down: bool = False  # after braking
    warning: str = ""  # why it is limp unasked, or does not lie down


class ModeMachine:
    """Changes mode on commands and on its inputs, and starts the law that the new mode uses."""

    def __init__(
        self, robot: Robot, mode: Mode, inputs: Inputs, posture: Posture, tracker: Tracker
    ) -> None:
        self._robot, self._inputs, self._posture, self._tracker = robot, inputs, posture, tracker
        self._recovery, self.state = Recovery(robot), ModesState(mode)

    def configure(self, config: Config) -> None:
        self._config, self._fall_rad = config, math.radians(config.safety.fall_tilt_deg)

    def records(self) -> Records:
        return {"modes": self.state, "recovery": self._recovery.state}

    def stand_up(self, joint_fault: str) -> None:
        self._refuse_if_barred("stand_up", self.state.driver_fault or joint_fault)
        known = self._inputs.state
        if known.body and (tilt := safety.tilt_rad(known.body.quaternion_xyzw)) > self._fall_rad:
            raise InputError(
                f"cannot stand_up: the robot is not upright, but tilted by {math.degrees(tilt):.0f}"
                f" degrees. Use recover. If it is upright, {safety.TURNED_IMU}"
            )
        if known.sensor_fault:
            raise InputError(f"cannot stand_up: {known.sensor_fault}")
        if self.state.mode in _DOWN:
            self.enter(Mode.STANDING_UP, "told to stand up")
        self.state.lies_down, self.state.warning = False, ""

    def lie_down(self) -> None:
        self._refuse_if_barred("lie_down")
        if self.state.mode is Mode.RECOVERING:
            self.enter(Mode.PASSIVE, "told to lie down")
        elif self.state.mode in FOLLOWING and not self._stands():
            self._brake("told to lie down")
            self.state.lies_down = True
        elif self.state.mode not in _DOWN:
            if self.state.mode is not Mode.STANDING_UP:
                self._refuse_if_barred("lie_down", self._unfit_ground())
            self.enter(Mode.LYING_DOWN, "told to lie down")

    def recover(self, joint_fault: str) -> None:
        self._refuse_if_barred("recover", self.state.driver_fault or joint_fault)
        if self.state.mode not in _DOWN:
            return
        known = self._inputs.state
        if known.sensor_fault or known.imu_outage or (known.joints and known.body is None):
            raise InputError(f"cannot recover: {known.imu_outage or self._inputs.missing()}")
        if not self._recovery.is_possible:
            need = "a leg's first joint must roll it, and its second pitch"
            raise InputError(f"cannot recover: {need}")
        self.enter(Mode.RECOVERING, "told to recover")

    def _refuse_if_barred(self, command: str, fault: str = "") -> None:
        if fault or self.state.mode is Mode.STOPPED:
            cause = fault or "the emergency stop must be released first"
            raise InputError(f"cannot {command}: {cause}")

    def set_driver_fault(self, fault: str) -> None:
        self.state.driver_fault = fault
        if fault:  # motors that come back must not find that the controller went on without them
            self.go_limp(fault)

    def go_limp(self, reason: str) -> None:
        if self.state.mode not in LIMP:
            self.enter(Mode.PASSIVE, reason)
            self.state.warning = f"the robot is limp: {reason}"

    def step(self, body: BodyState | None, joints: Joints, elapsed_s: float, sent: Array) -> Mode:
        """The mode for this tick. `sent` holds the torques of the last one."""
        state = self.state
        if elapsed_s < -TIME_JUMP_S:
            if state.mode in FOLLOWING:
                self.enter(Mode.HOLDING, "time jumped back")
            self._posture.restart()
        elif elapsed_s > _SILENCE_S:
            self.go_limp(f"no joint sample for {elapsed_s:.2f} s")
        mode, arrived = state.mode, self._posture.state.arrived
        if mode in LIMP:
            return mode
        if mode is Mode.RECOVERING:
            self._go_on_recovering(body)
        elif body is not None and self._has_fallen(body):
            hint = "" if mode in FOLLOWING else f". If it has not, {safety.TURNED_IMU}"
            self.enter(Mode.FALLEN, f"the trunk has tilted past safety.fall_tilt_deg{hint}")
        elif mode in FOLLOWING:
            load = min(max(sum(self._tracker.loads.tolist()), -5.0), 5.0)
            state.mean_load += (load - state.mean_load) * TICK_S / _LOAD_MEMORY_S
            lifted = "the feet are off the ground" if state.mean_load < _STANDING_LOAD else ""
            culprit, known = self._tracker.culprit, self._inputs.state
            if culprit and (is_caught(culprit) or footing.should_sink(self._robot, known)):
                self.go_limp(describe(self._robot, culprit))
            elif reason := self._inputs.missing() or lifted:
                lies_down = state.lies_down and not self._unfit_ground()
                self.enter(Mode.LYING_DOWN if lies_down else Mode.HOLDING, reason)
            elif mode is Mode.BRAKING:
                self._go_on_braking(elapsed_s)
            elif outage := self._inputs.outage:
                self._brake(outage)
        elif mode is Mode.HOLDING and arrived:
            self._try_to_activate(body, joints, sent)
        elif mode is Mode.STANDING_UP and arrived:
            state.mode, state.reason = Mode.HOLDING, "stood up"
        elif mode is Mode.LYING_DOWN and arrived:
            self.enter(Mode.PASSIVE, "lay down")
        return state.mode

    def needs_backup(self) -> bool:
        """Whether it is under way, with no state or policy from outside."""
        inputs = self._inputs
        if self.state.mode not in FOLLOWING:
            return False
        return bool(inputs.state.lost or (inputs.missing() and not self._stands()))

    def _brake(self, reason: str) -> None:
        if self.state.mode is Mode.ACTIVE:
            self.state.mode, self.state.braked_s = Mode.BRAKING, 0.0
        self.state.reason = reason

    def _go_on_braking(self, elapsed_s: float) -> None:
        state, outage = self.state, self._inputs.outage
        state.braked_s += elapsed_s
        state.stood_s = state.stood_s + elapsed_s if self._stands() else 0.0
        if not (outage or state.lies_down):
            state.mode, state.reason = Mode.ACTIVE, "following the MPC"
        elif state.stood_s > _SETTLING_S * bool(outage) or state.braked_s > _LONGEST_BRAKING_S:
            if state.lies_down and not state.warning:
                if ground := self._unfit_ground():
                    state.warning = f"cannot lie_down: {ground}. It stands, until stand_up"
                else:
                    self.enter(Mode.LYING_DOWN, "told to lie down")
            elif outage:
                self.enter(Mode.HOLDING, outage)

    def _stands(self) -> bool:
        return footing.stands(self._inputs.state)

    def _unfit_ground(self) -> str:
        return footing.unfit_ground(self._robot, self._inputs.state)

    def _go_on_recovering(self, body: BodyState | None) -> None:
        if body is None or self._inputs.state.imu_outage:
            self.enter(Mode.FALLEN, self._inputs.state.imu_outage or self._inputs.missing())
        elif self._posture.state.arrived or self._recovery.is_ahead(body):
            is_upright = safety.tilt_rad(body.quaternion_xyzw) < UPRIGHT_RAD
            if move := self._recovery.next_move(body, is_upright):
                self._posture.plan([move])
            elif is_upright:
                self.enter(Mode.STANDING_UP, "rolled over")
            else:
                self.enter(Mode.FALLEN, "it could not roll over")

    def _try_to_activate(self, body: BodyState | None, joints: Joints, sent: Array) -> None:
        state, policy = self.state, self._inputs.state.policy
        if self._posture.load(sent) < _STANDING_LOAD:
            state.unsteady_s = _STEADY_S
        state.unsteady_s -= TICK_S
        state.reason = self._inputs.state.imu_outage or self._inputs.missing()
        if body is None or policy is None or state.reason:
            return
        speed, tilt = math.hypot(*body.linear_velocity_body), safety.tilt_rad(body.quaternion_xyzw)
        is_on_stairs = self._posture.state.bearing is not None
        if state.unsteady_s > 0:
            state.reason = "waiting for the feet to bear the robot"
        elif speed > footing.CALM_M_S or (tilt > _CALM_TILT_RAD and not is_on_stairs):
            state.reason = "waiting for the robot to be still and level"
        elif policy.swings[:, 0, 0].min() <= self._inputs.policy_age_s + TICK_S:
            state.reason = "waiting for a policy that starts on four feet"
        else:
            self.enter(Mode.ACTIVE, "following the MPC")
            self._tracker.start(joints, sent)
            state.mean_load, state.unsteady_s = 1.0, _STEADY_S

    def _has_fallen(self, body: BodyState) -> bool:
        """Whether the trunk is tilted too far, other than in a leap of a whole-body plan."""
        if safety.tilt_rad(body.quaternion_xyzw) <= self._fall_rad:
            return False
        policy = self._inputs.state.policy
        if self.state.mode not in FOLLOWING or policy is None or self._config.mpc.model == "hkd":
            return True
        takeoffs, touchdowns = policy.swings[:, 0, :2].T
        leaps = touchdowns.min() - takeoffs.max() > _LEAP_S
        return not (leaps and takeoffs.min() <= self._inputs.policy_age_s < touchdowns.min())

    def enter(self, mode: Mode, reason: str) -> None:
        """Change mode, and plan the joint moves that it begins with."""
        robot, slowly_s = self._robot, self._config.low_level.stand_up_s
        joints, moves, bearing = self._inputs.state.joints, [], None
        if self.state.mode in FOLLOWING and not self._stands():
            moves.append(Move(robot.stand_angles, _GATHER_S))
        elif self.state.mode in FOLLOWING and joints and mode is Mode.HOLDING:
            if self._unfit_ground():  # on stairs, the standing pose would tip it over
                bearing = self._tracker.motor_loop[0].copy()
            moves.append(
                Move(robot.stand_angles if bearing is None else joints.positions.copy(), _GATHER_S)
            )
        is_sprawled = joints and beyond_usual_range(robot, joints.positions).max() > _SPRAWLED_RAD
        if mode is Mode.STANDING_UP and self.state.mode is Mode.LYING_DOWN:
            moves.append(Move(robot.stand_angles, slowly_s, (self._posture.state.strength, 1.0)))
        elif mode is Mode.STANDING_UP and is_sprawled:  # rising without folding would tip the trunk
            moves.append(Move(robot.rest_angles, slowly_s, (0.0, 1.0)))
            moves.append(Move(robot.stand_angles, slowly_s))
        elif mode is Mode.STANDING_UP:
            moves.append(Move(robot.stand_angles, slowly_s, (0.0, 1.0)))
        elif mode is Mode.RECOVERING:
            moves.append(self._recovery.start())
        elif mode is Mode.LYING_DOWN:
            if moves:
                moves.append(Move(robot.stand_angles, _BRACING_S))
            moves.append(Move(robot.rest_angles, slowly_s, (1.0, 0.0)))
        elif mode is Mode.FALLEN:
            self._tracker.learner.forget()
        self._posture.plan(moves, bearing)
        self._inputs.end_backup()
        self.state.mode, self.state.reason = mode, reason
        self.state.lies_down, self.state.warning = False, ""
