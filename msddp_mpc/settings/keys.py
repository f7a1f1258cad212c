"""A configuration as dotted keys: what each key allows, and how to change its value."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any, TypeVar

from msddp_mpc import files
from msddp_mpc.basics import Strict
from msddp_mpc.errors import InputError
from msddp_mpc.paths import data_path
from msddp_mpc.settings.config import MODEL_DEFAULTS, Config
from msddp_mpc.settings.config_files import (
    NODE_PARAMETERS,
    leaves,
    read_config_file,
    section_values,
)

VARIANTS = ("ms_ddp", "ms_ilqr", "ss_ddp", "ss_ilqr", "filqr", "gn_ilqr")
Schema = TypeVar("Schema", bound=Strict)

_TYPES = {"number": float, "integer": int, "boolean": bool, "string": str, "array": list}


@dataclass(frozen=True)
class Parameter:
    """One key of a configuration."""

    key: str
    type: type
    default: Any
    description: str
    minimum: float | None = None
    maximum: float | None = None
    excludes_minimum: bool = False
    choices: tuple[Any, ...] = ()
    read_only: bool = False


@cache
def parameters(schema: type[Strict] = Config) -> tuple[Parameter, ...]:
    """Every key but those of the user's terms, in the schema's order."""
    described = schema.model_json_schema()
    return tuple(_describe(described, key, default) for key, default in flatten(schema()).items())


def term_parameters(config: Strict) -> list[Parameter]:
    """The keys that `config` has for the weights and inputs of the user's terms."""
    return [
        Parameter(key, type(value), value, "The {2} of the term {1}".format(*key.split(".")))
        for key, value in flatten(config).items()
        if key.startswith("terms.")
    ]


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


def flatten(config: Strict) -> dict[str, Any]:
    """The values by dotted key, as plain data."""
    return dict(leaves(config.model_dump(mode="json")))


def with_changes(config: Schema, changes: Mapping[str, Any], source: str = "parameters") -> Schema:
    """A checked copy of `config`. A `variant` among the changes is applied before the others."""
    values, schema = dict(changes), type(config)
    name = values.pop("variant", "")
    values = ({} if name == "" else variant_values(name)) | values
    check_keys(values, source, schema)
    choices = {parameter.key: parameter.choices for parameter in parameters(schema)}
    tree: dict[str, Any] = {}
    for key, value in (_for_model(config, values.get("mpc.model")) | values).items():
        *sections, leaf = key.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[leaf] = _as_choice(value, choices.get(key, ()))
    return files.validate(schema, tree, source)


def with_live_changes(config: Schema, changes: Mapping[str, Any]) -> Schema:
    """A checked copy of a running controller's `config`, whose read-only keys must stay."""
    if not isinstance(changes, Mapping):
        raise InputError(f"configure takes a mapping of keys to values, not {changes!r:.80}")
    changed = with_changes(config, section_values(changes, "configure"), "configure")
    before, after = flatten(config), flatten(changed)
    for key in (each.key for each in parameters(type(config)) if each.read_only):
        if after[key] != before[key]:
            raise InputError(
                f"configure: {key} is {after[key]!r}, but is read-only: it stays {before[key]!r}"
            )
    return changed


def _for_model(config: Strict, model: Any) -> dict[str, Any]:
    """The values, in which another model's defaults replace those of the present one."""
    values = flatten(config)
    if model not in tuple(MODEL_DEFAULTS) or model == values["mpc.model"]:
        return values
    old, new = (flatten(Config()) | MODEL_DEFAULTS[name] for name in (values["mpc.model"], model))
    return values | {key: new[key] for key in old if values[key] == old[key]}


def _as_choice(value: Any, choices: tuple[Any, ...]) -> Any:
    """Pydantic takes "2" for any number, but not for one from a list of choices."""
    if not isinstance(value, str):
        return value
    return next((choice for choice in choices if str(choice) == value), value)


def check_keys(values: Mapping[str, Any], source: str, schema: type[Strict] = Config) -> None:
    """Refuse an unknown key. Only the MPC knows its terms, so it checks their names itself."""
    known = [parameter.key for parameter in parameters(schema)]
    for key in values.keys() - known:
        if key.partition(".")[0] == "terms":
            if key.count(".") == 2:
                continue
            raise InputError(
                f"{source}: {key[:80]} should be terms.NAME.weight or terms.NAME.INPUT"
            )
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
    check_keys(content.values, str(path))
    return content.values
