"""What a run asks of the robot, what happens to it, and what counts as success."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, create_model, field_validator, model_validator

from msddp_mpc import files
from msddp_mpc.basics import Strict
from msddp_mpc.locations import PathLike
from msddp_mpc.mpc.commands import Command as ControllerCommand
from msddp_mpc.paths import data_path
from msddp_mpc.quadruped.commands import COMMANDS, Speed
from msddp_mpc.sim.plants.hardware import Hardware, time_or_window
from msddp_mpc.sim.scenarios.world import World, built_in_scenes, find_scene
from msddp_mpc.sim.sensors.depth import DepthSensor, Lidar

MAX_DURATION_S = 7200.0

Velocity = tuple[float, float, float]
Time = Annotated[float, Field(ge=0, le=MAX_DURATION_S)]

_HEADINGS = {"forward": 0.0, "left": math.pi / 2, "backward": math.pi, "right": -math.pi / 2}


class _Entry(Strict):
    time: Time

    def calls(self, held: dict[str, Any]) -> Iterator[tuple[ControllerCommand, tuple[Any, ...]]]:
        """The commands that this entry gives, each with its arguments.

        One that comes on a topic keeps the values that the entry leaves out. `held` has those by
        the command's name, and is updated.
        """
        for name, command in COMMANDS.items():
            values = tuple(getattr(self, key) for key in command.keys)
            if command.topic:
                before = held.get(name, (0.0,) * len(values))
                values = tuple(b if v is None else v for b, v in zip(before, values, strict=True))
                if values != before:
                    held[name] = values
                    yield command, values
            elif any(value is not None and value is not False for value in values):
                yield command, values[: len(command.arguments)]


_KEYS: dict[str, Any] = {
    key: (bool, False) if kind is bool else (kind | None, None)
    for command in COMMANDS.values()
    for key, kind in command.keys.items()
}
if TYPE_CHECKING:
    Command = Any
else:  # an entry of a scenario's `commands`, with the keys that the table of commands gives
    Command = create_model("Command", __base__=_Entry, __module__=__name__, **_KEYS)


class Push(Strict):
    """A step in the trunk's velocity (body frame), at a time or at random in a window."""

    time: Annotated[Time | tuple[Time, Time], time_or_window(0, MAX_DURATION_S)]
    velocity: tuple[Speed, Speed, Speed] | None = None
    speed: float | None = Field(default=None, ge=0, le=20)
    direction: Literal["forward", "backward", "left", "right", "side", "any"] | None = None

    @model_validator(mode="after")
    def _has_one_size(self) -> "Push":
        by_velocity = self.velocity is not None
        if by_velocity == (self.speed is not None) or by_velocity == (self.direction is not None):
            raise ValueError("give either velocity: [x, y, z], or both speed and direction")
        return self


class Expect(Strict):
    """What a run must show to succeed, beside not falling."""

    feet_only: bool = True
    flight_time: float | None = Field(default=None, gt=0, le=5)
    jump_speed: float | None = Field(default=None, ge=0, le=20)
    tracking: Literal["end", "all"] | None = None
    tolerance: float = Field(default=0.1, ge=0, le=20)
    relative_tolerance: float = Field(default=0.1, ge=0, le=1)
    drift: float | None = Field(default=None, gt=0, le=20)
    distance: tuple[float, float] | None = None

    @field_validator("distance")
    @classmethod
    def _least_first(cls, distance: tuple[float, float] | None) -> tuple[float, float] | None:
        if distance and distance[0] > distance[1]:
            raise ValueError("should be [least, most], in m")
        return distance


@dataclass(frozen=True)
class Segment:
    """A stretch of time with one gait (None: the configured one) and one (vx, vy, yaw_rate)."""

    start: float
    end: float
    gait: str | None
    velocity: Velocity


@dataclass(frozen=True)
class Kick:
    """A push whose random parts have been drawn."""

    time: float
    velocity: Velocity


