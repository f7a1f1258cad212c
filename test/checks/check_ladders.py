"""Counts the passes of a blind robot in hard trials: pushes, ice, rough ground, stairs and more.

./dev exec python test/checks/check_ladders.py [TRIAL[=LEVEL] ...] [--plant "gym aliengo"]
"""

import argparse
import logging
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

import ladders


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", help=", ".join(ladders.TRIALS))
    parser.add_argument("--plant", default="gym go2")
    parser.add_argument("--model", default="hkd")
    parser.add_argument("--runs", type=int, default=10)
    logging.disable(logging.WARNING)
    args, worst = parser.parse_args(), 1.0
    with Pool() as pool:
        for name, _, text in (each.partition("=") for each in args.trials or ladders.TRIALS):
            level, changes = float(text or ladders.TRIALS[name][1]), {"mpc.model": args.model}
            runs = [(name, level, args.plant, seed, changes) for seed in range(args.runs)]
            outcomes, alarms = zip(*pool.starmap(ladders.attempt, runs, 1), strict=True)
            worst = min(worst, outcomes.count("passed") / args.runs)
            print(f"{name} {level:g}:", dict(Counter(outcomes)), *set().union(*alarms), flush=True)
    return 0 if worst >= 0.8 else 1


if __name__ == "__main__":
    raise SystemExit(main())
