"""What has been published about each index, for HTTP to serve.

Levels and events go to a temporary SQLite file, so memory does not grow with history. It is filled anew at each start.
"""

import datetime as dt
import sqlite3
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec import Raw, Struct

from closebell.feed.ticking.baskets import Baskets
from closebell.messages.events import Defined
from closebell.messages.outputs import IndexStatus, Level

_TABLES = """
pragma journal_mode = off;
pragma synchronous = off;
create table levels (id text, day int, level real, revision int, status text, primary key (id, day)) without rowid;
create table events (id text, day int, type text, value blob);
create index events_by_day on events (id, day);
"""


class _Heading(Struct, gc=False):
    type: str
    index: str
    date: dt.date


_HEADING = msgspec.json.Decoder(_Heading)


@dataclass
class Listing:
    """`edition` counts the levels and events that have come, so that a reader can tell when to look again."""

    edition: int = 0
    definition: dict[str, Any] = field(default_factory=dict)
    defined_on: dt.date = dt.date.min
    status: IndexStatus | None = None
    retired: bool = False
    last_closes: list[Level] | None = None


class Catalogue:
    def __init__(self) -> None:
        self.listings: dict[str, Listing] = {}
        self.baskets = Baskets()
        self._database = sqlite3.connect("")
        self._database.executescript(_TABLES)

    def close(self) -> None:
        self._database.close()

    def add_levels(self, levels: Iterable[Level]) -> None:
        """Each index's revisions come in order, so the last of a date stands."""
        rows = []
        for level in levels:
            listing = self._listing(level.index)
            listing.edition += 1
            listing.last_closes = None
            rows.append((level.index, level.date.toordinal(), level.level, level.revision, level.status))
        self._database.executemany("replace into levels values (?, ?, ?, ?, ?)", rows)

    def add_event(self, value: bytes) -> None:
        """Events are kept as they came, whatever their type. Raises `msgspec.DecodeError`."""
        event = _HEADING.decode(value)
        listing = self._listing(event.index)
        if event.type == "defined" and event.date >= listing.defined_on:
            listing.definition = msgspec.json.decode(value, type=Defined).definition
            listing.defined_on = event.date
        elif event.type == "retired":
            listing.retired = True
            self.baskets.retire(event.index, event.date)
        listing.edition += 1
        row = (event.index, event.date.toordinal(), event.type, value)
        self._database.execute("insert into events values (?, ?, ?, ?)", row)

    def add_statuses(self, statuses: Iterable[IndexStatus]) -> None:
        for status in statuses:
            self._listing(status.index).status = status

    def levels(self, index: str, start: dt.date = dt.date.min, end: dt.date = dt.date.max) -> list[Level]:
        """The latest revision of each level that stands, oldest first."""
        return self._levels(index, "day between ? and ? order by day", start.toordinal(), end.toordinal())

    def last_closes(self, index: str) -> list[Level]:
        """Up to two, newest first."""
        listing = self.listings[index]
        if listing.last_closes is None:
            listing.last_closes = self._levels(index, "true order by day desc limit 2")
        return listing.last_closes

    def revision(self, index: str, date: dt.date) -> int | None:
        """The latest of a date, even if it withdrew the level."""
        query = "select max(revision) from levels where id = ? and day = ?"
        revision: int | None = self._database.execute(query, (index, date.toordinal())).fetchone()[0]
        return revision

    def events(
        self, index: str, start: dt.date, end: dt.date, types: Collection[str], most: int
    ) -> list[Raw]:
        """The last `most`, by date and then in the order published."""
        rows = self._database.execute(
            "select value from events where id = ?1 and day between ?2 and ?3"
            " and (?4 = '[]' or type in (select value from json_each(?4))) order by day desc, rowid desc limit ?5",
            (index, start.toordinal(), end.toordinal(), msgspec.json.encode(list(types)).decode(), most),
        )
        return [Raw(value) for (value,) in rows][::-1]

    def _levels(self, index: str, condition: str, *values: int) -> list[Level]:
        query = (
            f"select day, level, revision, status from levels where id = ? and level not null and {condition}"
        )
        rows = self._database.execute(query, (index, *values))
        return [Level(index, dt.date.fromordinal(day), *rest) for day, *rest in rows]

    def _listing(self, index: str) -> Listing:
        if index not in self.listings:
            self.listings[index] = Listing()
        return self.listings[index]
