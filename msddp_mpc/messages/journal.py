"""The controller's objects, noting each call so that a recording can be replayed exactly.

Messages alone do not say which state a cycle used, or which policy had arrived by a tick. A
journal entry is JSON: `format`, `node`, `index` (0 for a new object) and `calls`, each a name and
its arguments. Signals are named by their stamps, since they are on their own topics. Every two
seconds, a `setup` call holds the object's records.
"""

import json
from collections.abc import Callable
from typing import Any

from msddp_mpc.basics import Array
from msddp_mpc.files import read_text
from msddp_mpc.messages.topics import FORMAT_VERSION
from msddp_mpc.mpc.records import to_data
from msddp_mpc.mpc.user_terms import UserTerms
from msddp_mpc.quadruped.commands import COMMANDS
from msddp_mpc.quadruped.estimation.estimator import Estimator
from msddp_mpc.quadruped.low_level.controller import LowLevel, Send
from msddp_mpc.quadruped.mpc.controller import Mpc
from msddp_mpc.quadruped.signals import BodyState, Imu, JointCommand, Joints, Mode, Policy
from msddp_mpc.quadruped.terrain.cloud import Millimetres
from msddp_mpc.robot import Robot
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.keys import flatten

Emit = Callable[[str], object]

ENTRY_PERIOD_S = 0.1
SETUP_EVERY = 20  # entries; for recorders that join late
# The calls that are noted just as they are made, and the part that takes each: the commands, and
# what the parts tell each other.
PLAIN_CALLS = {name: command.part for name, command in COMMANDS.items()} | {
    "set_engaged": "mpc",
    "set_mode": "mpc",
    "set_legs": "mpc",
    "set_contacts": "mpc",
    "set_sensor_fault": "low_level",
    "set_imu_outage": "low_level",
    "set_driver_fault": "low_level",
}


class Journal:
    """One part's calls. `setup` is what it is built with, and `first` what it only starts with."""

    def __init__(self, node: str, setup: dict[str, Any], emit: Emit, **first: Any) -> None:
        self._node, self._emit, self._setup = node, emit, setup
        self._calls: list[tuple[Any, ...]] = [("setup", self._setup | first)]
        self._index = 0
        self._flushed_at = self._time = 0.0

    def note(self, *call: Any) -> None:
        self._calls.append(call)

    def note_config(self, data: dict[str, Any]) -> None:
        self._setup = self._setup | data
        self.note("configure", data)

    def note_step(self, time: float, *others: Any) -> None:
        self._calls.append(("step", time, *others))
        self._time = time

    def tend(self, part: Any) -> None:
        if not 0 <= self._time - self._flushed_at < ENTRY_PERIOD_S:
            self._flushed_at = self._time
            self.flush()
            if self._index % SETUP_EVERY == 0:
                self.note("setup", self._setup | {"records": to_data(part.records())})

    def flush(self) -> None:
        if not self._calls:
            return
        entry = {"format": FORMAT_VERSION, "node": self._node, "index": self._index}
        text = json.dumps(entry | {"calls": self._calls}, separators=(",", ":"), default=float)
        self._index += 1
        self._calls = []
        self._emit(text)


class _Journaled:
    _journal: Journal

    def _begin(self, node: str, robot: Robot, config: Config, emit: Emit, **first: Any) -> None:
        self._journal = Journal(node, {"urdf": robot.urdf, **self._describe(config)}, emit, **first)

    def _describe(self, config: Config) -> dict[str, Any]:
        # Only the MPC reads the gait file, and it may run on another computer.
        gait_file = isinstance(self, Mpc) and config.gait.file
        return {"config": flatten(config), "gaits": read_text(gait_file) if gait_file else ""}

    def configure(self, config: Config) -> None:
        if not hasattr(self, "_journal"):  # the constructor's own call
            super().configure(config)  # type: ignore[misc]
            return
        data = self._describe(config)
        super().configure(config)  # type: ignore[misc]
        self._journal.note_config(data)

    def tend(self) -> None:
        """Emit an entry if one is due. Call this after each step, once its output is on its way."""
        self._journal.tend(self)

    def flush(self) -> None:
        """Emit the calls since the last entry."""
        self._journal.flush()


class JournaledEstimator(_Journaled, Estimator):
    """An `Estimator` that passes its journal to `emit`."""

    def __init__(self, robot: Robot, config: Config, emit: Emit) -> None:
        super().__init__(robot, config)
        self._begin("estimator", robot, config, emit)

    def step(self, imu: Imu | None, joints: Joints, contacts: Array | None) -> BodyState | None:
        body = super().step(imu, joints, contacts)
        trusted = None if contacts is None else list(map(float, contacts))
        self._journal.note_step(joints.time, imu and imu.time, trusted, body and body.time)
        return body


class JournaledMpc(_Journaled, Mpc):
    """An `Mpc` that passes its journal to `emit`."""

    def __init__(self, robot: Robot, config: Config, emit: Emit, terms: UserTerms = ()) -> None:
        super().__init__(robot, config, terms)
        self._begin("mpc", robot, self.config, emit)

    def see_ground(self, points: Millimetres, body: BodyState, joints: Joints) -> None:
        """The thinned points are noted, since a sensor's own may be a hundred times as many."""
        super().see_ground(points, body, joints)
        self._journal.note("see_ground", joints.time, body.time, to_data(points))

    def step(self, body: BodyState, joints: Joints) -> Policy | None:
        policy = super().step(body, joints)
        self._journal.note_step(joints.time, body.time, policy and policy.time)
        return policy


class JournaledLowLevel(_Journaled, LowLevel):
    """A `LowLevel` that passes its journal to `emit`."""

    def __init__(self, robot: Robot, config: Config, emit: Emit, mode: Mode = Mode.PASSIVE) -> None:
        super().__init__(robot, config, mode)
        self._begin("low_level", robot, config, emit, mode=mode.value)

    def set_policy(self, policy: Policy) -> str:
        self._journal.note("set_policy", policy.time)
        return super().set_policy(policy)

    def step(self, body: BodyState | None, joints: Joints, send: Send = None) -> JointCommand:
        command = super().step(body, joints, send)
        self._journal.note_step(joints.time, body and body.time)
        return command


def _noted(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(self: _Journaled, *arguments: Any) -> Any:
        result = method(self, *arguments)  # one that is refused changes nothing, and is not noted
        self._journal.note(method.__name__, *arguments)
        return result

    return call


for _name, _part in PLAIN_CALLS.items():
    _class = {"mpc": JournaledMpc, "low_level": JournaledLowLevel}[_part]
    setattr(_class, _name, _noted(getattr(_class, _name)))
