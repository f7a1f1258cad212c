"""The robot trots with its MPC node across a bad link: 10 ms each way, 5% loss, a clock 5 s off.

    sudo apt install iproute2 vde-switch vde-wirefilter faketime
    sudo ./dev exec python test/checks/check_network.py

All traffic stays in network namespaces that are made here and removed afterwards. Unlike
`msddp-mpc run`, the simulator does not wait for late policies.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from msddp_mpc.cli import summary
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.robot import load_robot
from msddp_mpc.ros.bridges.mujoco.measurements import are_saved, load_measurements
from msddp_mpc.ros.launching import graph, plan, processes
from msddp_mpc.ros.nodes.names import REPORT_FOLDER
from msddp_mpc.settings.sources import load_config
from msddp_mpc.sim.measures.metrics import evaluate
from msddp_mpc.sim.scenarios.scenario import load_scenario

RATE_HZ = plan.ROBOT_MPC_RATE_HZ
TOOLS = ("ip", "vde_switch", "wirefilter", "faketime")


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


def make_link(stack: ExitStack, folder: Path, delay_ms: float, loss_percent: float) -> list[str]:
    """Two hosts joined through wirefilter, which works on kernels without netem too."""
    wire, *hosts = (f"msddp-{os.getpid()}-{name}" for name in ("wire", "robot", "mpc"))
    for name in (wire, *hosts):
        ip("netns", "add", name)
        stack.callback(ip, "netns", "delete", name)
        ip("-n", name, "link", "set", "lo", "up")
    hub = folder / "hub"
    for command in (
        ["vde_switch", "--hub", "--tap", "tap1", "--sock", str(hub)],
        ["wirefilter", "-v", f"{hub}:tap://tap2", "-d", str(delay_ms), "-l", str(loss_percent)],
    ):
        # Both end when their standard input does.
        process = subprocess.Popen(
            ["ip", "netns", "exec", wire, *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
        )
        stack.enter_context(process)
        stack.callback(process.terminate)
        time.sleep(1)
    for number, host in enumerate(hosts, 1):
        tap = f"tap{number}"
        ip("-n", wire, "link", "set", tap, "netns", host)
        ip("-n", host, "address", "add", f"192.0.2.{number}/24", "dev", tap)
        ip("-n", host, "link", "set", tap, "up")
    return hosts


def write_scenario(path: Path, duration_s: float) -> None:
    velocities = [{"vx": 0.5}, {"vx": 1.0}, {"vx": 0.5, "yaw_rate": 1.0}]
    commands = [{"time": 2 + i * (duration_s - 2) / 3, **v} for i, v in enumerate(velocities)]
    scenario = {"duration": duration_s, "commands": commands, "expect": {"tracking": "all"}}
    path.write_text(json.dumps(scenario))


def run_nodes(folder: Path, hosts: list[str], duration_s: float) -> None:
    environment = processes.local_environment(0) | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_LOG_DIR": str(folder),
        REPORT_FOLDER: str(folder),
    }
    bridge = {"scenario": str(folder / "scenario.yaml"), "await_policy": False}
    onboard = graph.mujoco_nodes(load_config(), {"mpc.rate_hz": RATE_HZ}, bridge)
    (mpc,) = plan.Launch("robot", {"nodes": "mpc"}).nodes()
    library = subprocess.check_output(["faketime", "now", "printenv", "LD_PRELOAD"], text=True)
    # The hosts share /dev/shm, which Fast DDS must not use as a short cut.
    apart = ("FASTDDS_BUILTIN_TRANSPORTS=UDPv4", f"LD_PRELOAD={library.strip()}", "FAKETIME=+5s")
    apart += ("FAKETIME_DONT_FAKE_MONOTONIC=1", "FAKETIME_FORCE_MONOTONIC_FIX=0")
    there_s = float(subprocess.check_output(["env", *apart, "date", "+%s.%N"]))
    print(f"The MPC's clock is {there_s - time.time():.1f} s ahead.", file=sys.stderr)
    give_up_at = time.monotonic() + 60 + 5 * duration_s
    with processes.Processes(environment) as nodes, (folder / "log").open("w") as log:
        for node in onboard:
            if node.name != "mpc":
                nodes.start(node, log, through=("ip", "netns", "exec", hosts[0]))
        nodes.start(mpc, log, through=("ip", "netns", "exec", hosts[1], "env", *apart))
        while not (are_saved(folder) or nodes.ended() or time.monotonic() > give_up_at):
            time.sleep(0.1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--duration", type=float, default=60.0, help="seconds; at least 11")
    parser.add_argument("--delay-ms", type=float, default=10.0, help="each way")
    parser.add_argument("--loss-percent", type=float, default=5.0, help="of packets, each way")
    args = parser.parse_args()
    if os.geteuid() != 0 or not all(map(shutil.which, TOOLS)) or args.duration < 11:
        parser.error(f"needs root, a duration of at least 11 s, and {', '.join(TOOLS)}")
    robot, config = load_robot(), load_config()
    Mpc(robot, config)  # compiles the kernel
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write_scenario(folder / "scenario.yaml", args.duration)
        run_nodes(folder, make_link(stack, folder, args.delay_ms, args.loss_percent), args.duration)
        log = (folder / "log").read_text()
        print(log, file=sys.stderr)
        if not are_saved(folder):
            sys.exit("the simulation did not start")
        truth, measured = load_measurements(folder)
        scenario, cycles_s = load_scenario(folder / "scenario.yaml"), measured["cycle_times_s"]
    report = evaluate(scenario, robot, config, truth, cycles_s)
    stops = log.partition("active:")[2].count("holding:")
    figures = {
        "real_time_factor": report.duration_s / measured["wall_s"],
        "policies_arrived_percent": 100 * len(cycles_s) / (RATE_HZ * report.duration_s),
        "stops_for_lack_of_policies": stops,
    }
    return summary.show(report, False, figures) or int(stops > 0)


if __name__ == "__main__":
    sys.exit(main())
