"""The calls that were made on each controller object: from the journal, or else inferred."""

import json
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from msddp_mpc.bags.reader import Topic
from msddp_mpc.errors import InputError
from msddp_mpc.messages.convert import read_velocity
from msddp_mpc.messages.topics import FORMAT_VERSION
from msddp_mpc.quadruped.signals import Mode


class Call(NamedTuple):
    """One call on a controller object. `place` is roughly where in the bag it happened.

    Beside the journal's names there are "start", which makes a new object, and "gap".
    """

    place: int
    name: str
    arguments: list[Any]


def journal_calls(journal: Topic, node: str) -> Iterator[Call]:
    """A node's calls as its journal lists them, with a "gap" where entries are lost."""
    expected = 0
    for place, entry in zip(journal.places, journal.read_all(_entry), strict=True):
        if entry["node"] != node:
            continue
        if entry["index"] not in (0, expected):
            yield Call(place, "gap", [])
        for name, *arguments in entry["calls"]:
            yield Call(
                place, "start" if (name, entry["index"]) == ("setup", 0) else name, arguments
            )
        expected = entry["index"] + 1


def _entry(message: Any) -> dict[str, Any]:
    entry = json.loads(message.data)
    if not isinstance(entry, dict) or not isinstance(entry.get("format"), int):
        raise InputError("it is not a journal entry")
    if entry["format"] > FORMAT_VERSION:
        raise InputError(
            f"its format is {entry['format']}, and this msddp_mpc reads up to {FORMAT_VERSION}"
        )
    return entry


def inferred_calls(bag: Mapping[str, Topic], node: str) -> Iterator[Call]:
    """Infer a node's calls in a bag without a journal, assuming a standing start."""
    if node == "mpc" and len(bag["policy"]):
        yield Call(0, "start", [{}])
        yield from _mpc_calls(bag)
    if node == "low_level" and len(bag["joint_command"]):
        yield Call(0, "start", [{"mode": Mode.HOLDING.value}])
        yield from sorted(_low_level_calls(bag), key=lambda call: call.place)


def _latest(topic: Topic, time: float, place: int) -> float | None:
    """The last stamp up to `time`, among the messages before `place` unless one is at `time`."""
    if topic.find(time, place) is not None:
        return time
    earlier = range(bisect_left(topic.places, place) - 1, -1, -1)
    return next((topic.stamps[index] for index in earlier if topic.stamps[index] <= time), None)


def _mpc_calls(bag: Mapping[str, Topic]) -> Iterator[Call]:
    policies, odom, cmd_vel = bag["policy"], bag["odom"], bag["cmd_vel"]
    for place, time in zip(policies.places, policies.stamps, strict=True):
        state = odom.find(time, place)
        began = place if state is None else odom.places[state]
        if known := bisect_left(cmd_vel.places, began):
            yield Call(place, "set_velocity", list(cmd_vel.read(known - 1, read_velocity)))
        yield Call(place, "set_engaged", [began > policies.places[0]])
        yield Call(place, "step", [_latest(bag["joint_states"], time, place), time, time])


def _low_level_calls(bag: Mapping[str, Topic]) -> Iterator[Call]:
    policies, commands = bag["policy"], bag["joint_command"]
    for place, time in zip(policies.places, policies.stamps, strict=True):
        yield Call(place, "set_policy", [time])
    for place, time in zip(commands.places, commands.stamps, strict=True):
        yield Call(place, "step", [time, _latest(bag["odom"], time, place)])
