"""The controller, timed inside the simulation of a trot, between MuJoCo's steps."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msddp_mpc
from msddp_mpc.errors import SetupError
from msddp_mpc.quadruped.controller import Controller
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.signals import TICK_S
from msddp_mpc.robot import Robot, load_robot
from msddp_mpc.settings.sources import load_config
from msddp_mpc.sim.loop import Simulation, run
from msddp_mpc.sim.scenarios.scenario import Command, Scenario
from msddp_mpc.solver import RecedingSolver
from msddp_mpc.studies.bench.go2 import fddp_trot, our_go2
from msddp_mpc.studies.bench.lq import DenseLq
from msddp_mpc.studies.bench.timing import (
    Comparison,
    Contestant,
    repeated,
    take_turns,
    timed_method,
)

_CYCLES_PER_TURN = 50
_SIMULATED_S = 2.0
_MOST_CLIMBING_ROUNDS = 50  # then the stairs end
_FAST_TURN = Command(time=0.0, gait="trot", vx=1.0, yaw_rate=0.3)


def _trot(
    *sets: str, robot: Robot | None = None, command: Command = _FAST_TURN, **sections: Any
) -> Simulation:
    scenario = Scenario.model_validate({"duration": 3600, "commands": [command], **sections})
    robot = robot or load_robot()
    return Simulation(scenario, robot, load_config(sets=sets, robot=robot))


def _cycles(simulation: Simulation, after_tick: Callable[[], None] = lambda: None) -> Contestant:
    def turn() -> list[float]:
        seconds: list[float] = []
        while len(seconds) < _CYCLES_PER_TURN:
            simulation.tick()
            after_tick()
            if simulation.controller.cycle_s is not None:
                seconds.append(simulation.controller.cycle_s)
        return seconds

    turn()  # the robot gets going
    return turn


def trotting_solver(model: str) -> RecedingSolver:
    """The MPC's solver, with a plan of the trot in its buffers."""
    simulation = _trot(f"mpc.model={model}")
    _cycles(simulation)
    return simulation.controller.parts.mpc.planner.solver


def cycle(rounds: int) -> Iterator[Comparison]:
    """Time an MPC cycle of two iterations, from state in to policy out."""
    contestants = {"msddp_mpc": _cycles(_trot("solver.cost_tolerance=0"))}
    for nu in (12, 24):
        contestants[f"2 FDDP iterations, {nu} controls"] = repeated(DenseLq(24, nu, 50).fddp(2))
    yield Comparison("whole MPC cycle", take_turns(contestants, rounds))


def whole_body(rounds: int) -> Iterator[Comparison]:
    """Time a Go2's whole-body cycle, beside Crocoddyl's own trot over as long a horizon."""
    trot = _trot("solver.cost_tolerance=0", "mpc.model=whole_body", robot=our_go2())
    contestants = {"msddp_mpc": _cycles(trot), "2 FDDP iterations": repeated(fddp_trot(2))}
    yield Comparison("whole-body MPC cycle", take_turns(contestants, rounds))


def terrain(rounds: int) -> Iterator[Comparison]:
    """The cycle at 0.5 m/s without a map and with one, and the work that a cloud makes."""

    def walk(**sections: Any) -> Contestant:
        command = Command(time=0.0, gait="trot", vx=0.5)
        turn = _cycles(_trot("solver.cost_tolerance=0", command=command, **sections))
        turn()  # to the first stair
        return turn

    stairs = {"step_height": 0.12, "steps": 100}
    contestants = {
        "level, no map": walk(),
        "level, with a map": walk(depth_sensor={}),
        "stairs, with a map": walk(depth_sensor={}, world=stairs),
    }
    with timed_method(Controller, "see_ground") as clouds:
        seconds = take_turns(contestants, min(rounds, _MOST_CLIMBING_ROUNDS))
    yield Comparison("MPC cycle over terrain", seconds)
    yield Comparison("one cloud", {"see_ground": clouds})


def pace(rounds: int) -> Iterator[Comparison]:
    """The same cycle when ticks come in real time, as in the nodes, and its caches grow cold."""

    def spin() -> None:
        end = time.perf_counter() + TICK_S
        while time.perf_counter() < end:
            pass

    waits = {"no wait": lambda: None, "asleep": lambda: time.sleep(TICK_S), "spinning": spin}
    contestants = {name: _cycles(_trot(), wait) for name, wait in waits.items()}
    yield Comparison(
        "MPC cycle, by the wait between ticks", take_turns(contestants, -(-rounds // 4))
    )


def grid(rounds: int) -> Iterator[Comparison]:
    """What the graded grid and single precision each gain."""
    for model in ("hkd", "whole_body"):
        contestants = {
            f"{grid}, {precision}": _cycles(
                _trot(f"mpc.model={model}", f"mpc.grid={grid}", f"solver.precision={precision}")
            )
            for grid in ("graded", "uniform")
            for precision in ("single", "double")
        }
        yield Comparison(f"{model} cycle", take_turns(contestants, rounds))


def order(rounds: int) -> Iterator[Comparison]:
    """The solver's share of the cycle, for each order."""

    def solves(order: int) -> Contestant:
        cycles = _cycles(_trot("solver.cost_tolerance=0", f"solver.order={order}"))

        def turn() -> list[float]:
            with timed_method(RecedingSolver, "solve") as seconds:
                cycles()
            return seconds

        return turn

    seconds = take_turns({"first order": solves(1), "second order": solves(2)}, rounds)
    yield Comparison("two iterations of the MPC", seconds)


def ticks(rounds: int) -> Iterator[Comparison]:
    """The 500 Hz loops, and a whole simulation."""
    turn = _cycles(_trot())
    with timed_method(LowLevel, "step") as low_level, timed_method(Estimator, "step") as estimator:
        take_turns({"trot": turn}, rounds)
    yield Comparison("one tick", {"low-level law": low_level, "estimator": estimator})

    def simulate() -> list[float]:
        simulation = _trot(duration=_SIMULATED_S)
        return repeated(lambda: run(simulation))()

    name = f"{_SIMULATED_S:g} s of trot"
    seconds = take_turns({name: simulate}, -(-rounds // 4))
    factor = _SIMULATED_S / statistics.median(seconds[name])
    yield Comparison("sim", seconds, {name: f"{factor:.1f} times real time"})


def start(rounds: int) -> Iterator[Comparison]:
    """A new process that simulates a tenth of a second, with an empty cache and then again."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder) / "stand.yaml"
        scenario.write_text("duration: 0.1\n")
        command = [sys.executable, "-m", "msddp_mpc.cli", "sim", str(scenario)]
        environment = os.environ | {"MSDDP_MPC_CACHE": str(Path(folder) / "cache")}
        root = Path(msddp_mpc.__file__).parents[1]

        def simulate() -> None:
            done = subprocess.run(
                command, env=environment, cwd=root, capture_output=True, text=True
            )
            if done.returncode:
                raise SetupError(f"msddp-mpc sim failed: {done.stderr.strip()}")

        turn = repeated(simulate)
        first = turn()
        later = take_turns({"later starts": turn}, -(-rounds // 7))
    yield Comparison("start of sim", later | {"first start": first})
