"""A long simulation of random commands, gait changes and pushes, which keeps no trace."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from msddp_mpc.quadruped.dynamics.scaling import Scale
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.sim.loop import Simulation
from msddp_mpc.sim.measures.metrics import has_fallen
from msddp_mpc.sim.scenarios.scenario import Command, Push, Scenario

WARM_UP_S = 60.0
MAX_GROWTH_MB = 5.0

_HOLD_S = (2.0, 5.0)
_TROT_S = 3.0  # long enough to slow down to the next gait's speed
_CHECK_TICKS = 25


@dataclass(frozen=True)
class Limits:
    """The largest commands for a gait, for a robot of Mini Cheetah's size (m/s and rad/s)."""

    backward: float
    forward: float
    sideways: float
    turning: float
    push: float


LIMITS = {
    "trot": Limits(0.5, 2.0, 0.5, 2.0, 1.0),
    "stand": Limits(0.0, 0.0, 0.0, 0.0, 0.3),
    "flying_trot": Limits(0.3, 1.5, 0.3, 1.0, 0.4),
    "bound": Limits(0.0, 1.5, 0.1, 0.5, 0.4),
    "pace": Limits(0.2, 0.8, 0.1, 0.5, 0.2),
    "pronk": Limits(0.2, 0.8, 0.1, 0.5, 0.2),
}


@dataclass(frozen=True)
class SoakReport:
    """The outcome of a soak. Growth of resident memory is None if it ends within the warm-up."""

    duration_s: float
    fell_at: float | None
    failed_solves: int
    memory_mb: float
    memory_growth_mb: float | None

    @property
    def success(self) -> bool:
        """Whether the robot stayed up and memory did not grow."""
        return self.fell_at is None and (self.memory_growth_mb or 0.0) < MAX_GROWTH_MB


def random_scenario(robot: Robot, duration_s: float, seed: int) -> Scenario:
    """Draw a scenario that alternates the trot with other gaits, with a push in about half."""
    random, scale = np.random.default_rng([seed, 2]), Scale.of(robot)
    commands, pushes, time = [], [], 0.0
    while time < duration_s:
        gait = list(LIMITS)[random.integers(len(LIMITS))]
        for name, limits, hold_s in (
            ("trot", LIMITS["trot"], random.uniform(*_HOLD_S)),
            ("trot", LIMITS[gait], _TROT_S),
            (gait, LIMITS[gait], random.uniform(*_HOLD_S)),
        ):
            if time < duration_s:
                commands.append(_command(time, name, limits, scale, random))
            push_time = round(time + random.uniform(0.5, hold_s - 1.0), 3)
            if random.random() < 0.5 and push_time < duration_s:
                speed = round(random.uniform(0, limits.push) * scale.speed, 3)
                pushes.append(Push(time=push_time, speed=speed, direction="any"))
            time = round(time + hold_s, 3)
    return Scenario(duration=duration_s, commands=tuple(commands), pushes=tuple(pushes))


def _command(
    time: float, gait: str, limits: Limits, scale: Scale, random: np.random.Generator
) -> Command:
    """Draw a velocity command within the ellipsoid whose axes are the gait's limits."""
    direction = random.normal(size=3)
    x, y, turn = (direction / np.linalg.norm(direction) * random.random() ** (1 / 3)).tolist()
    return Command(
        time=time,
        gait=gait,
        vx=round(x * (limits.forward if x > 0 else limits.backward) * scale.speed, 3),
        vy=round(y * limits.sideways * scale.speed, 3),
        yaw_rate=round(turn * limits.turning / scale.time, 3),
    )


def soak(
    scenario: Scenario, robot: Robot, config: Config, seed: int, progress: Callable[[float], None]
) -> SoakReport:
    """Run until the end or a fall. `progress` gets the simulated time."""
    simulation = Simulation(scenario, robot, config, seed)
    plant, controller = simulation.plant, simulation.controller
    failed_solves, fell_at, warm_mb, peak_mb = 0, None, None, 0.0
    while fell_at is None and not simulation.finished:
        simulation.tick()
        failed_solves += controller.cycle_s is not None and controller.policy is None
        if simulation.ticks % _CHECK_TICKS == 0:
            body = plant.truth()
            x, y, z = body.position_world
            if has_fallen(robot, body.quaternion_xyzw, z - plant.ground_height(x, y)):
                fell_at = body.time
        if simulation.ticks % round(1 / TICK_S) == 0:
            progress(plant.time)
            peak_mb = max(peak_mb, _resident_mb())
            if math.isclose(plant.time, WARM_UP_S):
                warm_mb = peak_mb = _resident_mb()
    growth_mb = None if warm_mb is None else peak_mb - warm_mb
    return SoakReport(plant.time, fell_at, failed_solves, _resident_mb(), growth_mb)


def _resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
