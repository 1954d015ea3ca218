"""The `levels` and `events` topics in a temporary SQLite file, so that memory does not grow with history.

A message's key is its place on Kafka. So it may be read in any order, or twice, and every feed numbers it alike.
"""

import datetime as dt
import heapq
import sqlite3
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from operator import attrgetter
from typing import NamedTuple

import msgspec

from closebell.feed.tasks import Signal
from closebell.stream.client.topic_follower import Offsets

TOPICS = ("levels", "events")
# The type under which a level is kept. An event is kept under its own.
CLOSE = "close"
_OFFSET_BITS, _PARTITION_BITS = 44, 16
# How many messages of a partition one look goes through, so that a rare filter cannot hold up the ticks.
_WINDOW = 1000
_TABLES = """
pragma journal_mode = off;
pragma synchronous = off;
create table messages (place integer primary key, stamp int, id text, day int, type text, value blob);
create index by_id on messages (id);
"""
_OF_TYPES = "(:types = '[]' or type in (select value from json_each(:types)))"

# By topic, the next offsets to read.
Position = dict[str, Offsets]
# As in the table, less the place: partition, offset, stamp, id, day, type and value.
Row = tuple[int, int, int, str, int, str, bytes]


class Logged(NamedTuple):
    topic: str
    partition: int
    offset: int
    stamp: int
    type: str
    value: bytes


@dataclass
class Span:
    """The part of a topic that is held: from `low` up to `high`. Kafka has nothing before `first`."""

    identity: str = ""
    first: Offsets = field(default_factory=dict)
    low: Offsets = field(default_factory=dict)
    high: Offsets = field(default_factory=dict)

    def reaches(self, offsets: Offsets) -> bool:
        """Whether it has been read back as far as `offsets`, or as far as there is."""
        return all(low <= max(offsets.get(at, 0), self.first.get(at, 0)) for at, low in self.low.items())


class MessageLog:
    def __init__(self) -> None:
        self.spans = {topic: Span() for topic in TOPICS}
        self.grown = Signal()
        self._database = sqlite3.connect("")
        self._database.executescript(_TABLES)

    def close(self) -> None:
        self._database.close()

    def add(self, topic: str, rows: Iterable[Row]) -> None:
        self._database.executemany(
            f"replace into messages values ({_place(topic)} + (? << {_OFFSET_BITS}) + ?, ?, ?, ?, ?, ?)", rows
        )

    def forget(self, topic: str) -> None:
        self._database.execute("delete from messages where place between ? and ?", _places(topic))

    def of_index(
        self,
        topic: str,
        index: str,
        start: dt.date,
        end: dt.date,
        types: Collection[str] = (),
        most: int = -1,
    ) -> list[bytes]:
        """The last `most`, by date and then in the order published."""
        low, high = _places(topic)
        rows = self._database.execute(
            "select value from messages indexed by by_id where id = :id and place between :low and :high"
            f" and day between :start and :end and {_OF_TYPES}"
            " order by day desc, stamp desc, place desc limit :most",
            {"id": index, "low": low, "high": high, "types": _json(types), "most": most}
            | {"start": start.toordinal(), "end": end.toordinal()},
        )
        return [value for (value,) in rows][::-1]

    def after(
        self, position: Position, indices: Collection[str], types: Collection[str]
    ) -> tuple[list[Logged], Position]:
        """Some of the wanted messages from `position` on, oldest first, and the position that follows them."""
        windows = {
            (topic, partition): self._window(topic, partition, start, high, indices, types)
            for topic, span in self.spans.items()
            for partition, high in span.high.items()
            if (start := position[topic].get(partition, 0)) < high
        }
        # An index moves when partitions are added, so none may run ahead of one that has more to give.
        cut_short = {key: stamp for key, (_, _, stamp) in windows.items() if stamp is not None}
        slowest = min(cut_short, key=cut_short.__getitem__, default=None)
        following, runs = {topic: dict(offsets) for topic, offsets in position.items()}, []
        for key, (found, end, _) in windows.items():
            due = found if slowest in (None, key) else _through(found, cut_short[slowest or key])
            following[key[0]][key[1]] = found[len(due)].offset if len(due) < len(found) else end
            runs.append(due)
        return list(heapq.merge(*runs, key=attrgetter("stamp"))), following

    def _window(
        self,
        topic: str,
        partition: int,
        start: int,
        high: int,
        indices: Collection[str],
        types: Collection[str],
    ) -> tuple[list[Logged], int, int | None]:
        """What is wanted of a partition's next messages, where they end, and the stamp of any that follows."""
        base = _place(topic, partition)
        query = (
            "select place, stamp from messages where place >= ? and place < ? order by place limit 1 offset ?"
        )
        beyond = self._database.execute(query, (base + start, base + high, _WINDOW)).fetchone()
        end, stamp = beyond or (base + high, None)
        rows = self._database.execute(
            "select place - :base, stamp, type, value from messages not indexed"
            f" where place >= :start and place < :end and {_OF_TYPES}"
            " and (:ids = '[]' or id in (select value from json_each(:ids))) order by place",
            {"base": base, "start": base + start, "end": end, "types": _json(types), "ids": _json(indices)},
        )
        return [Logged(topic, partition, *row) for row in rows], end - base, stamp


def _through(messages: list[Logged], stamp: int) -> list[Logged]:
    return list(takewhile(lambda message: message.stamp <= stamp, messages))


def _place(topic: str, partition: int = 0) -> int:
    return ((TOPICS.index(topic) << _PARTITION_BITS) + partition) << _OFFSET_BITS


def _places(topic: str) -> tuple[int, int]:
    return _place(topic), _place(topic, 1 << _PARTITION_BITS) - 1


def _json(names: Collection[str]) -> str:
    return msgspec.json.encode(list(names)).decode()
