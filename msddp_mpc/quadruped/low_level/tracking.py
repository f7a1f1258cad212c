"""Follows a policy: feeds the compiled law, and keeps its history and what it has learnt."""

import bisect
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.mpc.records import Record, Records, buffer, buffer_names
from msddp_mpc.quadruped.dynamics.body import write_odom
from msddp_mpc.quadruped.low_level.following import knot_layout
from msddp_mpc.quadruped.low_level.forecast import EXPECTED, LONGEST_DELAY_TICKS, History
from msddp_mpc.quadruped.low_level.learning import SENT, Learner
from msddp_mpc.quadruped.low_level.leg_law import LEG_MEMORY, TUNING
from msddp_mpc.quadruped.low_level.reflexes import REFLEXES, RETRY
from msddp_mpc.quadruped.low_level.tick import LAST, tracking_law
from msddp_mpc.quadruped.safety import TORQUE_STEP
from msddp_mpc.quadruped.signals import (
    NO_SLIP,
    POLICY_STATES,
    TICK_S,
    BodyState,
    ContactReport,
    Joints,
    Policy,
)
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_ROUNDING_S = 1e-5  # contacts change exactly at knots, where ticks often fall too
_FRICTION_MARGIN = 1.5  # the round cone holds the corners of the plans' pyramid, and a little more


@dataclass
class TrackerState(Record):
    swings: Array = buffer()  # the policy's, a row for each leg
    normal_world: Array = buffer()  # the policy's ground normal
    memory: Array = buffer()  # a row of `LEG_MEMORY` for each leg
    forces: Array = buffer()  # in `FORCE_MEMORY`
    culprit: Array = buffer()
    friction: Array = buffer()
    contacts: Array = buffer()
    last_next: Array = buffer()  # the `LAST`, `SENT` and `EXPECTED` of the latest tick
    sent_next: Array = buffer()
    expected_next: Array = buffer()
    time: float = 0.0  # s, the policy's stamp
    times: tuple[float, ...] = ()  # s from then, of its knots
    knots: Array | None = None  # a row of `following.knot_layout` for each


