"""Controller and plant in one process: deterministic, and with the latency of the nodes."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from msddp_mpc.control.config import Config
from msddp_mpc.control.estimation.estimator import Estimator
from msddp_mpc.control.low_level.modes import LowLevel
from msddp_mpc.control.mpc.cycle import Mpc
from msddp_mpc.control.signals import TICK_S, BodyState, JointCommand, Mode, Policy
from msddp_mpc.errors import InputError
from msddp_mpc.robot import Robot
from msddp_mpc.sim.metrics import Report, evaluate, has_fallen
from msddp_mpc.sim.plant import Plant
from msddp_mpc.sim.scenario import Command, Scenario
from msddp_mpc.sim.trace import (
    BODY_WIDTH,
    Cycles,
    Motion,
    Rows,
    Trace,
    TruthLog,
    body_columns,
    body_row,
)

POLICY_LATENCY_TICKS = 2


@dataclass(frozen=True)
class Controller:
    """The three objects that the nodes would hold."""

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


class Simulation:
    """A scenario in progress. After `tick`, the attributes hold what that tick saw and did."""

    def __init__(
        self,
        scenario: Scenario,
        robot: Robot,
        config: Config,
        seed: int = 0,
        hooks: Hooks | None = None,
    ) -> None:
        self.scenario, self.robot, self.config, self.seed = scenario, robot, config, seed
        self.plant = Plant(robot, scenario.world, seed)
        low_level = LowLevel(robot, config, Mode.HOLDING)
        self.controller = Controller(Estimator(robot, config), Mpc(robot, config), low_level)
        self.ticks = 0
        self.velocity = (0.0, 0.0, 0.0)  # as asked for
        self.body: BodyState | None = None
        self.command = JointCommand(0.0, np.zeros(12), np.ones(4))
        self.cycle_s: float | None = None  # None in a tick without an MPC cycle
        self.policy: Policy | None = None  # what that cycle gave
        self.arrived: tuple[Policy, float] | None = None  # at the low-level law, with cycle time
        self.refusals: list[str] = []
        self._hooks = hooks or Hooks()
        self._commands = deque(scenario.commands)
        self._kicks = deque(scenario.kicks(seed))
        self._in_transit: deque[tuple[int, Policy, float]] = deque()
        self._delay_ticks = POLICY_LATENCY_TICKS + round(scenario.world.policy_delay / TICK_S)
        self._uses_sensors = config.estimator.source == "sensors"

    @property
    def finished(self) -> bool:
        """Whether the scenario's duration is over."""
        return self.ticks * TICK_S > self.scenario.duration - 1e-9

    def obey(self, command: Command) -> str | None:
        """Pass a command to the MPC. Returns the reason if it is refused."""
        mpc = self.controller.mpc
        velocity = command.velocity_after(self.velocity)
        try:
            if velocity != self.velocity:
                mpc.set_velocity(*velocity)
                self.velocity = velocity
            if command.gait is not None:
                mpc.set_gait(command.gait)
            if command.jump is not None:
                mpc.jump(command.jump)
        except InputError as error:
            return f"the command at {command.time:g} s was refused: {error}"
        return None

    def tick(self) -> None:
        """Sense and compute a command, while the plant moves under the previous one."""
        now = self.ticks * TICK_S + 1e-9
        while self._commands and self._commands[0].time <= now:
            if refusal := self.obey(self._commands.popleft()):
                self.refusals.append(refusal)
        while self._kicks and self._kicks[0].time <= now:
            self.plant.push(np.array(self._kicks.popleft().velocity))
        self._sense()
        self._plan()
        torques = self.command.torques
        self.command = self.controller.low_level.step(self.body, self.joints)
        self.plant.step(torques)
        self.ticks += 1

    def _sense(self) -> None:
        self.imu, self.joints = self.plant.sense()
        if self._uses_sensors:
            contacts = self.command.contacts if self.ticks else None
            body = self.controller.estimator.step(self.imu, self.joints, contacts)
        else:
            body = self.plant.truth()
        self.body = None if body is None else self._hooks.estimate(body)

    def _plan(self) -> None:
        mpc, low_level = self.controller.mpc, self.controller.low_level
        self.cycle_s = self.policy = self.arrived = None
        if self.body is not None and mpc.due(self.body.time):
            mpc.set_engaged(low_level.mode is Mode.ACTIVE)
            start = perf_counter()
            self.policy = mpc.step(self.body, self.joints)
            self.cycle_s = perf_counter() - start
            sent = None if self.policy is None else self._hooks.policy(self.policy)
            if sent is not None:
                self._in_transit.append((self.ticks + self._delay_ticks, sent, self.cycle_s))
        if self._in_transit and self._in_transit[0][0] <= self.ticks:
            self.arrived = self._in_transit.popleft()[1:]
            low_level.set_policy(self.arrived[0])


def check_commands(scenario: Scenario, robot: Robot, config: Config) -> None:
    """Refuse, before a run, the gaits and jumps that the MPC would refuse during it."""
    mpc = Mpc(robot, config)
    for command in scenario.commands:
        try:
            if command.gait is not None:
                mpc.set_gait(command.gait)
            if command.jump is not None:
                mpc.jump(command.jump)
        except InputError as error:
            raise InputError(f"the scenario's command at {command.time:g} s: {error}") from None


@dataclass(frozen=True)
class Result:
    """The verdict on a simulation, and its course."""

    report: Report
    trace: Trace


# Called after each tick, with the truth from before it. Returning False ends the run.
Observer = Callable[[Simulation, BodyState], bool | None]


def run(
    simulation: Simulation, observers: Iterable[Observer] = (), stop_at_fall: bool = False
) -> Result:
    """Tick to the end, and judge the run."""
    truth_log, estimates, commands, cycles = TruthLog(), Rows(BODY_WIDTH), Rows(16), Rows(4)
    robot, observers = simulation.robot, tuple(observers)
    going = True
    while going:
        truth_log.add(simulation.plant)
        simulation.tick()
        commands.add(simulation.command.torques, simulation.command.contacts)
        if simulation.body is not None:
            estimates.add(*body_row(simulation.body))
        if simulation.cycle_s is not None:
            policy = simulation.policy
            figures = (math.nan, math.nan) if policy is None else (policy.cost, policy.defect)
            cycles.add((simulation.joints.time, simulation.cycle_s), figures)
            if stop_at_fall and has_fallen(robot, truth_log.body.quaternion_xyzw, truth_log.height):
                going = False
        answers = [observe(simulation, truth_log.body) for observe in observers]
        going = going and not simulation.finished and False not in answers
    sent = commands.table()
    estimate = Motion(*body_columns(estimates.table()))
    trace = Trace(
        truth_log.truth(), estimate, sent[:, :12], sent[:, 12:], Cycles(*cycles.table().T)
    )
    report = evaluate(
        simulation.scenario,
        robot,
        simulation.config,
        trace.truth,
        trace.cycles.duration_s,
        failed_solves=int(np.isnan(trace.cycles.cost).sum()),
        seed=simulation.seed,
        refusals=simulation.refusals,
    )
    return Result(report, trace)


def simulate(
    scenario: Scenario,
    robot: Robot,
    config: Config,
    seed: int = 0,
    hooks: Hooks | None = None,
    stop_at_fall: bool = False,
) -> Result:
    """Run a scenario. The same arguments give the same result, but for the cycle times."""
    return run(Simulation(scenario, robot, config, seed, hooks), stop_at_fall=stop_at_fall)
