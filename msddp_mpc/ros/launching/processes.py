"""Starts nodes as child processes, kept to this computer, and ends every one of them."""

import ctypes
import importlib
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from multiprocessing.context import ForkProcess
from pathlib import Path
from typing import IO, Any

import msddp_mpc
from msddp_mpc.errors import InputError, SetupError
from msddp_mpc.ros.launching import host
from msddp_mpc.ros.launching.graph import FAR_REACHING_VARIABLES, NodeSpec

_DOMAINS = range(30, 102)  # higher ones collide with Linux's ephemeral ports
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15
_prctl = ctypes.CDLL(None).prctl
_GRACE_S = 10.0


def local_environment(domain_id: int) -> dict[str, str]:
    """Our environment, changed so that ROS cannot reach another computer."""
    environment = {k: v for k, v in os.environ.items() if k not in FAR_REACHING_VARIABLES}
    local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(domain_id)}
    return environment | local


def _participants(domain_id: int) -> int:
    """How many processes on this computer hold one of the domain's discovery ports."""
    first_port, count = 7410 + 250 * domain_id, 0
    for port in range(first_port, min(first_port + 64, 65536), 2):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                count += 1
    return count


@contextmanager
def free_domain() -> Iterator[int]:
    """A ROS domain that nothing on this computer uses, kept from our other runs meanwhile."""
    for domain_id in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        with socket.socket(socket.AF_UNIX) as claim:
            try:
                claim.bind(f"\0msddp_mpc_domain_{domain_id}")
            except OSError:
                continue
            if not _participants(domain_id):
                yield domain_id
                return
    raise SetupError("every ROS domain is in use; set ROS_DOMAIN_ID to choose one")


@contextmanager
def simulation_domain() -> Iterator[int]:
    """ROS_DOMAIN_ID if that is set and no robot is in it, or else a free domain."""
    chosen = os.environ.get("ROS_DOMAIN_ID", "")
    if not chosen:
        with free_domain() as domain_id:
            yield domain_id
        return
    if not chosen.isdecimal() or int(chosen) > 232:
        raise InputError(f"ROS_DOMAIN_ID is {chosen!r}: should be a whole number from 0 to 232")
    if _has_robot(int(chosen)):
        raise InputError(
            f"ROS domain {chosen} has a robot already (it publishes /joint_states), which a "
            "simulation would drive too; unset ROS_DOMAIN_ID to use a free one"
        )
    yield int(chosen)


def _has_robot(domain_id: int) -> bool:
    others = _participants(domain_id)
    survey = [sys.executable, "-m", "msddp_mpc.ros.launching.survey", str(others)]
    return others > 0 and subprocess.run(survey, env=local_environment(domain_id)).returncode != 0


def _end_with_parent() -> None:
    _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


class _Fork(ForkProcess):
    """A forked process that is handled like a Popen."""

    wait = ForkProcess.join

    def poll(self) -> int | None:
        return self.exitcode


class Processes(AbstractContextManager["Processes"]):
    """Running nodes, by name. Leaving the `with` block ends them, the recorder last."""

    def __init__(self, environment: Mapping[str, str], namespace: str = "") -> None:
        # Children must import this very package, however it got onto our own path.
        home = str(Path(msddp_mpc.__file__).parent.parent)
        path = os.pathsep.join(filter(None, (environment.get("PYTHONPATH"), home)))
        self._environment = {**environment, "PYTHONPATH": path}
        self._namespace = namespace
        self.running: dict[str, subprocess.Popen[bytes] | _Fork] = {}

    def start(self, node: NodeSpec, log: IO[Any] | int = 2, through: tuple[str, ...] = ()) -> None:
        """Start a node, if need be `through` a command such as `ip netns exec`."""
        self.running[node.name] = subprocess.Popen(
            [*through, *node.command(self._namespace)],
            env={**self._environment, **node.environment},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C reaches only us, so the recorder can go last
            preexec_fn=_end_with_parent,
        )

    def fork(self, node: NodeSpec) -> None:
        """Start a node in a copy of this process, which saves a second of imports for each.

        Only for a process that has no other thread and has not initialised ROS.
        """
        host.node_classes(node.nodes)
        importlib.import_module("rosidl_generator_py")  # or each node would, with its first topic

        def become_node() -> None:
            os.setsid()
            _end_with_parent()
            _prctl(_PR_SET_NAME, node.name.encode())
            os.dup2(2, 1)
            os.environ.clear()
            os.environ.update({**self._environment, **node.environment})
            sys.argv = node.command(self._namespace)
            sys.exit(host.main(*node.nodes))

        process = _Fork(target=become_node)
        process.start()
        self.running[node.name] = process

    def stop(self, *names: str) -> None:
        """Ask nodes to end, and kill those that do not."""
        processes = [self.running[name] for name in names]
        for process in processes:
            process.terminate()
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
            if process.poll() is None:
                process.kill()
                process.wait()

    def ended(self) -> dict[str, int]:
        """The exit code of each node that is gone."""
        codes = {name: process.poll() for name, process in self.running.items()}
        return {name: code for name, code in codes.items() if code is not None}

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not cut this short.
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self.stop(*(name for name in self.running if name != "recorder"))
            self.stop(*self.running)
        finally:
            signal.signal(signal.SIGINT, before)
