"""Run a scenario with the ROS 2 nodes and MuJoCo, in real time."""

import argparse
import importlib
import json
import os
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from msddp_mpc.basics import Strict
from msddp_mpc.cli import options, summary, tasks
from msddp_mpc.errors import SetupError
from msddp_mpc.locations import local_path
from msddp_mpc.mpc import TaskController
from msddp_mpc.robot import Robot
from msddp_mpc.ros.bridges.mujoco.measurements import are_saved, load_measurements
from msddp_mpc.ros.generator import foreign_messages
from msddp_mpc.ros.launching import graph, processes
from msddp_mpc.ros.nodes.names import REPORT_FOLDER, TASK_REPORT
from msddp_mpc.ros.support import check_ros
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import flatten
from msddp_mpc.sim.loop import check_commands
from msddp_mpc.sim.measures.metrics import evaluate, percentiles_ms
from msddp_mpc.sim.plants.plant import Plant
from msddp_mpc.sim.scenarios.scenario import Scenario
from msddp_mpc.sim.tasks.loop import Trial

_BRIDGE = graph.MUJOCO
_POLL_S = 0.05
_START_LIMIT_S = 600.0
_ENDLESS = "It runs until Ctrl-C. To steer it, publish {} with ROS_DOMAIN_ID={}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario_arguments(parser)
    parser.add_argument("--viewer", action="store_true", help="open MuJoCo's window")
    parser.add_argument(
        "--no-wait", action="store_true", help="like a robot, the simulator waits for nothing"
    )
    parser.add_argument(
        "--separate-processes", action="store_true", help="give each node a process of its own"
    )


def main(args: argparse.Namespace) -> int:
    """Check the inputs, run the nodes, and judge the run by the simulator's ground truth."""
    check_ros()
    if args.task:
        return _run_task(args)
    scenario, robot, config = options.load_inputs(args)
    _check(args, scenario, robot, config)
    with tempfile.TemporaryDirectory(prefix="msddp_mpc-") as name:
        folder, duration_s = Path(name), None if scenario.endless else scenario.duration
        if failed := _play(_nodes(args, scenario, config, folder), folder, duration_s, "cmd_vel"):
            return _exit_code(failed)
        code = _summarise(args, scenario, robot, config, folder)
    options.check_recording(args)
    return code


def _run_task(args: argparse.Namespace) -> int:
    task, config, scenario = tasks.load_inputs(args)
    Trial(task, config, scenario, args.seed)
    TaskController(task, flatten(config))  # compiles all that the nodes need
    importlib.import_module("msddp_mpc.msg")
    with tempfile.TemporaryDirectory(prefix="msddp_mpc-") as name:
        folder = Path(name)
        common, own = _checked_files(args, scenario, config, folder)
        common |= {"task": args.task, "robot": args.robot or "", "tool": args.tool or ""}
        own |= {"viewer": args.viewer, "endless": args.endless, "wait": not args.no_wait}
        table = graph.task_nodes(common, own, args.record or "")
        if failed := _play(table, folder, None if args.endless else scenario.duration, "target"):
            return _exit_code(failed)
        if not (folder / TASK_REPORT).exists():
            raise KeyboardInterrupt  # a node was told to end before the start
        report = json.loads((folder / TASK_REPORT).read_text())
        return tasks.show(
            args, report | {"failed_solves": _figures(folder, "mpc")["failed_solves"]}
        )


