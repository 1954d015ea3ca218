"""Every input that the book has taken, by kind and date.

It is where days wait for their markers, what a correction is compared with, and what a backfill or a
restatement reads. Nothing in it is overwritten: a correction is a later part of the same date.
"""

import datetime as dt
from collections import deque
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache, partial

import numpy as np
from msgspec import Raw, Struct

from closebell.book.pages import PageCache, Pages
from closebell.book.periods import period_of
from closebell.messages.columns import (
    Columns,
    decode_columns,
    encode_columns,
    fields_of,
    joined,
    keys_of,
    pick,
    to_columns,
    to_records,
)
from closebell.messages.journal import Batch
from closebell.messages.records import KINDS, Price, Record, kind_name
from closebell.messages.records.market import only_names_currency
from closebell.messages.runs import Runs, to_runs
from closebell.messages.spinoffs import Key as Key
from closebell.messages.spinoffs import covers, displaced
from closebell.quant import fingerprints

# Larger columns are stored on their own, so that adding a day does not rewrite its neighbours.
_INLINE_BYTES = 8192
# More than are read ahead, so that views share them.
_DAYS_KEPT_DECODED = 24
_MANY_ROWS = 500
_ROSTER, _ROSTERS_KEPT = "roster", 8


class Part(Struct, array_like=True, omit_defaults=True):
    """One batch. `serial` is its place among all that the book has taken."""

    serial: int
    feed: str
    source: str
    # The line or offset of each row.
    runs: Runs
    cancel: bool
    # The columns, or the reference that fetches them.
    data: bytes
    ref: str = ""
    # The reference of a roster that it shares with other days. The columns above are then only the figures.
    roster: str = ""

    def position(self, row: int) -> int:
        for first, step, count in self.runs:
            if row < count:
                return first + step * row
            row -= count
        raise IndexError(row)


