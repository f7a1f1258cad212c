"""Builds a `Config` from its sources: a variant, the robot, a file and KEY=VALUE pairs."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

from msddp_mpc import files
from msddp_mpc.basics import Strict
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.config_files import ConfigFile, read_config_file, section_values
from msddp_mpc.settings.gaits import find_gait, load_gaits
from msddp_mpc.settings.keys import Schema, check_keys, parameters, variant_values, with_changes

Layer = tuple[str, dict[str, Any]]  # where some values come from, and the values by dotted key


class HasConfig(Protocol):
    """A robot, whose file may have a `config` section."""

    @property
    def name(self) -> str: ...

    @property
    def config_overrides(self) -> Mapping[str, Any]: ...


def split_assignment(text: str, option: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE, or of ROS's KEY:=VALUE."""
    key, equals, value = text.partition("=")
    key = key.removesuffix(":").strip()
    if not equals or not key:
        raise InputError(f"{option} {text!r}: should be KEY=VALUE")
    return key, value.strip()


def _set_values(sets: Iterable[str], schema: type[Strict]) -> dict[str, Any]:
    texts = {
        "variant",
        *(parameter.key for parameter in parameters(schema) if parameter.type is str),
    }
    values = {}
    for assignment in sets:
        key, text = split_assignment(assignment, "--set")
        values[key] = text if key in texts else files.parse_yaml(text, f"--set {key}")
    return values


def layers(
    variant: str | None = None,
    config_file: PathLike | ConfigFile | None = None,
    sets: Iterable[str] | Mapping[str, Any] = (),
    robot: HasConfig | None = None,
    schema: type[Strict] = Config,
) -> list[Layer]:
    """What the user gave, weakest first: variant, the robot's `config`, file, KEY=VALUE pairs."""
    given: list[Layer] = []
    if robot is not None and robot.config_overrides:
        source = f"config of robot {robot.name}"
        given.append((source, section_values(robot.config_overrides, source)))
    if config_file is not None:
        content = (
            config_file if isinstance(config_file, ConfigFile) else read_config_file(config_file)
        )
        given.append((content.source, dict(content.values)))
    if isinstance(sets, Mapping):
        given.append(("config", section_values(sets, "config")))
    else:
        given.append(("--set", _set_values(sets, schema)))
    *in_files, in_sets = [values.pop("variant", None) for _, values in given]
    for source, values in given:
        check_keys(values, source, schema)
    chosen = [name for name in (*in_files, variant, in_sets) if name not in (None, "")]
    return [(f"variant {name}", variant_values(name)) for name in chosen[-1:]] + given


def apply_layers(config: Schema, given: list[Layer]) -> Schema:
    """`config` with the layers on top. Only the result must be valid; an error names its layer."""
    merged: dict[str, Any] = {}
    result, errors = config, list[InputError]()
    for source, values in given:
        merged |= values
        try:
            result, errors = with_changes(config, merged, source), []
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    return result


def checked_config(given: list[Layer]) -> Config:
    """The defaults with these layers on top. The gait that they name must exist here."""
    config = apply_layers(Config(), given)
    sources = [name for name, values in given if values.keys() & {"gait.name", "gait.file"}]
    try:
        find_gait(load_gaits(config.gait.file), config.gait.name)
    except InputError as error:
        raise InputError(f"{sources[-1]}: {error}") from None
    return config


def load_config(
    variant: str | None = None,
    config_file: PathLike | ConfigFile | None = None,
    sets: Iterable[str] = (),
    robot: HasConfig | None = None,
) -> Config:
    """The defaults, changed by `layers`."""
    return checked_config(layers(variant, config_file, sets, robot))


def config_from(given: PathLike | Mapping[str, Any] | None, robot: HasConfig) -> Config:
    """The robot's configuration, changed by a file or by values."""
    if isinstance(given, Mapping):
        return checked_config(layers(sets=given, robot=robot))
    if not isinstance(given, str | os.PathLike | None):
        raise InputError(f"config is {given!r:.80}: should be a path, or a mapping of keys")
    return load_config(config_file=given, robot=robot)
