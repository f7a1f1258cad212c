"""Runs the nodes of one process, and ends them safely."""

import gc
import inspect
import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.ros.nodes.base import STEADY, WARN, BaseNode
from msddp_mpc.ros.nodes.channels import BUS

try:
    from rclpy.experimental import EventsExecutor as Executor  # under half the CPU per message
except ImportError:
    Executor = SingleThreadedExecutor

_END_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_BUS_CHECK_S = 0.1


def spin(makers: Sequence[Callable[[], BaseNode]]) -> int:
    """Make and run nodes until one finishes or a signal comes. Returns the exit code."""
    logging.basicConfig(format="%(message)s")
    # rclpy's own handlers would close the context before the nodes have sent their last messages.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        _run([make() for make in makers])
    except (InputError, SetupError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        pass
    finally:
        # DDS removes its files in /dev/shm only when the last reference to a node has gone.
        gc.unfreeze()
        gc.collect()
        rclpy.try_shutdown()
    return 0


def _run(nodes: list[BaseNode]) -> None:
    executor, first = Executor(), nodes[0]
    for node in nodes:
        node.finished = first.finished
        node.warn_of_unused_parameters()
        executor.add_node(node)
    first.create_timer(_BUS_CHECK_S, BUS.check, clock=STEADY)
    for number in _END_SIGNALS:
        signal.signal(number, lambda *_: first.finish())
    inspect.getframeinfo(sys._getframe())  # or the first line that is logged takes 50 ms
    gc.freeze()  # a full collection of what we have imported would cost many ticks
    if priority := max(node.realtime_priority for node in nodes):
        _ask_for_priority(priority, first)
    for node in nodes:
        if node.autostart:
            node.trigger_configure()
            node.trigger_activate()
    try:
        while not first.finished.done():
            # Without a timeout, the EventsExecutor of the PyPI wheels spins and runs nothing.
            executor.spin_until_future_complete(first.finished, timeout_sec=3600.0)
    finally:
        for number in _END_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        for node in nodes:
            node.on_deactivate(None)
            node.report([(WARN, "shut down")])
        executor.shutdown()
        BUS.clear()
        for node in nodes:
            node.destroy_node()


def _ask_for_priority(priority: int, node: BaseNode) -> None:
    """Give every thread real-time priority. Call this after the start, which may compile."""
    policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
    try:
        for thread in os.listdir("/proc/self/task"):
            with suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread), policy, os.sched_param(priority))
    except OSError:
        node.get_logger().info(
            f"realtime_priority {priority} is not allowed, so other programs can delay a tick: "
            "raise rtprio in /etc/security/limits.conf"
        )