def _play(
    table: list[graph.NodeSpec], folder: Path, duration_s: float | None, topic: str
) -> dict[str, int]:
    """Run the nodes until the simulator ends. Returns the exit codes of those that have failed."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with ExitStack() as stack:
        with processes.Processes(environment := _environment(folder, stack)) as nodes:
            for node in table:
                nodes.fork(node)
            if duration_s is None:
                print(_ENDLESS.format(topic, environment["ROS_DOMAIN_ID"]), file=sys.stderr)
            with suppress(*[KeyboardInterrupt] * (duration_s is None)):
                _wait(nodes, folder, duration_s)
            simulators = {each.name for each in table if {_BRIDGE, graph.SIMULATOR} & {*each.nodes}}
            early = nodes.ended().keys() - simulators
        return {name: code for name, code in nodes.ended().items() if code or name in early}


def _check(args: argparse.Namespace, scenario: Scenario, robot: Robot, config: Config) -> None:
    """Check the inputs once here, so that each node does not report the same mistake."""
    Plant(robot, scenario.world, hardware=scenario.hardware, file=args.plant)
    check_commands(scenario, robot, config)  # which also compiles all that the nodes need
    importlib.import_module("msddp_mpc.msg")  # builds the messages, or says that ROS is missing
    foreign_messages("tf2_msgs")


def _environment(folder: Path, stack: ExitStack) -> dict[str, str]:
    return processes.local_environment(stack.enter_context(processes.simulation_domain())) | {
        REPORT_FOLDER: str(folder),
        "ROS_LOG_DIR": str(folder),
        "RCUTILS_CONSOLE_OUTPUT_FORMAT": "{name}: {message}",
    }


def _checked_files(
    args: argparse.Namespace, scenario: Strict, config: Strict, folder: Path
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters of all nodes, and the simulator's.

    The nodes read what we have checked, even if it came through a pipe or changes meanwhile.
    """
    blocks = {f"/**/{node}": {"ros__parameters": own} for node, own in args.config.nodes.items()}
    content = json.dumps(flatten(config) | blocks, ensure_ascii=False)
    (folder / "config.yaml").write_text(content, "utf-8")
    (folder / "scenario.yaml").write_text(scenario.model_dump_json(exclude_unset=True), "utf-8")
    common = {"robot": args.robot, "config": str(folder / "config.yaml")}
    return common, {"scenario": str(folder / "scenario.yaml"), "seed": args.seed}


def _nodes(
    args: argparse.Namespace, scenario: Scenario, config: Config, folder: Path
) -> list[graph.NodeSpec]:
    common, bridge = _checked_files(args, scenario, config, folder)
    own = args.config.of_node(_BRIDGE)
    bridge |= {
        "viewer": args.viewer or own.get("viewer", False),
        "start": own.get("start", scenario.start),
        "wait": not args.no_wait and own.get("wait", True),
    }
    bridge["plant"] = str(local_path(args.plant).absolute()) if args.plant else ""
    bridge["video"] = str(local_path(args.video).absolute()) if args.video else ""
    delays_policy = scenario.world.policy_delay > 0
    nodes = graph.mujoco_nodes(config, common, bridge, delays_policy, args.record or "")
    return nodes if args.separate_processes else graph.share_a_process(nodes)


def _figures(folder: Path, node: str) -> dict[str, Any]:
    path = folder / f"{node}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def _wait(nodes: processes.Processes, folder: Path, duration_s: float | None) -> None:
    """Wait until the scenario is over, or a node has ended."""
    give_up_at = time.monotonic() + _START_LIMIT_S
    with summary.progress_bar() as progress:
        task = progress.add_task("starting the nodes", total=duration_s)
        while not (are_saved(folder) or nodes.ended()):
            time.sleep(_POLL_S)
            if time_s := (_figures(folder, _BRIDGE) or _figures(folder, "simulator")).get("time_s"):
                progress.update(task, completed=time_s, description="running")
            elif time.monotonic() > give_up_at:
                raise SetupError("the nodes did not find each other; is the loopback device up?")


def _exit_code(failed: dict[str, int]) -> int:
    if 2 in failed.values():  # the node has said what is wrong
        return 2
    for name, code in failed.items():
        print(f"msddp-mpc: the {name} process ended with code {code}", file=sys.stderr)
    return 1


def _summarise(
    args: argparse.Namespace, scenario: Scenario, robot: Robot, config: Config, folder: Path
) -> int:
    if not _figures(folder, _BRIDGE).get("time_s"):
        raise KeyboardInterrupt  # a node was told to end before the start
    truth, measured = load_measurements(folder)
    cycles_s, latencies_s, wall_s = (
        measured[k] for k in ("cycle_times_s", "latencies_s", "wall_s")
    )
    failed_solves = _figures(folder, "mpc")["failed_solves"]
    report = evaluate(
        scenario, robot, config, truth, cycles_s, failed_solves, args.seed, measured["refusals"]
    )
    names = sorted(path.stem for path in folder.glob("*.json"))
    extra = {
        "real_time_factor": report.duration_s / wall_s,
        "rates_hz": {"low_level": len(latencies_s) / wall_s, "mpc": len(cycles_s) / wall_s},
        "sensor_to_command_ms": percentiles_ms(latencies_s),
        "missed_ticks": _figures(folder, _BRIDGE)["missed_ticks"],
        "simulator_cpu_s": measured["simulator_cpu_s"],
        "memory_mb": {name: _figures(folder, name)["memory_mb"] for name in names},
        "start_s": measured["started_at"] - _process_start_s(),
    }
    return summary.show(report, args.json, extra)


def _process_start_s() -> float:
    """When this process began, on the monotonic clock."""
    ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    age_s = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    return time.monotonic() - age_s
