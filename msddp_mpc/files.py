"""The one place that decodes users' text and YAML, and checks them against a schema."""

import codecs
import difflib
import os
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike, local_path

MAX_TEXT_BYTES = 16 * 2**20
MAX_YAML_BYTES = 2 * 2**20
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 200_000  # counted with aliases expanded

Model = TypeVar("Model", bound=BaseModel)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What web pages and word processors put in place of a space and a minus sign.
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u2212": "-", "\u200b": None, "\ufeff": None})
_HINTS = {"\t": "indent with spaces, not tabs", "```": "remove the ``` lines"}


def read_text(path: PathLike, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252 text, with any line ends."""
    local = local_path(path)
    try:
        with open(local if os.fspath(path) else "", "rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > max_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {max_bytes >> 20} MiB")
    try:
        encoding = _encoding(raw)
        # A comment in another code page may hold the five bytes that Windows-1252 leaves out.
        text = raw.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path}: cut short, or not text; save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file; save it as UTF-8")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[:2].count(0) == 1:  # an ASCII character in UTF-16 that has no mark
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return "utf-8" if raw.startswith(codecs.BOM_UTF8) else "cp1252"
    return "utf-8"


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Reads `1e-3` as a number, and leaves out YAML 1.1's octals, base 60, dates and `no`."""

    yaml_implicit_resolvers: dict[str, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """Keys are names, so a joint called `010` or `true` stays that."""
        if isinstance(node, yaml.MappingNode):
            self.flatten_mapping(node)
            node.value = [(_as_text(key), value) for key, value in node.value]
        return super().construct_mapping(node, deep)


def _as_text(key: yaml.Node) -> yaml.Node:
    is_scalar = isinstance(key, yaml.ScalarNode)
    return yaml.ScalarNode("tag:yaml.org,2002:str", key.value) if is_scalar else key


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]{1,30}",
    "float": r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|\.(inf|Inf|INF))|\.(nan|NaN|NAN)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


def read_yaml(path: PathLike) -> dict[str, Any]:
    """Read a YAML file whose top level is a mapping."""
    data = parse_yaml(read_text(path, MAX_YAML_BYTES), str(path))
    if data is None:
        raise InputError(f"{path}: the file is empty but for comments")
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected lines of 'key: value', not {reprlib.repr(data)}")
    return data


