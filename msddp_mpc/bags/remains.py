"""Reads MCAP files without their index, to recover what a killed recorder had written."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from mcap.records import Channel, McapRecord, Message, Schema
from mcap.stream_reader import StreamReader


@dataclass
class Connection:
    """The fields of rosbags' Connection that our reader uses."""

    id: int
    topic: str
    msgtype: str
    msgcount: int = 0


class Remains:
    """Stands in for rosbags' `Reader`, which needs the index at a file's end."""

    def __init__(self, files: list[Path]) -> None:
        self._files = files
        self._channels: dict[tuple[Path, int], Connection] = {}
        self.is_unfinished = False
        types: dict[int, str] = {}
        first_ns, last_ns = 2**64, 0
        for file, record in self._records():
            if isinstance(record, Schema):
                types[record.id] = record.name
            elif isinstance(record, Channel) and record.schema_id in types:
                connection = Connection(len(self._channels), record.topic, types[record.schema_id])
                self._channels.setdefault((file, record.id), connection)
            elif isinstance(record, Message) and (file, record.channel_id) in self._channels:
                self._channels[file, record.channel_id].msgcount += 1
                first_ns, last_ns = min(first_ns, record.log_time), max(last_ns, record.log_time)
        self.connections = list(self._channels.values())
        self.duration_s = max(last_ns - first_ns, 0) / 1e9
        if self.is_unfinished and not last_ns:
            raise EOFError("no chunk of it is whole")

    def messages(self, wanted: Collection[Connection]) -> Iterator[tuple[Connection, int, bytes]]:
        """The messages of these connections, in the order in which they were written."""
        ids = {connection.id for connection in wanted}
        for file, record in self._records():
            if isinstance(record, Message):
                connection = self._channels.get((file, record.channel_id))
                if connection and connection.id in ids:
                    yield connection, record.log_time, record.data

    def _records(self) -> Iterator[tuple[Path, McapRecord]]:
        for file in self._files:
            with file.open("rb") as stream:
                try:
                    for record in StreamReader(stream, validate_crcs=True).records:
                        yield file, record
                except Exception:  # a cut shows as any error of mcap, struct, zstd or lz4
                    self.is_unfinished = True
