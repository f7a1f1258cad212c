"""Latency, CPU time and missed ticks of `msddp-mpc run`. Run it on an idle computer.

    ./dev exec python test/checks/check_latency.py [--beside OTHER/CHECKOUT] [--runs 20]

CPU time is that of everything but the simulator, in seconds for each second of trotting.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parents[2]
OPTIONS = ("", "--no-wait", "--separate-processes")
TROT = "{duration: 12, commands: [{time: 0, gait: trot, vx: 1}]}"


def start(checkout, *arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "msddp_mpc.cli", "run", *arguments, "--json"],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def cpu_s(parent):
    times = {}
    for pid in Path(f"/proc/{parent}/task/{parent}/children").read_text().split():
        threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
        name = Path(f"/proc/{pid}/comm").read_text().strip()
        times[name] = sum(int(path.read_text().split()[0]) for path in threads) / 1e9
    return times


def steal_s():
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def trot(checkout, scenario, *options):
    process = start(checkout, scenario, *options)
    time.sleep(5)
    before = cpu_s(process.pid)
    time.sleep(6)
    used = {name: total - before[name] for name, total in cpu_s(process.pid).items()}
    report = json.loads(process.communicate()[0])
    shares = {name: each / 6 / report["real_time_factor"] for name, each in used.items()}
    if shares.pop("mujoco_bridge", None) is None:
        shares["onboard"] -= report["simulator_cpu_s"] / report["duration_s"]
    return report["sensor_to_command_ms"] | {"cpu": sum(shares.values())} | shares


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="another checkout, to take turns with")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--runs", type=int, default=20, help="of run_jump with --no-wait")
    args = parser.parse_args()
    ways = {name or "default": [HERE, *name.split()] for name in OPTIONS}
    if args.beside:
        ways["the other checkout"] = [args.beside.absolute()]
    with tempfile.TemporaryDirectory() as folder:
        (scenario := Path(folder, "trot.yaml")).write_text(TROT)
        (brief := Path(folder, "brief.yaml")).write_text("duration: 0.1")
        for checkout, *_ in ways.values():
            start(checkout, brief).communicate()  # compiles
        rounds = [
            {
                name: trot(checkout, scenario, *options)
                for name, (checkout, *options) in ways.items()
            }
            for _ in range(args.rounds)
        ]
    for name, keys in rounds[0].items() if rounds else ():
        print(name, {k: round(statistics.median(r[name][k] for r in rounds), 3) for k in keys})
    stolen_s, began = steal_s(), time.monotonic()
    reports = [
        json.loads(start(HERE, "run_jump", "--no-wait", "--seed", str(seed)).communicate()[0])
        for seed in range(args.runs)
    ]
    if not reports:
        return 0
    successes = sum(report["success"] for report in reports)
    missed = sum(r["missed_ticks"] for r in reports) / sum(500 * r["duration_s"] for r in reports)
    slowest = min(report["real_time_factor"] for report in reports)
    print(f"--no-wait: {successes}/{args.runs} succeed, and {missed:.2%} of the ticks are missed")
    print(f"the slowest ran at {slowest:.3f} of real time")
    print(f"the host took {(steal_s() - stolen_s) / (time.monotonic() - began):.1%} of a core away")
    return 0 if successes >= 0.9 * args.runs and missed < 0.01 else 1


if __name__ == "__main__":
    sys.exit(main())
