"""Counts the arms' reached targets, the quadrotor's recoveries and the acrobot's swing-ups.

./dev exec python test/checks/check_tasks.py [--arms panda ur5 iiwa z1 xarm7] [--seed 100]
"""

import argparse
import logging
import sys
from itertools import product
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

from arms import Bench
from flyers import swing_acrobot, throw_quadrotor

RUNS = 20
FLAWS = ({}, {"payload_kg": 1}, {"payload_kg": 1, "armature": 0.1, "noise": 0.01, "delay": 2})


def reach(name, flaws, seed):
    bench = Bench(name, seed=seed, **flaws)
    errors = [bench.reach(bench.pose(bench.draw())[0]) for _ in range(RUNS)]
    text = f"{name} {flaws}: worst {1e3 * max(errors):.2f} mm; limits passed by {bench.worst:.1%}"
    return max(errors) < 0.005 and bench.worst <= 0.01, text


def recovers(seed):
    distance_m, tilt_rad, _ = throw_quadrotor(seed)
    return distance_m < 0.15 and tilt_rad < 0.05


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arms", nargs="*", default=["panda", "ur5", "iiwa"])
    parser.add_argument("--seed", type=int, default=100)
    logging.disable(logging.WARNING)
    args = parser.parse_args()
    with Pool(2) as pool:
        results = pool.starmap(reach, product(args.arms, FLAWS, [args.seed]))
        seeds = range(args.seed, args.seed + RUNS)
        counts = {
            "the quadrotor recovers": sum(pool.map(recovers, seeds)),
            "the acrobot balances": sum(angle < 0.1 for angle in pool.map(swing_acrobot, seeds)),
        }
    results += [(count >= 18, f"{name} in {count} of {RUNS}") for name, count in counts.items()]
    print(*(text for _, text in results), sep="\n")
    return not all(holds for holds, _ in results)


if __name__ == "__main__":
    sys.exit(main())
