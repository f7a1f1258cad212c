"""What `sim` and `run` do with a `--task`."""

import argparse
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from msddp_mpc.basics import Array
from msddp_mpc.cli import options, summary
from msddp_mpc.errors import InputError
from msddp_mpc.mpc import Task
from msddp_mpc.mpc.task_controller import configured
from msddp_mpc.settings.config import TaskConfig
from msddp_mpc.settings.config_files import ConfigFile, read_config_file
from msddp_mpc.settings.keys import flatten
from msddp_mpc.settings.sources import layers
from msddp_mpc.sim.tasks.loop import TimedController, Trial
from msddp_mpc.sim.tasks.scenario import TaskScenario, load_task_scenario
from msddp_mpc.tasks.catalog import load_task
from msddp_mpc.tasks.conventions import path_field, target_key


def load_inputs(args: argparse.Namespace) -> tuple[Task, TaskConfig, TaskScenario]:
    """`args.config` becomes the file's content, and what that says fills the options left out."""
    for name in ("plant", "scene", "video"):
        if getattr(args, name):
            raise InputError(f"--{name} is for a quadruped, but the task is {args.task!r}")
    args.config = content = ConfigFile() if args.config is None else read_config_file(args.config)
    own = content.of_node("simulator")
    args.robot, args.tool = args.robot or content.robot, args.tool or own.get("tool")
    args.seed = own.get("seed", 0) if args.seed is None else args.seed
    args.endless |= args.viewer and not args.scenario
    options.check_new_recording(args)
    task = load_task(args.task, args.robot, args.tool)
    config = configured(task, layers(args.variant, content, args.set, schema=TaskConfig))
    return task, config, load_task_scenario(args.scenario)


def simulate(args: argparse.Namespace, is_interrupted: Callable[[], bool]) -> dict[str, Any]:
    """Play the scenario in this process, and return the report."""
    task, config, scenario = load_inputs(args)
    trial = Trial(task, config, scenario, args.seed)
    with ExitStack() as stack:
        # The viewer first: if it cannot open, no bag is left behind.
        viewer = args.viewer and stack.enter_context(_viewer(task, trial, lambda: controller))
        controller = _controller(args, task, config, stack)
        plant, started = trial.plant, time.perf_counter()
        while not (is_interrupted() or (trial.is_over and not (viewer and args.endless))):
            for changes in trial.due_changes():
                controller.configure(changes)
            trial.step(controller.step(plant.time, plant.sense()))
            if viewer:
                viewer.wait_until(plant.time)
                if not viewer.update(controller._mpc.config.terms):
                    break
        factor = plant.time / (time.perf_counter() - started)
    report = trial.report(controller.cycles, controller.cycles_s)
    return report | {"failed_solves": controller.failed_solves, "real_time_factor": factor}


def _viewer(task: Task, trial: Trial, controller: Callable[[], TimedController]) -> Any:
    from msddp_mpc.sim.graphics.task_viewer import TaskViewer  # slow to import

    def planned() -> Array | None:
        plan, names = controller().plan, [path_field(task)] if path_field(task) else task.states
        return np.hstack([getattr(plan, name) for name in names]) if plan else None

    def move(position: list[float]) -> None:
        controller().configure({target_key(task, "position"): position})

    return TaskViewer(task, trial.plant, planned, move)


def _controller(
    args: argparse.Namespace, task: Task, config: TaskConfig, stack: ExitStack
) -> TimedController:
    if args.record is None:
        return TimedController(task, flatten(config))
    from msddp_mpc.bags.task_recorder import RecordingController
    from msddp_mpc.bags.writer import BagWriter  # rosbags is slow to import
    from msddp_mpc.messages.topics import TASK_TOPICS

    bag = stack.enter_context(BagWriter(args.record, TASK_TOPICS))
    controller = RecordingController(task, flatten(config), args.task, bag)
    stack.callback(controller.finish)
    return controller


def show(args: argparse.Namespace, report: dict[str, Any]) -> int:
    """Print a run's report, and return the exit code."""
    failures = report.pop("failures")
    if failed := report["failed_solves"]:
        failures.append(f"{failed} solves have failed")
    if args.json:
        summary.print_json({"success": not failures, "failures": failures, **report})
    else:
        summary.print_figures(
            {f"{name} at the end": end for name, end in report.pop("end").items()} | report
        )
        print("FAILED: " + "; ".join(failures) if failures else "success")
    options.check_recording(args)
    return int(bool(failures))
