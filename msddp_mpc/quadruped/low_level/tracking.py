"""Follows a policy: feeds the compiled law, and keeps its history and what it has learnt."""

import bisect
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.codegen.native import CompiledFunction
from msddp_mpc.quadruped.dynamics.body import write_odom
from msddp_mpc.quadruped.low_level.forecast import (
    EXPECTED,
    LONGEST_DELAY_TICKS,
)
from msddp_mpc.quadruped.low_level.history import History
from msddp_mpc.quadruped.low_level.learning import SENT, Learner
from msddp_mpc.quadruped.low_level.leg_law import LEG_MEMORY, TUNING
from msddp_mpc.quadruped.low_level.reflexes import REFLEXES
from msddp_mpc.quadruped.low_level.tick import LAST, tracking_law
from msddp_mpc.quadruped.signals import TICK_S, BodyState, Joints, Policy
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

_ROUNDING_S = 1e-5  # contacts change exactly at knots, where ticks often fall too
_FRICTION_MARGIN = 1.5  # the round cone holds the corners of the plans' pyramid, and a little more


class Tracker:
    """After `step`, `motor_loop`, `contacts` and `loads` hold its answer."""

    REMEMBERS = ("_law", "learner", "_expected", "_sent", "_time", "_times", "_knots")

    def __init__(self, robot: Robot, model: str) -> None:
        self._law = law = CompiledFunction(tracking_law(robot, model))
        self.learner = Learner(robot)
        self._expected, self._sent = History(EXPECTED), History(SENT)
        law.bind("expected", self._expected.rows)
        law.bind("sent", self._sent.rows[: LONGEST_DELAY_TICKS + 1])
        law.bind("corrections", self.learner.corrections)
        self._time, self._times = 0.0, list[float]()
        self._knots: Any = None
        self._unlearnt_ticks: int | None = None
        self._memory = LEG_MEMORY.views(law.inputs["memory"])
        self._reflexes = REFLEXES.views(self._memory.reflexes)
        self.motor_loop, self.contacts = law.outputs["motor_loop"], law.outputs["contacts"]
        self.loads, self.saturation = self._memory.load[:, 0], self._memory.saturation[:, 0]

    @property
    def strikes(self) -> int:
        """How often a swinging foot has hit an edge, since `start`."""
        return int(sum(self._reflexes.strikes[:, 0].tolist()))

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
        self._time, self._times = policy.time, policy.times.tolist()
        parts = (policy.times[:, None], policy.states, policy.torques, policy.joint_positions)
        self._knots = np.concatenate((*parts, policy.gains.reshape(len(policy.times), -1)), axis=1)
        self._law.inputs["swings"][:] = policy.swings.reshape(4, -1)
        self._law.inputs["normal_world"][:] = policy.ground_normal_world

    def start(self, joints: Joints, torques: Array) -> None:
        """Take over from another law, with all feet down."""
        inputs, outputs = self._law.inputs, self._law.outputs
        for array in (inputs["memory"], outputs["last_next"], outputs["sent_next"]):
            array[:] = 0
        self._memory.load[:], self._memory.stood_s[:] = 0.25, 1.0
        self._reflexes.due_height[:] = -1e9  # unknown, until the first swing
        last = LAST.views(outputs["last_next"])
        last.angles[:], last.speeds[:], last.state_age_s[:] = joints.positions, joints.velocities, 1
        SENT.views(outputs["sent_next"]).offset[:] = torques
        self._sent.rows[:] = outputs["sent_next"]
        self._expected.rows[:] = outputs["expected_next"][:] = 0

    def step(self, body: BodyState, joints_then: Joints, joints: Joints, elapsed_s: float) -> None:
        """`joints_then` is the sample nearest in time to `body`."""
        inputs, outputs, delay_s = self._law.inputs, self._law.outputs, self.learner.delay_s
        self._expected.add(outputs["expected_next"], elapsed_s)
        self._unlearnt_ticks = self._sent.add(outputs["sent_next"], elapsed_s)
        now = joints.time + delay_s - self._time + _ROUNDING_S
        knot = bisect.bisect(self._times, now, 1, len(self._times) - 1)
        inputs["knots"][:] = self._knots[knot - 1 : knot + 1]
        inputs["clock"][:] = now, joints.time - body.time, max(elapsed_s, TICK_S / 4), delay_s
        write_odom(body, inputs["odom"])
        then = (joints_then.positions, joints_then.velocities)
        np.concatenate((*then, joints.positions, joints.velocities), out=inputs["joints"])
        inputs["last"][:] = outputs["last_next"]
        inputs["foot_mass"][0] = self.learner.foot_mass
        self._law()
        inputs["memory"][:] = outputs["memory_next"]

    def learn(self) -> None:
        """From the last `step`, if that is still to do. Its answer need not wait for this."""
        if self._unlearnt_ticks is not None:
            self.learner.add(self._law.outputs["evidence"], self._sent, self._unlearnt_ticks)
            self._unlearnt_ticks = None