class Tracker:
    """Follows a policy. After `step`, `motor_loop`, `contacts` and `loads` hold its answer."""

    def __init__(self, robot: Robot, model: str) -> None:
        self._law = law = CompiledFunction(tracking_law(robot, model), "low-level law")
        self.learner, self._torque_step = Learner(robot), TORQUE_STEP * robot.torque_limits
        self._planned_torques = knot_layout(POLICY_STATES[model]).slices["torques"]
        self._expected, self._sent = History(EXPECTED), History(SENT)
        law.bind("expected", self._expected.state.rows)
        law.bind("sent", self._sent.state.rows[: LONGEST_DELAY_TICKS + 1])
        law.bind("corrections", self.learner.state.corrections)
        buffers: dict[str, Any] = {**law.inputs, **law.outputs}
        self.state = TrackerState(**{name: buffers[name] for name in buffer_names(TrackerState)})
        self.state.friction[:] = NO_SLIP
        self._unlearnt_ticks: int | None = None  # only from `step` to `learn`, within one tick
        self._memory = LEG_MEMORY.views(self.state.memory)
        self._reflexes = REFLEXES.views(self._memory.reflexes)
        self._retry_left_s = RETRY.views(self._memory.retry).left_s[:, 0]
        self.motor_loop, self.contacts = law.outputs["motor_loop"], law.outputs["contacts"]
        self.loads, self.saturation = self._memory.load[:, 0], self._memory.saturation[:, 0]

    def records(self) -> Records:
        histories = {"expected": self._expected.state, "sent": self._sent.state}
        return {"tracker": self.state, "learner": self.learner.state, **histories}

    @property
    def strikes(self) -> int:
        """How often a swinging foot has hit an edge, since `start`."""
        return int(sum(self._reflexes.strikes[:, 0].tolist()))

    def contact_report(self, time: float) -> ContactReport:
        """The report after the tick at `time`, rounded so that it seldom needs publishing."""
        time += self.learner.state.delay_s
        ends = [left_s and round(time + left_s, 3) for left_s in self._retry_left_s.tolist()]
        misses = int(sum(self._memory.misses[:, 0].tolist()))
        return ContactReport(round(self.state.friction.item(), 2), misses, tuple(ends))

    @property
    def culprit(self) -> int:
        """The motor that is weak or the foot that is caught, as `monitor_forces` gives it."""
        return int(self.state.culprit.item())

    @property
    def is_finite(self) -> bool:
        """Whether the last `step` left an answer and a memory that can be used."""
        rest = sum(self.contacts.tolist()) + self.state.friction.item()
        return math.isfinite(self.motor_loop.sum() + self.state.memory.sum() + rest)

    def configure(self, config: Config) -> None:
        self.learner.configure(config.low_level.delay_s, config.low_level.learns_joints)
        self._law.inputs["tuning"][:] = TUNING.flat(
            feedback=config.low_level.feedback_scale,
            stiffness=config.low_level.swing_frequency_rad_s**2,
            damping=config.low_level.foot_damping_per_s,
            contact_load=config.low_level.contact_load,
            friction=_FRICTION_MARGIN * config.mpc.friction,
            torque_ratio=config.safety.torque_ratio,
            motor_loop=config.low_level.motor_loop,
        )

    def set_policy(self, policy: Policy) -> None:
        state, gains = self.state, policy.gains.reshape(len(policy.times), -1)
        state.time, state.times = policy.time, tuple(policy.times.tolist())
        parts = (policy.times[:, None], policy.states, policy.torques, policy.joint_positions)
        state.knots = np.concatenate((*parts, gains), axis=1)
        state.swings[:] = policy.swings.reshape(4, -1)
        state.normal_world[:] = policy.ground_normal_world

    def start(self, joints: Joints, torques: Array) -> None:
        """Take over from another law, with all feet down."""
        state = self.state
        for array in (state.memory, state.forces, state.culprit, state.last_next, state.sent_next):
            array[:] = 0
        self._memory.load[:], self._memory.stood_s[:] = 0.25, 1.0
        self._reflexes.due_height[:] = -1e9  # unknown, until the first swing
        last = LAST.views(state.last_next)
        last.angles[:], last.speeds[:], last.state_age_s[:] = joints.positions, joints.velocities, 1
        SENT.views(state.sent_next).offset[:] = last.torques[:] = torques
        self.motor_loop[:], self.contacts[:] = 0, 1
        self.motor_loop[0], self._unlearnt_ticks = torques, None
        np.nan_to_num(state.friction, copy=False, nan=NO_SLIP)
        self._sent.state.rows[:] = state.sent_next
        self._expected.state.rows[:] = state.expected_next[:] = 0

    def step(
        self,
        body: BodyState,
        joints_then: Joints,
        joints: Joints,
        elapsed_s: float,
        has_imu: bool = True,
    ) -> None:
        """Run the law for one tick. `joints_then` is the sample nearest in time to `body`."""
        state, inputs, learnt = self.state, self._law.inputs, self.learner.state
        assert state.knots is not None, "there is no policy to follow"
        self._expected.add(state.expected_next, elapsed_s)
        self._unlearnt_ticks = self._sent.add(state.sent_next, elapsed_s)
        now, knot = self._place(joints.time)
        inputs["knots"][:] = state.knots[knot : knot + 2]
        state_age_s = joints.time - body.time
        inputs["clock"][:] = now, state_age_s, max(elapsed_s, TICK_S / 4), learnt.delay_s, has_imu
        write_odom(body, inputs["odom"])
        then = (joints_then.positions, joints_then.velocities)
        np.concatenate((*then, joints.positions, joints.velocities), out=inputs["joints"])
        inputs["last"][:] = state.last_next
        inputs["foot_mass"][0] = learnt.foot_mass
        self._law()
        state.memory[:] = self._law.outputs["memory_next"]
        state.forces[:] = self._law.outputs["forces_next"]
        state.friction[:] = self._law.outputs["friction_next"]

    def step_open_loop(self, time: float) -> None:
        """Answer a tick that has no new sample with the plan's torques, and no feedback."""
        state, step = self.state, self._torque_step
        assert state.knots is not None, "there is no policy to follow"
        last, sent = LAST.views(state.last_next).torques, SENT.views(state.sent_next)
        last += (state.knots[self._place(time)[1], self._planned_torques] - last).clip(-step, step)
        self.motor_loop[3:] = state.sent_next[:] = 0
        self.motor_loop[0] = sent.offset[:] = last

    def _place(self, time: float) -> tuple[float, int]:
        """When a command sent at `time` will act, from the policy's stamp; and that knot."""
        times, now = self.state.times, time + self.learner.state.delay_s - self.state.time
        return now + _ROUNDING_S, bisect.bisect(times, now + _ROUNDING_S, 1, len(times) - 1) - 1

    def learn(self) -> None:
        """Learn from the last `step`, once. It is apart so that the command can be sent first."""
        if self._unlearnt_ticks is not None:
            self.learner.add(self._law.outputs["evidence"], self._sent, self._unlearnt_ticks)
            self._unlearnt_ticks = None
