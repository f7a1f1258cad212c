"""Starts nodes as child processes, kept to this computer, and ends every one of them."""

import ctypes
import os
import random
import signal
import socket
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import msddp_mpc
from msddp_mpc.errors import SetupError
from msddp_mpc.ros.graph import NODE_ENVIRONMENT, NodeSpec

_DOMAINS = range(30, 102)  # higher ones collide with Linux's ephemeral ports
_PR_SET_PDEATHSIG = 1
_GRACE_S = 10.0


def local_environment(domain_id: int) -> dict[str, str]:
    """Our environment, changed so that ROS cannot reach another computer."""
    far = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", "CYCLONEDDS_URI")
    far += ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
    environment = {name: value for name, value in os.environ.items() if name not in far}
    local = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": str(domain_id)}
    return environment | local


def domain_in_use(domain_id: int) -> bool:
    """Whether a process on this computer holds one of the domain's discovery ports."""
    first_port = 7410 + 250 * domain_id
    for port in range(first_port, first_port + 40, 2):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                return True
    return False


@contextmanager
def free_domain() -> Iterator[int]:
    """A ROS domain that nothing on this computer uses, kept from our other runs meanwhile."""
    for domain_id in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        with socket.socket(socket.AF_UNIX) as claim:
            try:
                claim.bind(f"\0msddp_mpc_domain_{domain_id}")
            except OSError:
                continue
            if not domain_in_use(domain_id):
                yield domain_id
                return
    raise SetupError("every ROS domain is in use; set ROS_DOMAIN_ID to choose one")


class Processes:
    """Running nodes, by name. Leaving the `with` block ends them in the order of their start."""

    def __init__(self, environment: Mapping[str, str], namespace: str = "") -> None:
        # Children must import this very package, however it got onto our own path.
        home = str(Path(msddp_mpc.__file__).parent.parent)
        path = os.pathsep.join(filter(None, (environment.get("PYTHONPATH"), home)))
        self._environment = {**environment, **NODE_ENVIRONMENT, "PYTHONPATH": path}
        self._namespace = namespace
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, node: NodeSpec, log: IO[Any] | int = 2, through: tuple[str, ...] = ()) -> None:
        """Start a node, if need be `through` a command such as `ip netns exec`."""
        prctl = ctypes.CDLL(None).prctl
        self.running[node.name] = subprocess.Popen(
            [*through, *node.command(self._namespace)],
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            # Ctrl-C reaches only us, so the recorder can go last. If we are killed, so are they.
            start_new_session=True,
            preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        )

    def stop(self, *names: str) -> None:
        """Ask nodes to end, and kill those that do not."""
        processes = [self.running[name] for name in names]
        for process in processes:
            process.terminate()
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()

    def ended(self) -> dict[str, int]:
        """The exit code of each node that is gone."""
        codes = {name: process.poll() for name, process in self.running.items()}
        return {name: code for name, code in codes.items() if code is not None}

    def __enter__(self) -> "Processes":
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C waits until the bag is closed.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            names = list(self.running)
            for group in (names[:1], names[1:-1], names[-1:]):
                self.stop(*group)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