class Scenario(Strict):
    """A scenario file. At time 0 the robot stands under control, unless it has fallen."""

    duration: float = Field(gt=0, le=MAX_DURATION_S)
    endless: bool = False
    description: str = ""
    start: Literal["standing", "left_side", "right_side", "back"] = "standing"
    commands: tuple[Command, ...] = ()
    pushes: tuple[Push, ...] = ()
    world: World = World()
    hardware: Hardware = Hardware()
    depth_sensor: DepthSensor | None = None
    lidar: Lidar | None = None
    expect: Expect | None = None

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_sections(cls, data: Any) -> Any:
        """A section whose lines are all commented out reads as null."""
        if not isinstance(data, dict):
            return data
        sections = ("description", "commands", "pushes", "world", "hardware")
        return {key: part for key, part in data.items() if part is not None or key not in sections}

    @field_validator("commands")
    @classmethod
    def _in_order(cls, commands: tuple[Command, ...]) -> tuple[Command, ...]:
        return tuple(sorted(commands, key=lambda command: command.time))

    @property
    def range_sensors(self) -> list[DepthSensor | Lidar]:
        return [sensor for sensor in (self.depth_sensor, self.lidar) if sensor]

    def changed(self, scene: str | None = None, endless: bool = False) -> "Scenario":
        """This scenario in other scenery, or with no end, as a command line may ask."""
        if not (scene or endless):
            return self
        values: dict[str, Any] = self.model_dump(exclude_unset=True)
        values |= {"endless": True} if endless else {}
        if scene:
            values["world"] = values.get("world", {}) | {"scene": str(find_scene(scene))}
        return files.validate(Scenario, values, "the scenario")

    def segments(self) -> list[Segment]:
        """The run, cut wherever the gait or the velocity command changes."""
        segments, held = [], dict[str, Any]()
        start, gait, velocity = 0.0, None, (0.0, 0.0, 0.0)
        for command in self.commands:
            given = {each.name: values for each, values in command.calls(held)}
            changed = (command.gait or gait, given.get("set_velocity", velocity))
            if command.time >= self.duration or changed == (gait, velocity):
                continue
            if command.time > start:
                segments.append(Segment(start, command.time, gait, velocity))
            start, (gait, velocity) = command.time, changed
        return [*segments, Segment(start, self.duration, gait, velocity)]

    def kicks(self, seed: int) -> list[Kick]:
        """The pushes of the run with this seed, in order of time."""
        # The second word keeps these draws apart from the sensor noise of the same seed.
        random = np.random.default_rng([seed, 1])
        kicks = (_draw(push, *random.random(2).tolist()) for push in self.pushes)
        return sorted(kicks, key=lambda kick: kick.time)


def _draw(push: Push, when: float, where: float) -> Kick:
    earliest, latest = push.time if isinstance(push.time, tuple) else (push.time, push.time)
    time = earliest + when * (latest - earliest)
    if push.velocity is not None:
        return Kick(time, push.velocity)
    headings = {**_HEADINGS, "side": math.copysign(math.pi / 2, where - 0.5)}
    heading = headings.get(str(push.direction), math.tau * where)
    speed = push.speed or 0.0
    x, y = (round(speed * part, 12) for part in (math.cos(heading), math.sin(heading)))
    return Kick(time, (x, y, 0.0))


def built_in_scenarios() -> dict[str, Path]:
    """The shipped scenario files, by name."""
    return {path.stem: path for path in sorted(data_path("config/scenarios").glob("*.yaml"))}


def load_scenario(name_or_path: PathLike) -> Scenario:
    """Read a built-in scenario or a YAML file."""
    path = files.find("scenario", name_or_path, built_in_scenarios())
    scenario = files.validate(Scenario, files.read_yaml(path), str(path))
    if scene := scenario.world.scene:
        scenario = scenario.changed(
            scene if scene in built_in_scenes() else str(path.parent / scene)
        )
    times = [command.time for command in scenario.commands]
    times += [float(np.max(push.time)) for push in scenario.pushes]
    if (last := max(times, default=0.0)) > scenario.duration:
        logging.getLogger(__name__).warning(
            "%s: the run ends at %g s, before the entry at %g s", path, scenario.duration, last
        )
    return scenario
