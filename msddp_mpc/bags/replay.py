"""Feeds a recording through the controller.

Estimator, MPC and low-level law are replayed in turn, each on the replayed output of those before
it. The sensors stay as recorded: the robot does not react to a different command.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from msddp_mpc.bags.calls import Call, inferred_calls, journal_calls
from msddp_mpc.bags.comparison import TOLERANCE, Comparison
from msddp_mpc.bags.format_2 import migrate
from msddp_mpc.bags.reader import Topic
from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages.journal import PLAIN_CALLS
from msddp_mpc.messages.policy import read_policy
from msddp_mpc.messages.raw import BodyReader, CommandReader, JointReader, raw_imu
from msddp_mpc.mpc.records import load, with_arrays
from msddp_mpc.quadruped.commands import COMMANDS
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.low_level.controller import LowLevel
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.quadruped.reference.knot import user_terms
from msddp_mpc.quadruped.signals import JointCommand, Mode
from msddp_mpc.robot import Robot, load_robot, robot_from_urdf
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import with_changes
from msddp_mpc.settings.sources import Layer, apply_layers, load_config

OUTPUTS = {"estimator": "odom", "mpc": "policy", "low_level": "joint_command"}
WARM_UP_S = 1.0  # not compared, where the controller's earlier state is unknown


class _Missing(Exception):
    """A call needs a message that is not in the bag."""


class _Replay:
    def __init__(
        self,
        bag: Mapping[str, Topic],
        changes: list[Layer],
        robot: Robot | None,
        comparison: Comparison,
        scratch: Path,
    ) -> None:
        self._bag, self._changes, self._given_robot = bag, changes, robot
        self._comparison, self._scratch = comparison, scratch
        # Only the caller's terms are imported. A bag may be anyone's, and must not run code.
        named = [
            (source, {"mpc.terms": v["mpc.terms"]}) for source, v in changes if "mpc.terms" in v
        ]
        self._terms = user_terms(apply_layers(Config(), named).mpc.terms)
        self._names_terms = bool(named)
        self._replayed: dict[str, dict[int, Any]] = {"odom": {}, "policy": {}}
        self._readers: dict[str, Callable[[bytes], Any]] = {
            "imu/data": raw_imu,
            "policy": read_policy,
            "joint_command": CommandReader(),
            "motor_command": CommandReader(motor_loop=True),
        }

    def run(self, node: str, calls: Iterable[Call], has_memory: bool) -> None:
        """Make one node's calls on a new object."""
        self._node, self._compare_from = node, -np.inf
        self._part: Any = None
        self._lost, self._resumed, self._resumable = False, False, has_memory
        for self._place, name, arguments in calls:
            if name == "start":
                self._start(arguments[0])
            elif name == "setup":
                if self._part is None or (self._lost and self._resumable):
                    self._resume(arguments[0])
            elif self._lost and self._resumable:
                continue
            elif node == "estimator" and self._lost:
                # Its position is a sum over all samples, so it would never agree again.
                self._comparison.warn("the estimator lacks samples; using the recorded odom")
            elif self._part is not None:
                try:
                    self._call(name, arguments)
                except _Missing:
                    self._lost = True

    def _start(self, setup: dict[str, Any]) -> None:
        self._robot = self._given_robot or (
            robot_from_urdf(setup["urdf"]) if "urdf" in setup else load_robot()
        )
        self._joints = _without_others_joints(self._bag, self._robot)["joint_states"]
        self._readers["odom"] = BodyReader(self._robot)
        self._readers["joint_states"] = JointReader(self._robot.joint_names)
        config = self._config(setup)
        self._lost, self._compare_from = False, -np.inf
        if self._node == "low_level":
            mode = Mode(setup.get("mode", Mode.HOLDING.value))
            upright = mode in (Mode.STANDING_UP, Mode.HOLDING, Mode.ACTIVE)
            self._part = LowLevel(self._robot, config, Mode.HOLDING if upright else Mode.PASSIVE)
            if mode is Mode.STOPPED:
                self._part.stop()
        elif self._node == "mpc":
            self._part = Mpc(self._robot, config, self._terms)
        else:
            self._part = Estimator(self._robot, config)
        for name, *arguments in setup.get("latest", ()):
            self._call(name, arguments)

    def _resume(self, setup: dict[str, Any]) -> None:
        """Start from a saved state. Format 1 has none, and other versions' may not fit."""
        self._start(setup)
        try:
            records = self._part.records()
            load(records, setup.get("records") or migrate(setup["memory"], records))
        except (LookupError, TypeError, ValueError):
            self._start(setup)
            self._lost, self._resumable = True, False
            return
        if any(values for _, values in self._changes):
            self._attempt("configure", self._config(setup))
        self._resumed = True

    def _config(self, data: dict[str, Any]) -> Config:
        if "config" not in data:
            return apply_layers(load_config(robot=self._robot), self._changes)
        values = dict(data["config"])
        if data.get("gaits"):
            path = self._scratch / f"gaits-{hash(data['gaits']):x}.yaml"
            path.write_text(data["gaits"], encoding="utf-8")
            values["gait.file"] = str(path)
        recorded = with_changes(Config(), values, "the recorded configuration")
        config = apply_layers(self._with_named_terms(recorded), self._changes)
        if config.mpc.rate_hz != recorded.mpc.rate_hz:
            self._comparison.warn("MPC cycles stay at their recorded times, whatever mpc.rate_hz")
        return config

    def _with_named_terms(self, recorded: Config) -> Config:
        """The recorded configuration, without the values of terms that the caller has left out."""
        if recorded.mpc.terms and not self._names_terms:
            raise InputError(
                f"the bag was recorded with the terms {list(recorded.mpc.terms)!r:.400}, and a "
                "replay runs only code that you name: add --set mpc.terms=[FILE.py:NAME], or "
                "--set mpc.terms=[] to see what would have happened without them"
            )
        names = [term.name for term in self._terms]
        for name in recorded.terms.keys() - names:
            self._comparison.warn(f"the recorded term {name!r} is left out")
        kept = {name: values for name, values in recorded.terms.items() if name in names}
        return recorded.model_copy(update={"terms": kept})

    def _call(self, name: str, arguments: list[Any]) -> None:
        if name == "step":
            self._step(*arguments)
        elif name == "gap":
            self._lost = True
        elif name == "set_policy":
            # None where the replayed solve failed.
            if (policy := self._input("policy", *arguments)) is not None:
                self._part.set_policy(policy)
        elif name == "see_ground":
            joints_stamp, body_stamp, points = arguments
            if (body := self._input("odom", body_stamp)) is not None:
                joints = self._input("joint_states", joints_stamp)
                self._part.see_ground(with_arrays(points), body, joints)
        elif name == "configure":
            self._attempt(name, self._config(*arguments))
        elif name == "request":  # how formats 1 and 2 noted the low-level law's commands
            self._call(arguments[0], [])
        elif PLAIN_CALLS.get(name) == self._node:
            self._attempt(name, *arguments)
        else:
            raise ValueError(f"unknown call {name!r}")

    def _attempt(self, name: str, *arguments: Any) -> None:
        """Make a call, and warn if another tuning refuses what the recorded one accepted."""
        try:
            if name in COMMANDS:
                COMMANDS[name].run(self._part, *arguments)
            else:
                getattr(self._part, name)(*arguments)
        except InputError as error:
            self._comparison.warn(f"{name} was refused in the replay: {error}")

    def _step(self, time: float, other: float | None, *rest: Any) -> None:
        joints = self._input("joint_states", time)
        if self._node == "estimator":
            contacts = None if rest[0] is None else np.array(rest[0], dtype=float)
            output = self._part.step(self._input("imu/data", other), joints, contacts)
        else:
            body = None if other is None else self._input("odom", other)
            output = None if body is None and self._node == "mpc" else self._part.step(body, joints)
        if self._resumed:
            self._resumed = False
            self._comparison.warn(
                f"{self._node} is compared from {time:.3f} s on, where its state was recorded: the "
                "bag began after it did, or lost messages"
            )
        if self._lost:
            self._lost = False
            self._compare_from = time + WARM_UP_S
            self._comparison.warn(
                "the recording began after the controller did, or lost messages; the next "
                f"{WARM_UP_S:g} s is not compared, and what follows may differ for that reason"
            )
        self._check(time, rest[-1] if rest else time, output)

    def _input(self, topic: str, stamp: float | None) -> Any:
        messages = self._joints if topic == "joint_states" else self._bag[topic]
        index = None if stamp is None else messages.find(stamp, self._place)
        if index is None:
            raise _Missing
        if index in self._replayed.get(topic, ()):
            signal = self._replayed[topic][index]
        else:
            signal = messages.read(index, self._readers[topic])
        return signal and replace(signal, time=stamp)  # with the digits that a stamp rounds off

    def _recorded_loop(self, stamp: float, output: JointCommand) -> Array | None:
        """The recorded motor loop, or the replayed one if the bag lacks it."""
        index = self._bag["motor_command"].find(stamp, self._place)
        if index is None or output.motor_loop is None:
            return output.motor_loop
        return self._bag["motor_command"].read(index, self._readers["motor_command"]).motor_loop

    def _check(self, time: float, recorded_stamp: float | None, output: Any) -> None:
        topic, recorded = OUTPUTS[self._node], None
        if time < self._compare_from:
            return
        self._compare_from = -np.inf  # time may yet jump back
        if recorded_stamp is not None:
            index = self._bag[topic].find(recorded_stamp, self._place)
            if index is None:
                return
            recorded = self._bag[topic].read(index, self._readers[topic])
            if topic == "joint_command":
                recorded.motor_loop = self._recorded_loop(recorded_stamp, output)
            if topic in self._replayed:
                self._replayed[topic][index] = output
        if recorded is not None or output is not None:
            self._comparison.add(topic, recorded_stamp or time, recorded, output)


