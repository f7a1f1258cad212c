"""The controller as a simulation runs it."""

from collections import deque
from time import perf_counter
from typing import NamedTuple

from msddp_mpc.basics import Array
from msddp_mpc.quadruped.controller import Controller
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.quadruped.signals import TICK_S, BodyState, Imu, Joints, Mode, Policy, Recent
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config

POLICY_LATENCY_S = 2 * TICK_S


class Parts(NamedTuple):
    estimator: Estimator
    mpc: Mpc
    low_level: LowLevel


class Hooks:
    """Subclass this to bring faults into a simulation. Returning None drops the value."""

    def estimate(self, body: BodyState) -> BodyState | None:
        """The state on its way to the MPC and the low-level law."""
        return body

    def policy(self, policy: Policy) -> Policy | None:
        """A policy on its way to the low-level law."""
        return policy


class SimulatedController(Controller):
    """A `Controller` with the latency of the nodes, open to inspection after each step."""

    def __init__(
        self, robot: Robot, config: Config, policy_delay_s: float, hooks: Hooks, mode: Mode
    ) -> None:
        self._assemble(robot, config, mode)
        self._hooks = hooks
        self._delay_s = POLICY_LATENCY_S + TICK_S * round(policy_delay_s / TICK_S)
        self._uses_sensors = config.estimator.source == "sensors"
        self._in_transit: deque[tuple[float, Policy, float]] = deque()
        self._history: Recent[Joints] = Recent()
        self.odom: BodyState | None = None  # the user's, where that is the source
        self.forget_step()

    @property
    def parts(self) -> Parts:
        """The three objects that the nodes would hold."""
        return Parts(self._estimator, self._mpc, self._low_level)

    @parts.setter
    def parts(self, parts: Parts) -> None:
        self._estimator, self._mpc, self._low_level = parts

    def add_frame(self, name: str, pose: Array) -> None:
        """Fix a sensor's frame to the trunk, as TF would."""
        self._clouds.frames[name] = pose

    def forget_step(self) -> None:
        """Clear what the last step saw and did."""
        self.body: BodyState | None = None
        self.cycle_s: float | None = None  # None in a tick without an MPC cycle
        self.policy: Policy | None = None  # what that cycle gave
        self.arrived: tuple[Policy, float] | None = None  # at the low-level law, with cycle time

    def _estimate(self, imu: Imu, joints: Joints) -> BodyState | None:
        body = super()._estimate(imu, joints) if self._uses_sensors else self.odom
        self.body = None if body is None else self._hooks.estimate(body)
        return self.body

    def _plan(self, body: BodyState | None, joints: Joints) -> None:
        self._history.add(joints.time, joints)
        self._now = joints.time
        super()._plan(body, self._history.nearest(body.time) if body else joints)
        # A policy from before a reset of the clock is due at once.
        waiting = self._in_transit
        while waiting and not 0 <= joints.time - waiting[0][0] < self._delay_s - 1e-9:
            self.arrived = waiting.popleft()[1:]
            self._low_level.set_policy(self.arrived[0])

    def _cycle(self, body: BodyState, joints: Joints) -> None:
        start = perf_counter()
        self.policy = self._mpc.step(body, joints)
        self.cycle_s = perf_counter() - start
        if self.policy is not None and (sent := self._hooks.policy(self.policy)):
            self._in_transit.append((self._now, sent, self.cycle_s))
