"""Counts falls and false alarms: under random valid commands, and in a jump on public plants.

./dev exec python test/checks/check_commands.py [--sequences 200] [--jumps 5] [--model whole_body]
"""

import argparse
import logging
import sys
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

import foreign
import sequences


def report(name, results):
    falls = {seed: text for seed, text in enumerate(results) if text}
    print(f"{name}: {len(results) - len(falls)}/{len(results)} pass", falls, flush=True)
    return len(falls)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sequences", type=int, default=200)
    parser.add_argument("--jumps", type=int, default=5)
    parser.add_argument("--model", default="hkd")
    logging.disable(logging.WARNING)
    args, falls = parser.parse_args(), 0
    changes = {"mpc.model": args.model}
    with Pool() as pool:
        for plant in foreign.PUBLIC if args.jumps else ():
            trials = [(plant, seed, changes) for seed in range(args.jumps)]
            falls += report(f"run_jump, {plant}", pool.starmap(sequences.jump, trials, 1))
        trials = [(seed, changes) for seed in range(args.sequences)]
        falls += report("sequences", pool.starmap(sequences.follow, trials, 1))
    return 1 if falls else 0


if __name__ == "__main__":
    raise SystemExit(main())
