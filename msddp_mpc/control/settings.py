"""Builds a `Config` from variants, files and KEY=VALUE pairs, all by dotted keys."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING, Any

from msddp_mpc import files
from msddp_mpc.control.config import MODEL_DEFAULTS, Config
from msddp_mpc.control.config_files import (
    NODE_PARAMETERS,
    ConfigFile,
    leaves,
    read_config_file,
    section_values,
)
from msddp_mpc.control.gaits import find_gait, load_gaits
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike
from msddp_mpc.paths import data_path

if TYPE_CHECKING:  # `solve` reads variants, and has no use for Pinocchio
    from msddp_mpc.robot import Robot

VARIANTS = ("ms_ddp", "ms_ilqr", "ss_ddp", "ss_ilqr", "filqr", "gn_ilqr")

Layer = tuple[str, dict[str, Any]]  # where some values come from, and the values by dotted key

_TYPES = {"number": float, "integer": int, "boolean": bool, "string": str, "array": list}


@dataclass(frozen=True)
class Parameter:
    """A leaf of the configuration."""

    key: str
    type: type
    default: Any
    description: str
    minimum: float | None
    maximum: float | None
    excludes_minimum: bool
    choices: tuple[Any, ...]
    read_only: bool


@cache
def parameters() -> tuple[Parameter, ...]:
    """Every leaf, in the schema's order."""
    schema = Config.model_json_schema()
    return tuple(_describe(schema, key, default) for key, default in flatten(Config()).items())


def _describe(schema: dict[str, Any], key: str, default: Any) -> Parameter:
    path = key.split(".")
    field = files.schema_at(schema, path[:-1])["properties"][path[-1]]
    leaf = files.schema_at(schema, path)
    limits = files.schema_at(schema, [*path, 0]) if leaf.get("type") == "array" else leaf
    return Parameter(
        key=key,
        type=_TYPES.get(leaf.get("type", ""), type(default)),
        default=default,
        description=field.get("description", ""),
        minimum=limits.get("minimum", limits.get("exclusiveMinimum")),
        maximum=limits.get("maximum", limits.get("exclusiveMaximum")),
        excludes_minimum="exclusiveMinimum" in limits,
        choices=tuple(leaf.get("enum", ())),
        read_only=field.get("read_only", False),
    )


def flatten(config: Config) -> dict[str, Any]:
    """The values by dotted key, as plain data."""
    return dict(leaves(config.model_dump(mode="json")))


def with_changes(config: Config, changes: Mapping[str, Any], source: str = "parameters") -> Config:
    """A checked copy of `config`. A `variant` among the changes is applied before the others."""
    values = dict(changes)
    name = values.pop("variant", "")
    variant = {} if name == "" else variant_values(name)
    _check_keys(values, source)
    tree: dict[str, Any] = {}
    for key, value in (_for_model(config, values.get("mpc.model")) | variant | values).items():
        *sections, leaf = key.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[leaf] = _as_choice(key, value)
    return files.validate(Config, tree, source)


def _for_model(config: Config, model: Any) -> dict[str, Any]:
    """The values, in which another model's defaults replace those of the present one."""
    values = flatten(config)
    if model == config.mpc.model or model not in tuple(MODEL_DEFAULTS):
        return values
    old, new = (flatten(Config()) | MODEL_DEFAULTS[name] for name in (config.mpc.model, model))
    return {key: new[key] if value == old[key] else value for key, value in values.items()}


def _as_choice(key: str, value: Any) -> Any:
    """Pydantic takes "2" for any number, but not for one from a list of choices."""
    if not isinstance(value, str):
        return value
    choices = next(parameter.choices for parameter in parameters() if parameter.key == key)
    return next((choice for choice in choices if str(choice) == value), value)


def _check_keys(values: Mapping[str, Any], source: str) -> None:
    known = [parameter.key for parameter in parameters()]
    for key in values.keys() - known:
        if inside := [name for name in known if name.startswith(f"{key}.")]:
            raise InputError(f"{source}: {key} is a section; set its keys, such as {inside[0]}")
        if key in chain(*NODE_PARAMETERS.values()):
            raise InputError(f"{source}: {key} is a node's parameter; put it in the config file")
        same_leaf = [name for name in known if name.endswith("." + key.rpartition(".")[2])]
        hint = files.suggest(key, [*known, "variant", *chain(*NODE_PARAMETERS.values())])
        if hint.startswith("choose"):
            hint = f"did you mean {same_leaf[0]!r}?" if same_leaf else "see msddp-mpc parameters"
        raise InputError(f"{source}: unknown key {key[:80]!r}; {hint}")


def variant_values(name_or_path: Any) -> dict[str, Any]:
    """The values of a built-in variant, or of the user's own YAML file."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"variant is {name_or_path!r}: should be a name or a file")
    built_in = {name: data_path(f"config/{name}.yaml") for name in VARIANTS}
    path = files.find("variant", name_or_path, built_in)
    content = read_config_file(path)
    if others := [key for values in content.nodes.values() for key in values]:
        logging.getLogger(__name__).warning(
            "%s: %s is skipped: give the file as the config, not the variant",
            path,
            ", ".join(others),
        )
    _check_keys(content.values, str(path))
    return content.values


def split_assignment(text: str, option: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE, or of ROS's KEY:=VALUE."""
    key, equals, value = text.partition("=")
    key = key.removesuffix(":").strip()
    if not equals or not key:
        raise InputError(f"{option} {text!r}: should be KEY=VALUE")
    return key, value.strip()


def _set_values(sets: Iterable[str]) -> dict[str, Any]:
    texts = {"variant", *(parameter.key for parameter in parameters() if parameter.type is str)}
    values = {}
    for assignment in sets:
        key, text = split_assignment(assignment, "--set")
        values[key] = text if key in texts else files.parse_yaml(text, f"--set {key}")
    return values


def layers(
    variant: str | None = None,
    config_file: PathLike | ConfigFile | None = None,
    sets: Iterable[str] | Mapping[str, Any] = (),
    robot: "Robot | None" = None,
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
        given.append(("--set", _set_values(sets)))
    *in_files, in_sets = [values.pop("variant", None) for _, values in given]
    for source, values in given:
        _check_keys(values, source)
    chosen = [name for name in (*in_files, variant, in_sets) if name not in (None, "")]
    return [(f"variant {name}", variant_values(name)) for name in chosen[-1:]] + given


def apply_layers(config: Config, given: list[Layer]) -> Config:
    """Only the outcome must be valid. If it is not, the layer that broke it is named."""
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
    """The defaults with these layers, on a computer that must have the gait."""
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
    robot: "Robot | None" = None,
) -> Config:
    """The defaults, changed by `layers`."""
    return checked_config(layers(variant, config_file, sets, robot))


def config_from(given: PathLike | Mapping[str, Any] | None, robot: "Robot") -> Config:
    """The robot's configuration, changed by a file or by values."""
    if isinstance(given, Mapping):
        return checked_config(layers(sets=given, robot=robot))
    if not isinstance(given, str | os.PathLike | None):
        raise InputError(f"config is {given!r:.80}: should be a path, or a mapping of keys")
    return load_config(config_file=given, robot=robot)
