"""Multiple-shooting DDP as model predictive control for quadrupeds."""

import argparse
import importlib
import logging
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from msddp_mpc import __version__
from msddp_mpc.errors import InputError, SetupError

COMMANDS = {
    "run": "run a scenario with the ROS 2 nodes, in real time",
    "sim": "run a scenario in one process, as fast as it goes, without ROS",
    "sweep": "seeded Monte Carlo over scenario values, parameters and variants",
    "envelope": "find the largest value at which a scenario still succeeds",
    "compare": "plot the cost, defect and roll-out of several variants on one scenario",
    "soak": "simulate random commands and pushes for a long time, watching memory",
    "check": "listen to a passive robot, and say what would make it fall",
    "replay": "feed a recording through the controller and compare the results",
    "plot": "draw a recording",
    "parameters": "list every parameter, with its default and range",
    "robot": "show what is inferred from a URDF",
    "solve": "solve a benchmark problem",
    "experiments": "reproduce the paper's solver experiments",
    "bench": "time the solver beside its peers",
}
BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


class _EachOnce(logging.StreamHandler):  # type: ignore[type-arg]
    """Logs each message only once, since a sweep would repeat it in every run."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:
            self._said.add(text)
            super().emit(record)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser(command: str | None) -> argparse.ArgumentParser:
    """Build the parser, with only `command`'s arguments, since importing all is slow."""
    # Abbreviated options would stop working whenever a similar one is added.
    parser = _Parser(prog="msddp-mpc", description=__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, allow_abbrev=False)
        if name == command:
            module = importlib.import_module(f"msddp_mpc.cli.{name}")
            subparser.description = module.__doc__
            module.add_arguments(subparser)
            subparser.set_defaults(command_main=module.main)
    return parser


def _dispatch(argv: Sequence[str]) -> int:
    command = argv[0] if argv and not argv[0].startswith("-") else None
    if command is not None and command not in COMMANDS:
        from msddp_mpc.files import suggest

        raise InputError(f"unknown command {command!r}; {suggest(command, COMMANDS)}")
    parser = _parser(command)
    args = parser.parse_args([re.sub(r"^(task|robot|tool):=", r"--\1=", word) for word in argv])
    if command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    code = int(args.command_main(args))
    sys.stdout.flush()
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit codes: 0 success, 1 the run failed, 2 bad input."""
    # The matrices are tiny: BLAS threads would only spin on the cores that the nodes need.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    logging.basicConfig(format="msddp-mpc: %(message)s", handlers=[_EachOnce()])
    try:
        return _dispatch(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit flush fails
        return BROKEN_PIPE
    except (InputError, SetupError, OSError) as error:
        print(f"msddp-mpc: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("msddp-mpc: interrupted", file=sys.stderr)
        return INTERRUPTED
