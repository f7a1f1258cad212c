"""Reads a configuration file: plain sections, ROS's blocks for nodes, or both.

Every key takes effect or is refused. What is meant for other nodes is skipped, with a warning if
it holds keys of ours.
"""

import difflib
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from msddp_mpc import files
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike, beside_or_as_given, local_path
from msddp_mpc.settings.config import Config
from msddp_mpc.settings.terms import find_term_files

ANY_NODE = "*"
_EVERY = ("robot", "autostart", "realtime_priority", "use_sim_time", "qos_overrides")
_TF = ("publish_tf", "tf_child_frame")
# The read-only parameters that each node has beside the configuration.
NODE_PARAMETERS = {
    "mpc": (*_EVERY, "enable_stamped_cmd_vel", "ground_topics"),
    "low_level": (*_EVERY, "start_standing"),
    "estimator": (*_EVERY, *_TF),
    "ros2_control_bridge": (*_EVERY, "controller", "timeout_s"),
    "unitree_driver": (*_EVERY, "timeout_s", "enable_stamped_cmd_vel"),
    "cheetah_driver": (*_EVERY, "timeout_s", "lcm_url"),
    "mujoco_bridge": (
        *(
            *_EVERY,
            *_TF,
            "scenario",
            "seed",
            "start",
            "plant",
            "scene",
            "viewer",
            "video",
            "endless",
        ),
        *("await_nodes", "await_odom", "await_policy", "wait", "enable_stamped_cmd_vel"),
    ),
    "simulator": (
        *_EVERY,
        "task",
        "tool",
        "scenario",
        "seed",
        "viewer",
        "endless",
        "wait",
        "await_nodes",
    ),
}
_ANY = {name for names in NODE_PARAMETERS.values() for name in names}
# Those that are not true or false.
_TYPES: dict[str, type] = {
    "seed": int,
    "realtime_priority": int,
    "timeout_s": float,
    "await_nodes": list,
    "ground_topics": list,
} | dict.fromkeys(
    (
        "robot",
        "task",
        "tool",
        "tf_child_frame",
        "controller",
        "scenario",
        "start",
        "plant",
        "scene",
        "video",
        "lcm_url",
    ),
    str,
)
_NOUNS = {
    bool: "true or false",
    int: "a whole number from 0",
    float: "a number",
    list: "a list",
    str: "text",
}
_SECTIONS = ("variant", *Config.model_fields)
_ROS_OWN = "start_type_description_service"
# In a dump, these tell how that node was started. They must not follow it onto a real robot.
_OF_ONE_START = (
    *("config", "use_sim_time", "start_standing", "await_nodes", "await_odom"),
    *("realtime_priority", "video"),
)
_FILE_KEYS = ("gait.file", "robot", "scenario", "plant", "scene")
_BLOCK = "ros__parameters"
_log = logging.getLogger(__name__)


@dataclass
class ConfigFile:
    """A file's content: the configuration by dotted key, and each node's other parameters."""

    source: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    has_dump: bool = False

    def of_node(self, name: str) -> dict[str, Any]:
        """A node's own parameters. As in ROS, what names it overrides a wildcard."""
        return self.nodes.get(ANY_NODE, {}) | self.nodes.get(name, {})

    @property
    def robot(self) -> str | None:
        """The one robot that the file names, if any."""
        return next((values["robot"] for values in self.nodes.values() if "robot" in values), None)


@dataclass(frozen=True)
class Block:
    """The parameters for a node, or for `ANY_NODE`."""

    label: str
    namespace: str  # "" for any
    node: str
    values: dict[str, Any]

    @property
    def is_dump(self) -> bool:
        """Whether `ros2 param dump` wrote it."""
        return {"robot", "config", "autostart"} <= self.values.keys()


