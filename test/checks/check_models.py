"""Counts the successes of the whole-body MPC, and sets it beside HKD and beside single shooting.

It takes about a quarter of an hour on two cores.

    ./dev exec python test/checks/check_models.py [required] [models] [shooting]
"""

import argparse
import logging
import sys
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

import foreign

from msddp_mpc.sim.loop import run

WHOLE = {"mpc.model": "whole_body"}
PUSH = str(Path(__file__).parents[2] / "docs" / "envelope" / "push.yaml")
FAST = {"command.max_forward_m_s": 4.5}


def pushed(task, speed):
    (push,) = foreign.scenario(task).pushes
    return {"pushes": [push.model_dump() | {"speed": speed}]}


def late(latency_s):
    return {"hardware": {"latency": latency_s}}


# Each trial is a name, a plant, a task, and sections of the scenario.
REQUIRED = [
    (name, plant, task, sections)
    for plant in ("ours", "gym go2")
    for name, task, sections in (
        ("trot 2 m/s", "trot 2", {}),
        ("push 1 m/s", PUSH, pushed(PUSH, 1.0)),
        ("run_jump", "run_jump", {}),
    )
]
REQUIRED += [("barrel roll", "ours", "barrel_roll", {})]
ROLLS = [("barrel roll", plant, "barrel_roll", {}) for plant in ("pybullet cheetah", "pybullet a1")]
COMPARED = [
    *((f"kick {v} m/s", "ours", "run_jump", pushed("run_jump", v)) for v in (1.5, 2.0)),
    *((f"push {v} m/s", "ours", PUSH, pushed(PUSH, v)) for v in (2.0, 3.0)),
    ("trot 4.5 m/s", "ours", "trot 4.5", {}),
    ("trot 2 m/s", "heavy feet", "trot 2", {}),
    ("run_jump", "heavy feet", "run_jump", {}),
    *((f"latency {1e3 * s:g} ms", "ours", "trot 1", late(s)) for s in (0.02, 0.03)),
    ("flawed run_jump", "gym go2", "run_jump", foreign.FLAWED),
]
KICKS = [(f"kick {v} m/s", "ours", "run_jump", pushed("run_jump", v)) for v in (0.4, 1.0, 1.5)]
# Trials, the changes to try each with, and the share that must pass.
PARTS = {
    "required": (REQUIRED + ROLLS, {"whole_body": WHOLE}, 0.9),
    "models": (COMPARED, {"hkd": FAST, "whole_body": WHOLE | FAST}, 0),
    "shooting": (KICKS, {name: WHOLE | {"variant": name} for name in ("ms_ilqr", "ss_ilqr")}, 0),
}


def attempt(plant, task, seed, changes, sections):
    report = run(foreign.simulation(plant, task, seed, changes, **sections), (), True).report
    return report.success, report.fell, report.failed_solves


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=20)
    args, passes = parser.parse_args(), True
    logging.disable(logging.WARNING)
    with Pool() as pool:
        for trials, contestants, needed in (PARTS[part] for part in args.parts or PARTS):
            for name, plant, task, sections in trials:
                for label, changes in contestants.items():
                    runs = [(plant, task, seed, changes, sections) for seed in range(args.runs)]
                    good, falls, failed = map(
                        sum, zip(*pool.starmap(attempt, runs, 1), strict=True)
                    )
                    passes &= good >= needed * args.runs
                    counts = f"{good}/{args.runs}; {falls} falls, {failed} failed solves"
                    print(f"{name}, {plant}, {label}: {counts}", flush=True)
    return 0 if passes else 1


if __name__ == "__main__":
    raise SystemExit(main())
