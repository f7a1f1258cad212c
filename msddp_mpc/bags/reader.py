"""Reads our topics from a rosbag2 recording, MCAP or SQLite."""

import struct
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import nullcontext, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

from rosbags.rosbag2 import Reader
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from msddp_mpc import files
from msddp_mpc.bags.remains import Remains
from msddp_mpc.errors import InputError
from msddp_mpc.locations import PathLike, local_path
from msddp_mpc.messages.cdr import raw_stamp_s
from msddp_mpc.messages.topics import STAMPED_CMD_VEL, TASK_TOPICS, TOPICS

MAX_BYTES = 12 * 2**30  # of our topics, uncompressed: two hours, which are held in memory
_SAME_STAMP_S = 2e-6  # seconds since 1970 keep no finer digits in a float
_AS_OBJECTS = ("cmd_vel", "journal")  # the nodes use message objects for these too

Signal = TypeVar("Signal")


class Topic:
    """The messages of a topic, kept serialised. `places` count messages through the whole bag."""

    def __init__(self, label: str, decode: Callable[[bytes], Any]) -> None:
        self.places: list[int] = []
        self._label, self._decode = label, decode
        self._raw: list[bytes] = []

    def __len__(self) -> int:
        return len(self._raw)

    def append(self, place: int, raw: bytes) -> None:
        """Add the next message. Only while the topic is being loaded: its stamps are cached."""
        self.places.append(place)
        self._raw.append(raw)

    def only(self, check: Callable[[bytes], None]) -> "Topic":
        """This topic without the messages that `check` refuses, unless it refuses them all."""
        kept = Topic(self._label, self._decode)
        for place, raw in zip(self.places, self._raw, strict=True):
            with suppress(InputError):
                check(raw)
                kept.append(place, raw)
        return kept if 0 < len(kept) < len(self) else self

    def holds(self, text: bytes) -> bool:
        """Whether any message has these bytes in it."""
        return any(text in raw for raw in self._raw)

    @cached_property
    def stamps(self) -> list[float]:
        """Each message's stamp in seconds, for a topic whose messages begin with a header."""
        for index, raw in enumerate(self._raw):
            if len(raw) < 12:
                raise InputError(f"{self._label}: message {index} is cut short")
        return [raw_stamp_s(raw) for raw in self._raw]

    @cached_property
    def _order(self) -> list[int]:
        return sorted(range(len(self)), key=self.stamps.__getitem__)

    def find(self, stamp: float, place: int) -> int | None:
        """The first message with this stamp; after a reset of time, the one nearest to `place`.

        A node that stops sends its last, safe command under the stamp of the one before.
        """
        first = bisect_left(self._order, stamp - _SAME_STAMP_S, key=self.stamps.__getitem__)
        last = bisect_left(self._order, stamp + _SAME_STAMP_S, key=self.stamps.__getitem__)
        matches = set(self._order[first:last])
        firsts = [index for index in matches if index - 1 not in matches]
        return min(firsts, key=lambda index: abs(self.places[index] - place), default=None)

    def read(self, index: int, convert: Callable[[Any], Signal]) -> Signal:
        """One message through `convert`, which gets its bytes, or an object for `_AS_OBJECTS`."""
        try:
            return convert(self._decode(self._raw[index]))
        except (SerdeError, ValueError, AssertionError, IndexError, struct.error) as error:
            raise InputError(f"{self._label}: message {index} cannot be read: {error}") from None

    def read_all(self, convert: Callable[[Any], Signal]) -> Iterator[Signal]:
        """Every message, converted."""
        return (self.read(index, convert) for index in range(len(self)))


class Bag(dict[str, Topic]):
    """A recording's topics by name. `damage` says what was lost, if it was not closed."""

    damage = ""

    @property
    def is_of_task(self) -> bool:
        return "estimate" in self


def read_bag(
    path: PathLike, remaps: Mapping[str, str] | None = None, namespace: str | None = None
) -> Bag:
    """Read each of `TOPICS`, or of a task's `TASK_TOPICS`, empty if the bag lacks it.

    `remaps` maps our names to the bag's.
    """
    try:
        with _open(local_path(path)) as reader:
            table, chosen = _choose(reader.connections, remaps or {}, namespace)
            bag = _load(reader, table, chosen, str(path))
            if isinstance(reader, Remains) and reader.is_unfinished:
                bag.damage = (
                    f"{path}: the recording was not closed. Its {reader.duration_s:.1f} s in whole "
                    "chunks are read, and what came after is lost"
                )
            return bag
    except InputError as error:
        named = str(error).startswith(str(local_path(path)))
        raise InputError(str(error) if named else f"{path}: {error}") from None
    except Exception as error:  # damage shows as any error of rosbags, SQLite, zstd or lz4
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        has_mcap = any(local_path(path).glob("*.mcap"))
        hint = "; name its .mcap file to read what is whole" if has_mcap else ""
        raise InputError(f"{path}: the bag is damaged or cut short: {reason}{hint}") from None