def parse_yaml(text: str, source: str) -> Any:
    """Parse one YAML document; `source` names it in messages."""
    text = text.translate(_TYPOGRAPHY)
    try:
        _check_structure(text, source)
        documents = [data for data in yaml.load_all(text, _Loader) if data is not None]
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        culprit = "".join(text.split("\n")[line : line + 1])
        hint = next((f"; {hint}" for mark, hint in _HINTS.items() if mark in culprit), "")
        raise InputError(f"{source}:{line + 1}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:
        # PyYAML lets Python's own errors through for a value that does not fit its `!!tag`.
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InputError(f"{source}: holds {len(documents)} YAML documents; keep one")
    return documents[0] if documents else None


def _check_structure(text: str, source: str) -> None:
    """Refuse duplicate keys and oversized documents, before anything recursive sees them."""
    values = 0
    sizes: dict[str, int] = {}  # of each finished anchor
    stack: list[tuple[Any, int, list[int], dict[str, int]]] = []  # start, values, children, keys
    for event in yaml.parse(text, _Loader):
        line = event.start_mark.line + 1
        if isinstance(event, yaml.CollectionEndEvent):
            start, values_before, _, _ = stack.pop()
            sizes[start.anchor] = values - values_before
        if not isinstance(event, yaml.NodeEvent):
            continue
        if stack:
            start, _, children, keys = stack[-1]
            is_key = isinstance(start, yaml.MappingStartEvent) and len(children) % 2 == 0
            children.append(line)
            if is_key and isinstance(event, yaml.ScalarEvent):
                if event.value in keys:
                    raise InputError(
                        f"{source}:{line}: duplicate key {event.value!r}, "
                        f"first given on line {keys[event.value]}"
                    )
                keys[event.value] = line
        if isinstance(event, yaml.AliasEvent):
            if any(event.anchor == start.anchor for start, *_ in stack):
                raise InputError(f"{source}:{line}: alias {event.anchor!r} contains itself")
            values += sizes.get(str(event.anchor), 1)
        else:
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append((event, values, [], {}))
            values += 1
        if len(stack) > MAX_YAML_DEPTH:
            raise InputError(f"{source}:{line}: nested deeper than the limit of {MAX_YAML_DEPTH}")
        if values > MAX_YAML_VALUES:
            raise InputError(f"{source}:{line}: more than the limit of {MAX_YAML_VALUES} values")


def find(kind: str, name_or_path: PathLike, built_in: Mapping[str, Path]) -> Path:
    """The file of a built-in name, or else the user's own file."""
    name = os.fspath(name_or_path)
    if name in built_in:
        return built_in[name]
    path = local_path(name)
    if not name or not os.path.exists(path):
        raise InputError(
            f"{kind} {name!r} is neither a file nor built in; {suggest(name, built_in)}"
        )
    return path


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest one, or else all of them."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    wanted = name.lower()[:200]
    nearest = difflib.get_close_matches(wanted, by_lower_case, n=1, cutoff=0.6)
    nearest = nearest or [key for key in by_lower_case if wanted and key.startswith(wanted)]
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return "choose from " + ", ".join(names)


def validate(model: type[Model], data: Any, source: str) -> Model:
    """Build `model` from `data`. Unknown keys are refused where it has `extra="forbid"`."""
    try:
        result = model.model_validate(data)
    except ValidationError as error:
        # A misspelt key explains a missing one, so it goes first.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_explain(first, model.model_json_schema())}") from None
    _refuse_bools_as_numbers(data, result, source, ())
    return result


def _refuse_bools_as_numbers(given: Any, built: Any, source: str, path: tuple[Any, ...]) -> None:
    """Pydantic reads `true` as 1.0, which nobody means."""
    if isinstance(given, bool) and type(built) in (int, float):
        raise InputError(f"{source}: {_dotted(path)} is {str(given).lower()}: should be a number")
    if isinstance(given, Mapping):
        built = getattr(built, "root", built)
        for key, value in given.items():
            part = built.get(key) if isinstance(built, Mapping) else getattr(built, str(key), None)
            _refuse_bools_as_numbers(value, part, source, (*path, key))
    elif isinstance(given, list | tuple) and isinstance(built, list | tuple):
        for index, (value, part) in enumerate(zip(given, built, strict=False)):
            _refuse_bools_as_numbers(value, part, source, (*path, index))


def _dotted(path: Sequence[Any]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).lstrip(".")


def _explain(error: Mapping[str, Any], schema: dict[str, Any]) -> str:
    path, kind = error["loc"], error["type"]
    if kind in ("extra_forbidden", "unexpected_keyword_argument", "invalid_key"):
        known = schema_at(schema, path[:-1]).get("properties", {})
        key = _dotted([*path[:-1], str(path[-1])[:80]])
        comma = " (write decimals with a point)" if str(path[-1]).isdecimal() else ""
        return f"unknown key {key!r}{comma}; {suggest(str(path[-1]), known)}"
    if kind == "missing":
        return f"{_dotted(path)} is missing"
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if kind == "value_error" and isinstance(error["input"], Mapping | BaseModel):
        return f"{_dotted(path)}: {message}" if path else message
    leaf = schema_at(schema, path)
    low = leaf.get("minimum", leaf.get("exclusiveMinimum"))
    high = leaf.get("maximum", leaf.get("exclusiveMaximum"))
    if kind in ("model_type", "dict_type", "dataclass_type"):
        message = "should be lines of 'key: value'"
    elif kind in ("tuple_type", "list_type"):
        message = "should be a list"
    elif low is not None and high is not None:
        message += f" (the range is {low:g} to {high:g})"
    value = "empty" if error["input"] is None else reprlib.repr(error["input"])
    return f"{_dotted(path) or 'the content'} is {value}: {message}"


def schema_at(schema: dict[str, Any], path: Sequence[Any]) -> dict[str, Any]:
    """The part of a JSON schema that describes the value at `path`, or {}."""

    def resolve(node: Any) -> dict[str, Any]:
        if not isinstance(node, dict):
            return {}
        if "$ref" in node:
            return resolve(schema["$defs"][node["$ref"].rpartition("/")[2]])
        choices = node.get("anyOf") or node.get("allOf")
        return resolve(choices[0]) if choices else node

    node = resolve(schema)
    for key in path:
        child = node.get("properties", {}).get(key)
        node = resolve(child or node.get("items") or node.get("additionalProperties"))
    return node
