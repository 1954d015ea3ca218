"""Compares what an earlier release published with a book's own calculation, and writes the journal's record."""

import datetime as dt
import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from typing import Any, get_args

import msgspec
from msgspec.structs import replace

from closebell.book.adoption import LOOK_BACK
from closebell.book.book import Book
from closebell.book.publishing import BetweenCloses, Output, checksum
from closebell.book.upgrade.rules import current_rules
from closebell.messages.events import Alert, AnyEvent, Event, Restatement, Retired
from closebell.messages.journal import Entry, Item
from closebell.messages.outputs import Basket, Level, Reject
from closebell.messages.upgrade import Seal, Standing, Upgraded

_ENTRY_BYTES = 500_000
_DECODERS: dict[str, msgspec.json.Decoder[Any]] = {
    "levels": msgspec.json.Decoder(Level),
    "events": msgspec.json.Decoder(AnyEvent),
    "baskets": msgspec.json.Decoder(Basket),
    "rejects": msgspec.json.Decoder(Reject),
}


def sealed(seal: Seal, value: bytes) -> Seal:
    return Seal(seal.count + 1, hashlib.sha256(seal.digest.encode() + value).hexdigest()[:32])


def _stands_alone(event: Event) -> bool:
    return isinstance(event, Retired) or (isinstance(event, Alert) and event.code in get_args(BetweenCloses))


def _identity(output: Alert | Retired | Reject) -> tuple[Any, ...]:
    """Without its wording, which a release may change."""
    if isinstance(output, Reject):
        return output.source, output.at, output.record
    return output.index, output.date, getattr(output, "code", "")


