"""Controller and plant in one process: deterministic, and with the latency of the nodes."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from msddp_mpc.errors import InputError
from msddp_mpc.quadruped.controller import build_parts
from msddp_mpc.quadruped.reference.knot import user_terms
from msddp_mpc.quadruped.signals import TICK_S, BodyState, JointCommand, Mode
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.controller import Hooks, SimulatedController
from msddp_mpc.sim.measures.metrics import Report, evaluate, has_fallen, must_be_upright
from msddp_mpc.sim.measures.trace import (
    BODY_WIDTH,
    Cycles,
    Motion,
    Rows,
    Trace,
    TruthLog,
    body_columns,
    body_row,
)
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.scenario import Command, Scenario
from msddp_mpc.sim.sensors.depth import RangeFinder


class Simulation:
    """A scenario in progress. After `tick`, the attributes hold what that tick saw and did."""

    def __init__(
        self,
        scenario: Scenario,
        robot: Robot,
        config: Config,
        seed: int = 0,
        hooks: Hooks | None = None,
        plant_file: str | None = None,
    ) -> None:
        self.scenario, self.robot, self.config, self.seed = scenario, robot, config, seed
        world = scenario.world
        self.plant = Plant(robot, world, seed, scenario.start, scenario.hardware, plant_file)
        self.camera, self.lidar = (
            RangeFinder(self.plant, each, seed) if each else None
            for each in (scenario.depth_sensor, scenario.lidar)
        )
        mode = Mode.HOLDING if scenario.start == "standing" else Mode.PASSIVE
        self.controller = SimulatedController(
            robot, config, world.policy_delay, hooks or Hooks(), mode
        )
        for finder in filter(None, (self.camera, self.lidar)):
            self.controller.add_frame(finder.frame, finder.pose)
        self.ticks = 0
        self._held: dict[str, Any] = {}
        self.command = JointCommand(0.0, np.zeros(12), np.ones(4))
        self.answered = False  # not in a tick whose sample was lost
        self.refusals: list[str] = []
        self._commands = deque(scenario.commands)
        self._kicks = deque(scenario.kicks(seed))

    @property
    def finished(self) -> bool:
        """Whether the scenario's duration is over."""
        return self.ticks * TICK_S > self.scenario.duration - 1e-9

    @property
    def velocity(self) -> tuple[float, ...]:
        """The last (vx, vy, yaw_rate) that was asked for."""
        return tuple(self._held.get("set_velocity", (0.0, 0.0, 0.0)))

    def obey(self, command: Command) -> str | None:
        """Pass a command to the controller. Returns the reason if it is refused."""
        try:
            for each, values in command.calls(self._held):
                getattr(self.controller, each.name)(*values)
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
        controller, acting = self.controller, self.command
        controller.forget_step()
        if self.config.estimator.source == "odom":
            controller.odom = self.plant.odom()
        self.answered = not self.plant.sample_lost
        if self.answered:
            imu, joints = self.imu, self.joints = self.plant.sense()
            sensed = (imu.quaternion_xyzw, imu.angular_velocity_body, imu.acceleration_body)
            self.command = controller.step(
                joints.time, *sensed, joints.positions, joints.velocities
            )
            for finder in filter(None, (self.camera, self.lidar)):
                if (points := finder.look()) is not None:
                    controller.see_ground(points, finder.stamp, finder.frame)
        self.plant.step(acting)
        self.ticks += 1


def check_commands(scenario: Scenario, robot: Robot, config: Config) -> None:
    """Refuse, before a run, the terms and commands that the MPC would refuse during it."""
    mpc, _, _ = build_parts(robot, config, Mode.PASSIVE, user_terms(config.mpc.terms))
    for command in scenario.commands:
        try:
            for each, values in command.calls({}):
                if each.check:
                    each.check(mpc, *values)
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
        if simulation.controller.body is not None:
            estimates.add(*body_row(simulation.controller.body))
        if simulation.controller.cycle_s is not None:
            policy = simulation.controller.policy
            figures = (math.nan, math.nan) if policy is None else (policy.cost, policy.defect)
            cycles.add((simulation.joints.time, simulation.controller.cycle_s), figures)
            if stop_at_fall and has_fallen(robot, truth_log.body.quaternion_xyzw, truth_log.height):
                going = not must_be_upright(simulation.scenario, truth_log.body.time)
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
    scenario: Scenario, robot: Robot, config: Config, seed: int = 0, hooks: Hooks | None = None
) -> Result:
    """Run a scenario. The same arguments give the same result, but for the cycle times."""
    return run(Simulation(scenario, robot, config, seed, hooks))
