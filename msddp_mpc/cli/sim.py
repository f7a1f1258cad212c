"""Run a scenario with controller and MuJoCo plant in one process: deterministic, faster than real
time, and without ROS."""

import argparse
import logging
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from msddp_mpc.cli import options, tasks
from msddp_mpc.cli.summary import progress_bar, show
from msddp_mpc.quadruped.signals import BodyState
from msddp_mpc.sim.loop import Observer, Simulation, check_commands, run
from msddp_mpc.sim.scenarios.scenario import MAX_DURATION_S, Command, Scenario

if TYPE_CHECKING:
    from msddp_mpc.sim.graphics.viewer import Viewer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario_arguments(parser)
    parser.add_argument("--viewer", action="store_true", help="watch and steer it in real time")


def main(args: argparse.Namespace) -> int:
    if args.task:
        with _caught_signals() as signals:
            code = tasks.show(args, tasks.simulate(args, lambda: bool(signals)))
        return 128 + signals[0] if signals and not args.endless else code
    scenario, robot, config = options.load_inputs(args)
    if scenario.endless and not args.viewer:
        logging.getLogger(__name__).warning(
            "only --viewer can steer it, so it ends with the scenario"
        )
        scenario = scenario.model_copy(update={"endless": False})
    check_commands(scenario, robot, config)
    simulation = Simulation(scenario, robot, config, args.seed, plant_file=args.plant)
    with ExitStack() as stack:
        signals = stack.enter_context(_caught_signals())
        observers = list(_observers(args, simulation, stack))
        started = time.perf_counter()
        report = run(simulation, [*observers, lambda *_: not signals]).report
        factor = report.duration_s / (time.perf_counter() - started)
        going = scenario.endless and simulation.scenario.endless
        while going and not signals:
            truth = simulation.plant.truth()
            simulation.tick()
            going = False not in [observe(simulation, truth) for observe in observers]
        if scenario.endless:
            signals.clear()  # that is how it ends
    code = show(report, args.json, {"real_time_factor": factor})
    options.check_recording(args)
    return 128 + signals[0] if signals else code


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    """Collect Ctrl-C and the like, so that the run can end with a whole bag and video."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    heeded = [number for number in numbers if signal.getsignal(number) is not signal.SIG_IGN]
    before = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in heeded}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _observers(args: argparse.Namespace, sim: Simulation, stack: ExitStack) -> Iterator[Observer]:
    """Open viewer, video and bag as asked. The bag is last, so a bad option leaves none."""
    if args.viewer:
        from msddp_mpc.sim.graphics.viewer import Viewer

        viewer = stack.enter_context(Viewer(sim.plant, list(sim.controller.parts.mpc.gaits)))
    if args.video is not None:
        from msddp_mpc.sim.graphics.video import Video

        video = stack.enter_context(Video(sim.plant, args.video))
        yield lambda *_: video.update()
    if args.record is not None:
        from msddp_mpc.bags.recorder import Recorder
        from msddp_mpc.bags.writer import BagWriter

        recorder = Recorder(stack.enter_context(BagWriter(args.record)), sim)
        stack.callback(recorder.finish)
        yield recorder
    if args.viewer:
        yield lambda *_: _steer(viewer, sim)
    bar = stack.enter_context(progress_bar())
    task = bar.add_task("simulating", total=sim.scenario.duration)

    def advance(_: Simulation, truth: BodyState) -> None:
        if sim.ticks % 50 == 0:
            bar.update(task, completed=truth.time)

    yield advance


def _steer(viewer: "Viewer", simulation: Simulation) -> bool:
    """Apply the viewer's keys, and write them into the scenario so that the report has them."""
    changes: dict[str, Any] = {}
    commands = simulation.scenario.commands
    for keys in viewer.commands():
        command = Command(time=min(simulation.plant.time, MAX_DURATION_S), **keys)
        if refusal := simulation.obey(command):
            viewer.show(refusal)
        else:
            changes["commands"] = commands = (*commands, command)
    viewer.wait_for_real_time()
    if not (is_open := viewer.update()):
        changes |= {"duration": simulation.plant.time, "endless": False}
    if changes and not simulation.finished:
        simulation.scenario = Scenario(**{**dict(simulation.scenario), **changes, "expect": None})
    return is_open
