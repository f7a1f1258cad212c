"""Writes a rosbag2 folder (MCAP) with the message definitions embedded."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from msddp_mpc.errors import InputError
from msddp_mpc.files import read_text
from msddp_mpc.locations import PathLike, local_path
from msddp_mpc.messages.topics import FORMAT_VERSION, TOPICS
from msddp_mpc.paths import data_path

_SAVE_EVERY_NS = 400_000_000
_RESET_NS = 500_000_000  # a step back this long is a new start of time, not a late message


def check_new(path: PathLike) -> None:
    """Raise InputError if the path exists."""
    if os.path.lexists(local_path(path)):
        raise InputError(f"{path} exists already; record into a new folder")


class BagWriter(AbstractContextManager["BagWriter"]):
    """Writes a new bag. Leaving its `with` block, even by an error, completes the bag.

    If a write fails, as on a full disk, the recording ends and `failure` says why. Nothing raises,
    since the robot must go on.
    """

    def __init__(self, path: PathLike, topics: Mapping[str, str] = TOPICS) -> None:
        check_new(path)
        self.types, self._topics = get_typestore(Stores.ROS2_JAZZY), topics
        for name in set(topics.values()):
            if name.startswith("msddp_mpc/"):
                definition = read_text(data_path(name.removeprefix("msddp_mpc/") + ".msg"))
                self.types.register(get_types_from_msg(definition, name))
        self._connections: dict[str, Connection] = {}
        self._path, self.failure, self._offset_ns = path, "", 0
        self._latest_ns = self._saved_ns = 0
        self._writer = Writer(local_path(path), version=9, storage_plugin=StoragePlugin.MCAP)
        self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        self._writer.set_custom_data("msddp_mpc_format", str(FORMAT_VERSION))
        try:
            self._writer.open()
        except OSError as error:
            raise InputError(f"cannot record into {path}: {error.strerror}") from None

    def write_object(self, topic: str, time_s: float, message: Any) -> None:
        """Add a message object whose class is from `types`."""
        self.write_raw(topic, time_s, self.types.serialize_cdr(message, self._topics[topic]))

    def write_raw(
        self, topic: str, time_s: float, cdr: bytes | memoryview, msgtype: str | None = None
    ) -> None:
        """Add a serialised message. Log times never go back, so the order of calls is kept."""
        if self.failure:
            return
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                f"/{topic}", msgtype or self._topics[topic], typestore=self.types
            )
        time_ns = round(time_s * 1e9) + self._offset_ns
        if time_ns < self._latest_ns - _RESET_NS:
            self._offset_ns += self._latest_ns - time_ns
        self._latest_ns = max(self._latest_ns, time_ns)
        self._attempt(self._writer.write, self._connections[topic], self._latest_ns, cdr)
        if self._latest_ns - self._saved_ns > _SAVE_EVERY_NS:
            self.save()

    def save(self) -> None:
        """Flush what has been written, so that it survives if this process is killed."""
        storage: Any = self._writer.storage
        if storage and storage.chunk.bio.tell():
            self._attempt(storage.close_chunk)
        if storage:
            self._attempt(storage.bio.flush)
        self._saved_ns = self._latest_ns

    def close(self) -> None:
        """Write the index and metadata.yaml."""
        if self._writer.storage is not None:
            self._attempt(self._writer.close)

    def _attempt(self, write: Callable[..., None], *arguments: Any) -> None:
        try:
            if not self.failure:
                write(*arguments)
        except OSError as error:
            self.failure = (
                f"the recording in {self._path} has ended: {error.strerror}. "
                "What was written is kept"
            )
            logging.getLogger(__name__).error(self.failure)
            storage: Any = self._writer.storage
            self._writer.storage = None
            with suppress(OSError):  # closing tries once more to write what is buffered
                if storage:
                    storage.bio.close()

    def __exit__(self, *_: object) -> None:
        self.close()
