"""Counts the successes on stairs and other courses, in poses, and in getting up.

It takes about half an hour on two cores.

    ./dev exec python test/checks/check_terrain.py [--only TEXT] [--scale 1.25] [--plants ...]

A plant is one of ours, or the MJCF file of another Go2.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

import courses
import foreign
import urdfs

from msddp_mpc.sim.loop import run

SIZES = ("step_height", "gap", "roughness")


def walk(name, scale, plant, seed, changes):
    """Whether it passed, and for how many seconds more than its feet touched."""
    world, *rest = courses.COURSES[name]
    world = {key: value * scale if key in SIZES else value for key, value in world.items()}
    scenario = courses.course(world, *rest, seed)
    result = run(courses.simulation(plant, scenario, seed, changes), stop_at_fall=True)
    return result.report.success, result.trace.truth.body_touches.mean() * result.report.duration_s


def climb(rise_m, plant, seed, changes):
    """The figure is the error of the estimated height, in percent of the climb."""
    passed, error = courses.climbs(plant, rise_m, seed, changes)
    return passed, 100 * error


def see(sensor, rise_m, plant, seed, changes):
    scenario = courses.seen_by(sensor, rise_m, seed)
    return run(
        courses.simulation(plant, scenario, seed, changes), stop_at_fall=True
    ).report.success, 0


def see_over_ros(sensor, rise_m, plant, seed, changes):
    """The same, with the points sent over DDS. The figure is the real-time factor."""
    file = foreign.robot_and_file(plant)[1]
    options = ["--plant", file] if file else []
    options += ["--robot", "mini_cheetah" if "cheetah" in plant else urdfs.public("go2")]
    options += [f"--set={key}={value}" for key, value in changes.items()]
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as scenario:
        scenario.write(courses.seen_by(sensor, rise_m, seed).model_dump_json(exclude_unset=True))
        scenario.flush()
        command = ["run", scenario.name, "--json", f"--seed={seed}"]
        ran = subprocess.run(
            [sys.executable, "-m", "msddp_mpc.cli", *command, *options], capture_output=True
        )
    assert ran.stdout, ran.stderr.decode()
    return ran.returncode == 0, json.loads(ran.stdout)["real_time_factor"]


def pose(vx, plant, seed, changes):
    """Each seed takes the next pose. The figure is the worse error, as a share of its limit."""
    asked = courses.POSES[seed % len(courses.POSES)]
    angle, height, failures = courses.pose_errors(plant, asked, vx, seed, changes)
    worst = max(angle / 0.03, height / 0.01)
    return worst <= 1 and not failures, worst


def get_up(start, plant, seed, changes):
    seconds = courses.seconds_to_stand(courses.fallen(plant, start, seed, changes))
    return seconds <= 6, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="the trials with this in the name")
    parser.add_argument("--scale", type=float, default=1.0, help="of heights and gaps")
    parser.add_argument("--plants", nargs="+", default=courses.PLANTS)
    parser.add_argument("--model", default="hkd", choices=("hkd", "whole_body"))
    parser.add_argument("--ros", action="store_true", help="run the sensors' trials over DDS")
    parser.add_argument("--runs", type=int, default=20)
    args, worst = parser.parse_args(), 1.0
    logging.disable(logging.WARNING)
    trials = {name: partial(walk, name, args.scale) for name in courses.COURSES}
    trials |= {f"flights of {m} m": partial(climb, m) for m in (0.17, -0.17, 0.18, -0.18)}
    for sensor in courses.SENSORS:
        sees = partial(see_over_ros if args.ros else see, sensor)
        trials |= {f"{sensor}, {m} m": partial(sees, m) for m in (0.15, -0.15, -0.6)}
    trials |= {f"poses at {vx} m/s": partial(pose, vx) for vx in (0, courses.SPEED_M_S)}
    trials |= {f"from {s}": partial(get_up, s) for s in ("left_side", "right_side", "back")}
    with Pool() as pool:
        for name, trial in trials.items():
            for plant in args.plants if any(text in name for text in args.only) else ():
                runs = [(plant, seed, {"mpc.model": args.model}) for seed in range(args.runs)]
                results = pool.starmap(trial, runs, 1)
                failed = [seed for seed, (passed, _) in enumerate(results) if not passed]
                figures = sorted(figure for passed, figure in results if passed) or [0]
                worst = min(worst, 1 - len(failed) / args.runs)
                spread = f"median {figures[len(figures) // 2]:.2f}, most {figures[-1]:.2f}"
                count = f"{args.runs - len(failed)}/{args.runs}"
                print(f"{name}, {plant}: {count}; {spread}", *failed, flush=True)
    return 0 if worst >= 0.9 else 1


if __name__ == "__main__":
    raise SystemExit(main())