def _open(path: Path) -> Any:
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.exists():
        raise InputError("no such bag")
    if path.is_dir() and (path / "metadata.yaml").exists():
        files.read_yaml(path / "metadata.yaml")  # for its limits of size and nesting
        return Reader(path)
    parts = sorted(path.iterdir()) if path.is_dir() else [path]
    parts = [part for part in parts if part.suffix in (".mcap", ".db3")]
    # A recorder writes metadata.yaml, and the end of its last file, only when it closes.
    if parts and all(part.suffix == ".mcap" for part in parts):
        return nullcontext(Remains(sorted(parts, key=lambda part: (len(part.name), part.name))))
    if len(parts) != 1:
        raise InputError("not a rosbag2: expected a folder with metadata.yaml, .mcap or .db3")
    return Reader(parts[0])


def _choose(
    connections: Collection[Any], remaps: Mapping[str, str], namespace: str | None
) -> tuple[Mapping[str, str], dict[str, str]]:
    """The type of each of our topics, and its name in the bag."""
    present = sorted({"/" + connection.topic.strip("/") for connection in connections})
    prefix = _namespace(present) if namespace is None else f"/{namespace.strip('/')}".rstrip("/")
    here = {c.msgtype for c in connections if f"/{c.topic.strip('/')}".rpartition("/")[0] == prefix}
    table = (
        TASK_TOPICS if TASK_TOPICS["controls"] in here or TASK_TOPICS["policy"] in here else TOPICS
    )
    names = {ours: f"{prefix}/{ours}" for ours in table}
    for ours, theirs in remaps.items():
        if ours.strip("/") not in table:
            raise InputError(f"cannot remap {ours!r}; {files.suggest(ours, table)}")
        options = [name for name in (f"{prefix}/{theirs}", theirs, f"/{theirs}") if name in present]
        if not options:
            raise InputError(f"has no topic {theirs!r}; {files.suggest(theirs, present)}")
        names[ours.strip("/")] = options[0]
    if not set(names.values()) & set(present):
        wanted = ", ".join(names.values())
        raise InputError(f"has none of {wanted}; it has {', '.join(present[:20]) or 'no topics'}")
    return table, names


def _namespace(present: list[str]) -> str:
    found = {
        topic.removesuffix(suffix)
        for topic in present
        for suffix in ("/policy", "/joint_command", "/journal")
        if topic.endswith(suffix)
    }
    if len(found) > 1:
        names = ", ".join(sorted(name or "/" for name in found))
        raise InputError(f"holds several robots; choose a --namespace from {names}")
    return found.pop() if found else ""


def _load(reader: Any, table: Mapping[str, str], names: Mapping[str, str], path: str) -> Bag:
    store = get_typestore(Stores.ROS2_JAZZY)
    topics = Bag()
    targets: dict[int, list[Topic]] = {}
    for ours, theirs in names.items():
        sources = [c for c in reader.connections if "/" + c.topic.strip("/") == theirs]
        types = {connection.msgtype for connection in sources} or {table[ours]}
        if types != {table[ours]} and (ours, types) != ("cmd_vel", {STAMPED_CMD_VEL}):
            raise InputError(f"{theirs} is {' and '.join(sorted(types))}, not {table[ours]}")
        decode = partial(store.deserialize_cdr, typename=types.pop())
        topics[ours] = Topic(f"{path}: {theirs}", decode if ours in _AS_OBJECTS else bytes)
        for connection in sources:
            targets.setdefault(connection.id, []).append(topics[ours])
    wanted = [connection for connection in reader.connections if connection.id in targets]
    count = size = 0
    for count, (connection, _, raw) in enumerate(reader.messages(wanted), start=1):
        if (size := size + len(raw)) > MAX_BYTES:
            raise InputError(f"holds more than the limit of {MAX_BYTES >> 30} GiB of messages")
        for topic in targets[connection.id]:
            topic.append(count, bytes(raw))
    promised = sum(connection.msgcount for connection in wanted)
    if count < promised or not count:
        raise InputError(f"the bag is empty or cut short: {count} of {promised} messages")
    return topics