class Archive:
    def __init__(self, pages: Pages, earliest: dict[str, dt.date]) -> None:
        self._pages = pages
        self._cache: PageCache[dict[dt.date, list[Part]]] = PageCache(
            pages, dict[dt.date, list[Part]], dict, 32
        )
        # Each kind's first date.
        self.earliest = earliest
        # The checks set each close against the last few, which an earlier pass of the book has decoded.
        self._last_closes: deque[tuple[dt.date, Sequence[Sequence[Part]], Columns]] = deque(
            maxlen=_DAYS_KEPT_DECODED
        )
        # So that a roster is stored, fetched and searched for repeats once, and not for each day.
        self._rosters: deque[tuple[Raw, str]] = deque(maxlen=_ROSTERS_KEPT)
        self._fetch_roster = lru_cache(_ROSTERS_KEPT)(partial(pages.fetch, _ROSTER))
        self._distinct: list[str] = []

    def add(self, batch: Batch, serial: int) -> None:
        part = Part(serial, batch.feed, batch.source, batch.runs, batch.cancel, bytes(batch.columns))
        if batch.roster:
            part.roster = self._keep_roster(batch.roster)
        if len(part.data) > _INLINE_BYTES:
            part.data, part.ref = b"", self._pages.keep(str(serial), part.data)
        self._cache.edit(f"inputs/{batch.kind}/{period_of(batch.date)}").setdefault(batch.date, []).append(
            part
        )
        if batch.kind not in self.earliest or batch.date < self.earliest[batch.kind]:
            self.earliest[batch.kind] = batch.date

    def between(self, kind: type[Record], start: dt.date, end: dt.date) -> list[tuple[dt.date, list[Part]]]:
        """The parts of each date from `start` through `end` that has any."""
        name = kind_name(kind)
        if name not in self.earliest:
            return []
        if start == end:
            parts = self._cache.get(f"inputs/{name}/{period_of(end)}").get(end)
            return [(end, parts)] if parts else []
        found = []
        for period in range(period_of(max(start, self.earliest[name])), period_of(end) + 1):
            if page := self._cache.get(f"inputs/{name}/{period}"):
                found += sorted([pair for pair in page.items() if start <= pair[0] <= end])
        return found

    def merged(self, kind: type[Record], date: dt.date, feeds: Sequence[Sequence[Part]]) -> Columns:
        """One date's standing records. Within a feed the latest wins; between feeds, the first."""
        if kind is not Price:
            return self._merge(kind, date, feeds)
        for dated, known, columns in self._last_closes:
            if dated == date and known == feeds:
                return columns
        self._last_closes.append((date, feeds, columns := self._merge(kind, date, feeds)))
        return columns

    def _merge(self, kind: type[Record], date: dt.date, feeds: Sequence[Sequence[Part]]) -> Columns:
        parts = [part for parts in reversed(feeds) for part in parts]
        if parts and not any(part.cancel for part in parts) and (len(parts) == 1 or not kind.qualifiers):
            # Usually no key is repeated, even in a chain that took several messages.
            columns = joined(kind, [self._columns(kind, part) for part in parts])
            if (names := columns[kind.key[0]]) is self._distinct or _are_distinct(kind, columns):
                self._distinct = names if kind is Price else self._distinct
                return columns
        standing: dict[Key, Record] = {}
        for feed in reversed(feeds):
            own = self.standing(kind, date, feed)
            if kind.qualifiers:
                # Each vendor has its own ids, so they cannot show that two feeds' records are different ones.
                heads = {key[: len(kind.key)] for key in own}
                standing = {key: each for key, each in standing.items() if key[: len(kind.key)] not in heads}
            standing |= own
        return to_columns(kind, list(standing.values())) if standing else {}

    def news(self, batch: Batch) -> list[tuple[int, Record | None, Record | None]]:
        """The rows that change something, each with the record before and after."""
        kind = KINDS[batch.kind]
        dated = self.between(kind, batch.date, batch.date)
        parts = [part for _, parts in dated for part in parts if part.feed == batch.feed]
        sent = bytes(batch.columns), bytes(batch.roster)
        if parts and parts[-1].cancel == batch.cancel and self._data(parts[-1]) == sent:
            return []
        standing = self.standing(kind, batch.date, parts)
        columns = batch.decoded()
        records = [None] * len(batch.positions()) if batch.cancel else to_records(kind, batch.date, columns)
        last = {key: row for row, key in enumerate(keys_of(kind, columns))}
        for key, others in displaced(kind, columns, standing).items():
            standing[key] = standing[others[0]]
        return [
            (row, standing.get(key), records[row])
            for key, row in last.items()
            if standing.get(key) != records[row] and not only_names_currency(records[row], standing.get(key))
        ]

    def locate(self, kind: type[Record], key: Key, feeds: Sequence[Sequence[Part]]) -> tuple[str, int] | None:
        """Where the standing record with this key came from."""
        for parts in feeds:
            for part in reversed(parts):
                keys = keys_of(kind, self._columns(kind, part))
                rows = [row for row, found in enumerate(keys) if covers(key, found)]
                if rows and part.cancel:
                    break
                if rows:
                    return part.source, part.position(rows[-1])
        return None

    def without(self, kind: type[Record], part: Part, names: Container[str]) -> Part | None:
        """A part less the rows of some series, or None if it has no others."""
        columns = self._columns(kind, part)
        rows = [row for row, name in enumerate(columns[kind.key[0]]) if name not in names]
        if len(rows) in (0, len(columns[kind.key[0]])):
            return part if rows else None
        runs, data = to_runs([part.position(row) for row in rows]), encode_columns(pick(columns, rows))
        return Part(part.serial, part.feed, part.source, runs, part.cancel, bytes(data))

    def flush(self) -> None:
        self._cache.flush()

    def standing(self, kind: type[Record], date: dt.date, parts: Iterable[Part]) -> dict[Key, Record]:
        standing: dict[Key, Record] = {}
        for part in parts:
            columns = self._columns(kind, part)
            for others in displaced(kind, columns, standing).values():
                standing = {key: record for key, record in standing.items() if key not in others}
            if part.cancel:
                for key in keys_of(kind, columns):
                    standing.pop(key, None)
            else:
                standing.update(zip(keys_of(kind, columns), to_records(kind, date, columns), strict=True))
        return standing

    def _keep_roster(self, roster: Raw) -> str:
        # To compare is quicker than to hash.
        for known, ref in self._rosters:
            if known == roster:
                return ref
        self._rosters.appendleft((roster.copy(), ref := self._pages.keep(_ROSTER, bytes(roster))))
        return ref

    def _columns(self, kind: type[Record], part: Part) -> Columns:
        return decode_columns(kind, *self._data(part))

    def _data(self, part: Part) -> tuple[bytes, bytes]:
        """Its columns, and its roster if it has one."""
        data = self._pages.fetch(str(part.serial), part.ref) if part.ref else part.data
        return data, self._fetch_roster(part.roster) if part.roster else b""


def _are_distinct(kind: type[Record], columns: Columns) -> bool:
    """A false no only costs the slower way of merging."""
    names = columns[kind.key[0]]
    if len(kind.key) == 1 or len(names) < _MANY_ROWS:
        return len(set(names if len(kind.key) == 1 else keys_of(kind, columns))) == len(names)
    prints = np.sort(fingerprints.of_keys(kind, columns))
    return bool((prints[1:] != prints[:-1]).all())


def describe_change(old: Record | None, new: Record | None) -> str:
    """A correction in a few words, such as "price SPY 2020-01-02: close 321.0 to 322.5"."""
    record = new or old
    assert record is not None
    kind = type(record)
    label = f"{kind_name(kind)} {' '.join(str(getattr(record, name)) for name in kind.key)} {record.date}"
    if old is None or new is None:
        return f"{label}: {'cancelled' if old else 'came late'}"
    pairs = ((field.name, getattr(old, field.name), getattr(new, field.name)) for field in fields_of(kind))
    return f"{label}: " + ", ".join(
        f"{name} {before} to {after}" for name, before, after in pairs if before != after
    )
