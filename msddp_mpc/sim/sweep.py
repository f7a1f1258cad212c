"""Seeded Monte Carlo: varied setups, run on several cores."""

import math
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from msddp_mpc import files
from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_changes
from msddp_mpc.sim.loop import Simulation, check_commands, run
from msddp_mpc.sim.measures.metrics import Report
from msddp_mpc.sim.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Setup:
    """All that a simulation depends on, but for the seed."""

    scenario: Scenario
    robot: Robot
    config: Config
    plant_file: str | None = None

    def simulation(self, seed: int) -> Simulation:
        return Simulation(self.scenario, self.robot, self.config, seed, plant_file=self.plant_file)

    def varied(self, values: Mapping[str, Any]) -> "Setup":
        """A copy with changed `variant`, parameters or scenario paths like `pushes.0.speed`."""
        source = ", ".join(f"{key}={value}" for key, value in values.items())
        data = self.scenario.model_dump(mode="json", exclude_none=True)
        changes = {}
        for key, value in values.items():
            if key.partition(".")[0] in Scenario.model_fields:
                _assign(data, key.split("."), value, key)
            elif key.partition(".")[0] in ("variant", *Config.model_fields):
                changes[key] = value
            else:
                known = ["variant", *Scenario.model_fields, *Config.model_fields]
                hint = files.suggest(key.partition(".")[0], known)
                raise InputError(f"{key}: no such part of a scenario or the parameters; {hint}")
        scenario = files.validate(Scenario, data, source)
        config = with_changes(self.config, changes, source)
        check_commands(scenario, self.robot, config)
        return Setup(scenario, self.robot, config, self.plant_file)


def _assign(node: Any, path: list[str], value: Any, key: str) -> None:
    """Set a value by its path. In a list, a name sets every entry where it is set and not 0."""
    name, *rest = path
    if not isinstance(node, list | dict):
        raise InputError(f"{key}: {node!r} has no part {name!r}")
    if isinstance(node, list) and not name.isdecimal():
        entries = [entry for entry in node if isinstance(entry, dict) and entry.get(name)]
        if not entries:
            raise InputError(f"{key}: no entry of the scenario sets {name!r}")
        for entry in entries:
            _assign(entry, path, value, key)
        return
    place: Any = int(name) if isinstance(node, list) else name
    if isinstance(node, list) and place >= len(node):
        raise InputError(f"{key}: there are {len(node)} entries, counted from 0")
    if rest:
        inner = node[place] if isinstance(node, list) else node.setdefault(place, {})
        _assign(inner, rest, value, key)
    else:
        node[place] = value


_robots: dict[str, Robot] = {}


def _trial(setup: Setup, seed: int) -> Report:
    # A worker gets a new copy with each trial, and the controller traces its model for each copy.
    robot = _robots.setdefault(setup.robot.urdf, setup.robot)
    return run(replace(setup, robot=robot).simulation(seed), stop_at_fall=True).report


def _start_worker() -> None:
    """Make a worker die silently on Ctrl-C, and with its parent."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])

    def outlive_nobody() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=outlive_nobody, daemon=True).start()


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Block Ctrl-C, so that a worker started here is not interrupted in its imports."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Runner:
    """Runs trials in `jobs` processes. The results do not depend on how many."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._pool: ProcessPoolExecutor | None = None
        if jobs > 1:
            self._pool = ProcessPoolExecutor(
                jobs, multiprocessing.get_context("spawn"), _start_worker
            )

    def reports(self, trials: Iterable[tuple[Setup, int]]) -> Generator[Report, None, None]:
        """Run the trials, each a setup and a seed, in order. Close it to skip the rest."""
        if self._pool is None:
            yield from (_trial(*trial) for trial in trials)
            return
        running: deque[Future[Report]] = deque()
        try:
            for trial in trials:
                with _ctrl_c_held_back():
                    running.append(self._pool.submit(_trial, *trial))
                if len(running) > 3 * self._jobs:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        except BrokenExecutor:
            raise SetupError("a worker process died; run with --jobs 1 to see why") from None
        finally:
            for future in running:
                future.cancel()

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def wilson_interval(successes: int, runs: int) -> tuple[float, float]:
    """The 95% confidence interval of a success rate."""
    z2 = 1.959964**2
    middle = (successes + z2 / 2) / (runs + z2)
    half = math.sqrt(z2 * (successes * (runs - successes) / runs + z2 / 4)) / (runs + z2)
    return max(0.0, middle - half), min(1.0, middle + half)