def leaves(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested mappings as dotted keys."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def section_values(tree: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The values by dotted key. Nested and dotted keys may be mixed, and sections empty."""
    values: dict[str, Any] = {}
    for key, value in leaves(tree):
        if key in values:
            raise InputError(f"{source}: duplicate key {key!r}")
        if value is not None or key not in Config.model_fields:
            values[key] = value
    return values


def is_meant_for_us(key: str) -> bool:
    """Whether a key is in one of the configuration's sections, give or take a typing error."""
    return bool(difflib.get_close_matches(key.partition(".")[0].lower(), _SECTIONS, cutoff=0.8))


def read_config_file(path: PathLike, namespace: str = "") -> ConfigFile:
    """Read and sort a file's values. `namespace` chooses among several robots' blocks."""
    source, result = str(path), ConfigFile(str(path))
    plain, blocks = split_blocks(files.read_yaml(path), source)
    ours = _choose([block for block in blocks if _is_ours(block, source)], namespace, source)
    if blocks and not ours and not plain:
        raise InputError(f"{source}: no {_BLOCK} for {', '.join(NODE_PARAMETERS)} or /**")
    levels: dict[tuple[bool, bool], ConfigFile] = {}
    for block in (Block("", "", ANY_NODE, plain), *ours):
        level = (block.node != ANY_NODE, block.node == ANY_NODE and bool(block.namespace))
        _add(block, levels.setdefault(level, ConfigFile()), source, namespace.strip("/"))
        result.has_dump |= block.is_dump
    for _, level_values in sorted(levels.items()):
        result.values |= level_values.values
        for node, values in level_values.nodes.items():
            result.nodes[node] = result.nodes.get(node, {}) | values
    if len(robots := {str(v["robot"]) for v in result.nodes.values() if "robot" in v}) > 1:
        raise InputError(f"{source}: robot is both {' and '.join(map(repr, sorted(robots)))}")
    for values in (result.values, *result.nodes.values()):
        for key in _FILE_KEYS:
            if isinstance(values.get(key), str):
                values[key] = beside_or_as_given(values[key], local_path(path).parent)
    find_term_files(result.values, "mpc.terms", local_path(path).parent)
    return result


def split_blocks(tree: Mapping[str, Any], source: str) -> tuple[dict[str, Any], list[Block]]:
    """The values that are in no block, and the blocks."""
    blocks: list[Block] = []

    def without_blocks(branch: Mapping[str, Any], name: str) -> dict[str, Any]:
        rest = {}
        for key, value in branch.items():
            if key == _BLOCK:
                blocks.append(_block(name, value, source))
            elif difflib.get_close_matches(key, [_BLOCK], cutoff=0.85):
                raise InputError(f"{source}: unknown key {key[:80]!r}; did you mean {_BLOCK!r}?")
            else:
                is_branch = isinstance(value, Mapping)
                rest[key] = without_blocks(value, f"{name}/{key}") if is_branch else value
        return rest

    return section_values(without_blocks(tree, ""), source), blocks


def _block(name: str, tree: Any, source: str) -> Block:
    *spaces, node = [part for part in name.split("/") if part] or [ANY_NODE]
    label = "/" + "/".join([*spaces, node])
    if not isinstance(tree, Mapping | None):
        raise InputError(f"{source}: {_BLOCK} of {label} should be lines of 'key: value'")
    namespace = "/".join(spaces) if "".join(spaces).strip("*") else ""
    values = section_values(tree or {}, source)
    return Block(label, namespace, node if node.strip("*") else ANY_NODE, values)


def _is_ours(block: Block, source: str) -> bool:
    if block.node in (ANY_NODE, *NODE_PARAMETERS):
        return True
    if keys := [key for key in block.values if key.partition(".")[0] in _SECTIONS]:
        if near := difflib.get_close_matches(block.node.lower(), NODE_PARAMETERS, 1, cutoff=0.75):
            raise InputError(
                f"{source}: {keys[0]} is under {block.label}, which is no node of ours; "
                f"did you mean {near[0]!r}?"
            )
        _log.warning(
            "%s: %s is skipped: it is under %s, and our nodes are %s",
            *(source, ", ".join(keys), block.label, ", ".join(NODE_PARAMETERS)),
        )
    return False


def _choose(blocks: list[Block], namespace: str, source: str) -> list[Block]:
    """The blocks for this namespace. Those of a file with one robot serve in any."""
    here = namespace.strip("/")

    def is_here(block: Block) -> bool:
        return fnmatchcase(here, block.namespace) or fnmatchcase(f"/{here}", block.namespace)

    def has_ours(block: Block) -> bool:
        return block.node != ANY_NODE or any(map(is_meant_for_us, block.values))

    placed = [block for block in blocks if block.namespace and (is_here(block) or has_ours(block))]
    chosen = [block for block in placed if is_here(block)]
    spaces = sorted({f"/{block.namespace}" for block in placed})
    if not chosen and len(spaces) > 1:
        raise InputError(
            f"{source}: holds the values of several robots, {' and '.join(spaces)}; keep one, or "
            "launch in one of these namespaces"
        )
    for block in placed:
        if here and not is_here(block):
            fate = "is skipped" if chosen else "is used, as the file has no other robot"
            _log.warning("%s: %s %s; this one is in /%s", source, block.label, fate, here)
    return [block for block in blocks if not block.namespace] + (chosen or placed)


def _add(block: Block, target: ConfigFile, source: str, namespace: str) -> None:
    topics = [f"qos_overrides./{each}/".replace("//", "/") for each in (block.namespace, namespace)]
    is_shared = bool(block.label) and block.node == ANY_NODE  # other people's nodes read it too
    for key, value in block.values.items():
        name = key.partition(".")[0]
        if name == _ROS_OWN or (block.is_dump and name in _OF_ONE_START):
            continue
        if block.is_dump:  # it may be of another namespace
            key = key.replace(topics[0], topics[1])
        if name in _ANY and (name == key or name == "qos_overrides"):
            # A parameter under the wrong one of our nodes still reaches the right one.
            is_own = name in NODE_PARAMETERS.get(block.node, ())
            value = _typed(key, value, source)
            values = target.nodes.setdefault(block.node if is_own else ANY_NODE, {})
        elif is_shared and not _is_near_ours(key):
            _log.warning("%s: %s is skipped: it is no parameter of our nodes", source, key)
            continue
        else:
            values = target.values  # where an unknown key is refused
        if values.setdefault(key, value) != value and value == value:
            raise InputError(f"{source}: {key} is both {values[key]!r} and {value!r}")


def _typed(key: str, value: Any, source: str) -> Any:
    kind = _TYPES.get(key, bool) if key in _ANY else int if key.endswith(".depth") else str
    if kind in (int, float) and type(value) in (int, float) and abs(value) < 2**32:
        value = kind(value) if kind(value) == value else value
    if type(value) is not kind or (isinstance(value, int) and value < 0):
        raise InputError(f"{source}: {key} is {value!r:.80}: should be {_NOUNS[kind]}")
    return value


def _is_near_ours(key: str) -> bool:
    """Whether a key looks like one of ours, as `torque_ratio` or `publish_tff` do."""
    names = [*_ANY, *(name.rpartition(".")[2] for name, _ in leaves(Config().model_dump()))]
    distinct = [name for name in names if "_" in name]
    is_leaf = difflib.get_close_matches(key.rpartition(".")[2], distinct, cutoff=0.9)
    return is_meant_for_us(key) or bool(is_leaf)
