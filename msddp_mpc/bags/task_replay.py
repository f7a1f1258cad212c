"""Feeds a task's recording through its MPC, and then through its low-level law."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from msddp_mpc.bags.calls import Call, journal_calls
from msddp_mpc.bags.comparison import Comparison
from msddp_mpc.bags.reader import Topic
from msddp_mpc.basics import Array
from msddp_mpc.errors import InputError
from msddp_mpc.messages import tasks as wire
from msddp_mpc.mpc import Task
from msddp_mpc.mpc.policy import Policy
from msddp_mpc.mpc.records import load
from msddp_mpc.mpc.task_controller import configured
from msddp_mpc.mpc.task_low_level import TaskLowLevel
from msddp_mpc.mpc.task_mpc import TaskMpc
from msddp_mpc.settings.sources import Layer
from msddp_mpc.tasks.catalog import recorded_task

_PARTS = {"mpc": TaskMpc, "low_level": TaskLowLevel}


@dataclass
class _Controls:
    controls: Array


class _Missing(Exception):
    """A call needs a message that is not in the bag."""


def first_setup(bag: Mapping[str, Topic]) -> dict[str, Any]:
    """What the journal says of the task."""
    calls = (call for node in _PARTS for call in journal_calls(bag["journal"], node))
    for call in calls:
        if call.name in ("start", "setup") and "task" in call.arguments[0]:
            return dict(call.arguments[0])
    raise InputError(
        "the bag's journal does not describe the task: record that topic too, for 2 s or more"
    )


class _Replay:
    def __init__(
        self, bag: Mapping[str, Topic], task: Task, changes: list[Layer], comparison: Comparison
    ) -> None:
        self._bag, self._task, self._changes, self._comparison = bag, task, changes, comparison
        self._states, self._policies = wire.StateWire(task), dict[float, Policy | None]()
        self._overridden = {key for _, values in changes for key in values}

    def run(self, node: str) -> None:
        self._part: Any = None
        calls = journal_calls(self._bag["journal"], node)
        for self._place, name, arguments in calls:
            if name == "start" or (name == "setup" and self._part is None):
                self._start(node, arguments[0])
            elif self._part is not None and name != "setup":
                try:
                    self._call(Call(self._place, name, arguments))
                except _Missing:
                    self._part = None

    def _start(self, node: str, setup: dict[str, Any]) -> None:
        config = configured(self._task, [("the recording", setup["config"]), *self._changes])
        self._part, self._config = _PARTS[node](self._task, config), setup["config"]
        if "records" in setup:
            load(self._part.records(), setup["records"])
            self._comparison.warn(
                f"{node} is compared from where its state was recorded: the bag began after it "
                "did, or lost messages"
            )

    def _call(self, call: Call) -> None:
        if call.name == "gap":
            raise _Missing
        if call.name == "configure":
            before, self._config = self._config, call.arguments[0]["config"]
            changed = {k: v for k, v in self._config.items() if v != before.get(k)}
            self._part.configure({k: v for k, v in changed.items() if k not in self._overridden})
        elif call.name == "set_policy":
            (time,) = call.arguments
            if policy := self._policies[time] if time in self._policies else self._policy(time):
                self._part.set_policy(policy)
        elif call.name == "command":
            self._compare_controls(_Controls(self._part.command()))
        elif isinstance(self._part, TaskMpc):
            self._cycle(*call.arguments)
        else:
            self._time, has_state = call.arguments
            state = (
                self._read(self._states.topic, self._time, self._states.read) if has_state else None
            )
            self._part.sense(self._time, state)

    def _cycle(self, time: float, gave_policy: bool) -> None:
        estimate = self._read("estimate", time, partial(wire.read_estimate, self._task))
        policy = self._policies[time] = self._part.step(replace(estimate, time=time))
        if policy and not gave_policy:
            self._comparison.add("policy", time, None, policy)
        elif gave_policy and self._bag["policy"].find(time, self._place) is not None:
            self._comparison.add("policy", time, self._policy(time), policy)

    def _compare_controls(self, replayed: _Controls) -> None:
        if self._bag["controls"].find(self._time, self._place) is not None:
            (recorded,) = self._read("controls", self._time, partial(wire.read_arrays, count=1))
            self._comparison.add("controls", self._time, _Controls(recorded), replayed)

    def _policy(self, time: float) -> Policy:
        return replace(self._read("policy", time, wire.read_policy)[0], time=time)

    def _read(self, topic: str, time: float, convert: Callable[[bytes], Any]) -> Any:
        if (index := self._bag[topic].find(time, self._place)) is None:
            raise _Missing
        return self._bag[topic].read(index, convert)


def replay_task(
    bag: Mapping[str, Topic], task: Task | None, changes: list[Layer], tolerance: float
) -> Comparison:
    """With no `task`, the recorded one, if that is shipped. The states stay as recorded."""
    comparison = Comparison(tolerance)
    try:
        setup = first_setup(bag)
        task = task or recorded_task(setup)
        if list(task.states.items()) != list(setup["states"].items()):
            raise InputError(
                f"the task has the states {task.states}, but the bag {setup['states']}"
            )
        player = _Replay(bag, task, changes, comparison)
        for node in _PARTS:
            player.run(node)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the bag's journal is damaged: {error!r}") from error
    if not comparison.compared:
        raise InputError("the bag has no policy or controls together with their inputs")
    return comparison
