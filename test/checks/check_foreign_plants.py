"""Counts the successes on plants that we did not write. It takes about ten minutes on two cores.

    ./dev exec python test/checks/check_foreign_plants.py [--unitree PATH/TO/go2.xml]

Unitree's own Go2 is unitree_robots/go2/go2.xml in github.com/unitreerobotics/unitree_mujoco.
"""

import argparse
import logging
import sys
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

import foreign

from msddp_mpc.sim.loop import run

PYPI = ["gym go2", "gym cheetah", "pybullet cheetah", "pybullet cheetah, our urdf", "pybullet a1"]
BEYOND = "jumped at"  # run_jump also asks for 1.8 m/s at take-off, which is shown but not counted


def cases(unitree):
    for plant in [*unitree, *PYPI]:
        for task in ("trot 3", "bound 2", "run_jump"):
            yield "as it is", plant, task, {}, {}
    for plant in [*unitree, "gym go2"]:
        for name, changes in (("flawed", {}), ("flawed, motor loop", foreign.MOTOR_LOOP)):
            for task in ("trot 2", "bound 2", "run_jump"):
                yield name, plant, task, changes, foreign.FLAWED
    late_odom = {"hardware": {"odom_rate_hz": 30, "odom_delay": 0.03}}
    for plant in ("ours", "gym go2"):
        yield "15 ms", plant, "trot 1", {}, {"hardware": {"latency": 0.015}}
        yield "25 ms", plant, "trot 1", foreign.MOTOR_LOOP, {"hardware": {"latency": 0.025}}
        yield "late odom", plant, "trot 1", {"estimator.source": "odom"}, late_odom
    for plant in ("soft go2", "heavy feet"):
        yield "as it is", plant, "trot 1", {}, {}


def trial(plant, task, seed, changes, sections):
    simulation, alarms = foreign.simulation(plant, task, seed, changes, **sections), set()

    def listen(running, _):
        if running.ticks % 10 == 0:
            alarms.update(foreign.alarms(running))

    return [*run(simulation, [listen], stop_at_fall=True).report.failures, *alarms]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unitree", nargs=1, default=[])
    parser.add_argument("--runs", type=int, default=20)
    logging.disable(logging.WARNING)
    args, worst = parser.parse_args(), 1.0
    with Pool() as pool:
        for name, plant, task, *rest in cases(args.unitree):
            failures = pool.starmap(trial, [(plant, task, s, *rest) for s in range(args.runs)], 1)
            passes = sum(all(text.startswith(BEYOND) for text in each) for each in failures)
            worst = min(worst, passes / args.runs)
            reasons = {seed: each for seed, each in enumerate(failures) if each}
            print(f"{plant}, {name}, {task}: {passes}/{args.runs}", reasons, flush=True)
    return 0 if worst >= 0.9 else 1


if __name__ == "__main__":
    raise SystemExit(main())