class Survey:
    """Give it what the book made of an entry that was half published, if any. Then give it the published
    levels, events, baskets and rejects, in that order, and each index's in the order in which they went out.
    """

    def __init__(self, book: Book, unfinished: Iterable[Output] = ()) -> None:
        self._book, self._number = book, book.upgrades + 1
        self._standings = {index: Standing(self._number, index) for index in book.index_ids()}
        self._levels: dict[str, dict[dt.date, Level]] = defaultdict(dict)
        self._first: dict[str, dt.date] = {}
        # The last day of which anything went out, even with no level.
        self._through: dict[str, dt.date] = {}
        self._events: dict[str, dict[dt.date, list[Event]]] = defaultdict(dict)
        self._revisions: dict[tuple[str, dt.date], int] = {}
        self._owed: dict[tuple[Any, ...], Alert | Retired | Reject] = {}
        self._closed: dict[str, set[dt.date]] = defaultdict(set)
        # The closes of that entry that have events, until one of those is seen to have gone out.
        self._untold: set[tuple[str, dt.date]] = set()
        for output in unfinished:
            if isinstance(output, Reject) or (isinstance(output, Alert | Retired) and _stands_alone(output)):
                self._owed[_identity(output)] = output
            elif isinstance(output, Restatement):
                standing = self._standings[output.index]
                standing.restating = standing.restating or (output.date, output.cause)
            else:
                self._closed[output.index].add(output.date)
                if isinstance(output, Event):
                    self._untold.add((output.index, output.date))

    @property
    def owes_rejects(self) -> bool:
        return any(isinstance(output, Reject) for output in self._owed.values())

    def add_message(self, topic: str, key: str, value: bytes) -> None:
        if topic != "rejects":
            if (standing := self._standings.get(key)) is None:
                return
            standing.seals[topic] = sealed(standing.seals.get(topic) or Seal(), value)
        try:
            output = _DECODERS[topic].decode(value)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            # No release wrote it. `replay --verify` counts it among what it could not compare.
            return
        if isinstance(output, Reject) or output.index == key:
            self.add(output)

    def add(self, output: Output) -> None:
        if isinstance(output, Reject):
            self._owed.pop(_identity(output), None)
        elif (standing := self._standings.get(output.index)) is None:
            return
        elif isinstance(output, Level):
            self._add_level(standing, output)
        elif isinstance(output, Basket):
            standing.edition = max(standing.edition, output.revision)
            standing.basket = checksum(replace(output, revision=0))
        elif isinstance(output, Event) and not isinstance(output, Restatement):
            self._add_event(standing, output)

    def moves(self) -> Iterator[tuple[str, dt.date, float | None, float | None]]:
        """Each published level that the new rules do not give, with theirs. Call it before the book adopts."""
        for index, levels in self._levels.items():
            for date, level in sorted(levels.items()):
                ours = self._book.published(index, date)
                if ours.differs(level.level, level.status):
                    yield index, date, level.level, ours.level

    def entries(self, offset: int, *, whole: bool = True) -> list[Entry]:
        """The record of an upgrade before `offset`. Unless `whole`, old messages may have been lost to retention."""
        self._find_unpublished(whole)
        entries: list[list[Item]] = [[]]
        size = 0
        for index, standing in self._standings.items():
            levels = self._levels.get(index, {})
            standing.levels = [
                (date, each.level, each.revision, each.status) for date, each in sorted(levels.items())
            ]
            standing.events = {date: checksum(events) for date, events in self._events.get(index, {}).items()}
            if (size := size + len(msgspec.json.encode(standing))) > _ENTRY_BYTES and entries[-1]:
                entries.append([])
                size = len(msgspec.json.encode(standing))
            entries[-1].append(standing)
        # A halt is told by the adoption, if it still stands.
        alerts = [each for each in self._owed.values() if not isinstance(each, Reject)]
        alerts = [each for each in alerts if getattr(each, "code", "") not in ("halted", "waiting")]
        rejects = [each for each in self._owed.values() if isinstance(each, Reject)]
        entries[-1].append(
            Upgraded(self._number, offset, version("closebell"), current_rules(), alerts, rejects)
        )
        return [Entry("", 0, 0, items) for items in entries]

    def _add_level(self, standing: Standing, level: Level) -> None:
        index, date = level.index, level.date
        self._first[index] = min(self._first.get(index, date), date)
        self._through[index] = max(self._through.get(index, date), date)
        standing.last_close = max(standing.last_close or date, date)
        ours = self._book.published(index, date)
        if (ours.level, ours.revision, ours.status) != (level.level, level.revision, level.status):
            self._levels[index][date] = level
        elif index in self._levels:
            self._levels[index].pop(date, None)

    def _add_event(self, standing: Standing, event: Event) -> None:
        index, date = event.index, event.date
        standing.edition = max(standing.edition, event.revision)
        if isinstance(event, Alert | Retired) and _stands_alone(event):
            self._owed.pop(_identity(event), None)
            if getattr(event, "code", "") in ("halted", "waiting"):
                standing.halts.append(date)
            return
        self._untold.discard((index, date))
        self._through[index] = max(self._through.get(index, date), date)
        # The first key is the earliest or near it, which saves a search for each event.
        if (levels := self._levels.get(index)) and date >= next(iter(levels)) - LOOK_BACK:
            events = self._events[index]
            if event.revision > self._revisions.get((index, date), 0):
                events.pop(date, None)
                self._revisions[index, date] = event.revision
            events.setdefault(date, []).append(replace(event, revision=0))

    def _find_unpublished(self, whole: bool) -> None:
        """The days on which only the new rules have a level: before the first published, and after the last."""
        for level in self._book.levels():
            index, standing = level.index, self._standings[level.index]
            if level.date > (standing.last_close or dt.date.min):
                if standing.unsent is None and (whole or standing.last_close):
                    standing.unsent = level.date
            elif whole and level.date < self._first[index]:
                self._levels[index][level.date] = Level(index, level.date, None, -1, "ok")
        for index, dates in self._closed.items():
            standing = self._standings[index]
            if later := [date for date in dates if date > self._through.get(index, dt.date.min)]:
                standing.unsent = min((*later, standing.unsent or dt.date.max))
        for index, date in self._untold:
            if date == (standing := self._standings[index]).last_close:
                # A live close's levels go out first. To work it out again sends just the rest.
                self._events[index][date] = []
                standing.restating = standing.restating or (
                    date,
                    "an upgrade came in the middle of its close",
                )
