"""A long `msddp-mpc run` holds its rates. Run it on an idle computer.

./dev exec python test/checks/check_real_time.py --minutes 10 --rate-hz 50
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

COMMANDS = [
    {"gait": "trot", "vx": 1.0, "vy": 0.0, "yaw_rate": 0.0},
    {"vx": 0.5, "yaw_rate": 1.0},
    {"gait": "bound", "vx": 1.0, "yaw_rate": 0.0},
    {"gait": "trot", "vx": 0.0, "vy": 0.3},
    {"gait": "stand", "vy": 0.0},
]
COMMAND_S = 6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--rate-hz", type=float, default=50.0, help="of the MPC")
    args = parser.parse_args()
    duration_s = 60 * args.minutes
    timed = zip(range(0, int(duration_s), COMMAND_S), itertools.cycle(COMMANDS))
    scenario = {"duration": duration_s, "commands": [{"time": t, **keys} for t, keys in timed]}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.yaml")
        path.write_text(json.dumps(scenario))
        command = ["run", str(path), "--json", "--set", f"mpc.rate_hz={args.rate_hz}"]
        run = subprocess.run(
            [sys.executable, "-m", "msddp_mpc.cli", *command], stdout=subprocess.PIPE
        )
    if not run.stdout:
        return run.returncode
    report = json.loads(run.stdout)
    shown = ("real_time_factor", "rates_hz", "sensor_to_command_ms", "mpc_cycle_ms", "memory_mb")
    for key in (*shown, "start_s"):
        print(f"{key}: {report[key]}")
    checks = {
        "no fall and no failed solve": run.returncode == 0,
        "low-level rate within 1%": abs(report["rates_hz"]["low_level"] / 500 - 1) <= 0.01,
        "MPC rate within 1%": abs(report["rates_hz"]["mpc"] / args.rate_hz - 1) <= 0.01,
        "each node under 300 MB": max(report["memory_mb"].values()) < 300,
    }
    for name, holds in checks.items():
        print(f"{name}: {'yes' if holds else 'NO'}")
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
