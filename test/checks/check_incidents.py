"""Counts how often the robot does what is right when something goes wrong.

./dev exec python test/checks/check_incidents.py [CASE ...] [--runs 20] [--model whole_body]
"""

import argparse
import logging
import sys
import traceback
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

import incidents

PLANTS = ("gym go2", "gym cheetah", "gym aliengo")


def trial(name, plant, seed, model):
    """What went wrong, or nothing."""
    try:
        incidents.CASES[name](incidents.Ride(plant, seed, {"mpc.model": model}))
    except AssertionError as error:
        return str(error) or traceback.extract_tb(error.__traceback__)[-1].line
    return ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(incidents.CASES))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--model", default="hkd")
    logging.disable(logging.WARNING)
    args, worst = parser.parse_args(), 1.0
    with Pool() as pool:
        for name in args.cases or incidents.CASES:
            for plant in PLANTS:
                trials = [(name, plant, seed, args.model) for seed in range(args.runs)]
                faults = {k: text for k, text in enumerate(pool.starmap(trial, trials, 1)) if text}
                worst = min(worst, 1 - len(faults) / args.runs)
                print(f"{name}, {plant}: {args.runs - len(faults)}/{args.runs}", faults, flush=True)
    return 0 if worst >= 0.95 else 1


if __name__ == "__main__":
    raise SystemExit(main())