def _without_others_joints(bag: Mapping[str, Topic], robot: Robot) -> Mapping[str, Topic]:
    return {**bag, "joint_states": bag["joint_states"].only(JointReader(robot.joint_names).check)}


def replay(
    bag: Mapping[str, Topic],
    changes: list[Layer] | None = None,
    robot: Robot | None = None,
    tolerance: float = TOLERANCE,
    progress: Callable[[str, Iterable[Call]], Iterable[Call]] = lambda _, calls: calls,
) -> Comparison:
    """Replay with the recorded robot and configuration, but for `robot` and `changes`."""
    for needed in (("joint_states",), ("odom",), ("policy", "joint_command")):
        if not any(len(bag[topic]) for topic in needed):
            raise InputError(f"the bag has no {' or '.join(needed)}; name the topic with --remap")
    comparison = Comparison(tolerance)
    journal = bag["journal"]
    if not len(journal):
        comparison.warn("no journal topic: assuming a standing start, and the options given here")
    # A recording that is too short to hold a node's state is compared as far as it can be.
    has_memory = journal.holds(b'"records":') or journal.holds(b'"memory":')
    with TemporaryDirectory() as scratch:
        ours = bag if len(journal) else _without_others_joints(bag, robot or load_robot())
        player = _Replay(bag, changes or [], robot, comparison, Path(scratch))
        for node in OUTPUTS:
            calls = journal_calls(journal, node) if len(journal) else inferred_calls(ours, node)
            try:
                player.run(node, progress(node, calls), has_memory)
            except InputError:
                raise
            except (LookupError, TypeError, ValueError) as error:
                raise InputError(f"the bag's journal is damaged: {error!r}") from error
    if not comparison.compared.keys() & {"policy", "joint_command"}:
        raise InputError(
            "the bag has no policy or command together with its inputs: it is too short, or the "
            "stamps of odom and joint_states do not match them"
        )
    return comparison
