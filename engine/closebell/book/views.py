"""Assembles trading days from the archive, as one index is entitled to see them."""

import datetime as dt
from collections.abc import Sequence
from functools import partial

import msgspec

from closebell.book.archive import Archive, Key, Part
from closebell.book.holds import CLOSURE, Hold
from closebell.families.day import Day
from closebell.families.definition import Definition
from closebell.messages.columns import Columns
from closebell.messages.control import Closure
from closebell.messages.records import Record, kind_name
from closebell.quant.calendars import ONE_DAY, Calendar, get_calendar


class _Reader:
    """The records of an index's feeds, less those held back from it."""

    def __init__(self, archive: Archive, definition: Definition, holds: list[Hold]) -> None:
        self._archive = archive
        self._definition = definition
        self._holds = holds

    def load(self, since: dt.date, date: dt.date, kind: type[Record]) -> list[tuple[dt.date, Columns]]:
        return self.read(kind, date if kind.is_close else since, date)

    def read(self, kind: type[Record], start: dt.date, end: dt.date) -> list[tuple[dt.date, Columns]]:
        return [
            (date, columns)
            for date, parts in self._archive.between(kind, start, end)
            if (columns := self._archive.merged(kind, date, self._visible(kind, date, parts)))
        ]

    def locate(self, kind: type[Record], key: Key, date: dt.date) -> tuple[str, int] | None:
        parts = [part for _, parts in self._archive.between(kind, date, date) for part in parts]
        return self._archive.locate(kind, key, self._visible(kind, date, parts))

    def _visible(self, kind: type[Record], date: dt.date, parts: list[Part]) -> list[list[Part]]:
        for hold in self._holds:
            parts = [part for part in parts if not hold.hides(kind_name(kind), part.feed, part.serial, date)]
        return [
            [part for part in parts if part.feed == feed] for feed in self._definition.feeds_of(kind.topic)
        ]


class View:
    """One calendar, one choice of feeds and one set of held changes. Indices alike in these share its days."""

    def __init__(
        self, archive: Archive, definition: Definition, closures: Sequence[Closure], holds: list[Hold]
    ) -> None:
        self._reader = _Reader(archive, definition, holds)
        self.locate, self.read = self._reader.locate, self._reader.read
        self._closures = [
            closure
            for number, closure in enumerate(closures)
            if closure.calendar == definition.calendar
            and not any(hold.hides(CLOSURE, "", number, closure.date) for hold in holds)
        ]
        self._known: dict[int, Calendar] = {0: get_calendar(definition.calendar)}
        # With every closure, whenever it was declared.
        self.calendar = self._calendar_on(dt.date.max)
        self._days: dict[dt.date, Day] = {}
        self._strays: tuple[dt.date, dict[type[Record], list[tuple[dt.date, Columns]]]] = (dt.date.min, {})

    def day(self, date: dt.date) -> Day | None:
        """None if the exchange is closed."""
        if date in self._days:
            return self._days[date]
        if not self.calendar.is_open(date):
            return None
        # A close needs its own day and the next, for the basket.
        previous = self.calendar.previous(date)
        self._days = {previous: self._days[previous]} if previous in self._days else {}
        calendar = self._calendar_on(date)
        since = previous + ONE_DAY if previous >= calendar.first else dt.date.min
        self._days[date] = Day(date, calendar, partial(self._reader.load, since, date))
        return self._days[date]

    def after(self, date: dt.date) -> Day:
        day = self.day(self.calendar.next(date))
        assert day is not None
        return day

    def strays(self, day: Day, kind: type[Record]) -> list[tuple[dt.date, Columns]]:
        """Closes that are dated on the closed days since the last close."""
        if self._strays[0] != day.date:
            self._strays = (day.date, {})
        if kind not in self._strays[1]:
            self._strays[1][kind] = self._reader.read(kind, day.previous + ONE_DAY, day.date - ONE_DAY)
        return self._strays[1][kind]

    def _calendar_on(self, date: dt.date) -> Calendar:
        known = [closure.date for closure in self._closures if closure.known_from <= date]
        if len(known) not in self._known:
            self._known[len(known)] = self._known[0].without(known)
        return self._known[len(known)]


class Views:
    """Makes each distinct view once. It lives for one pass of the book, while the archive stands still."""

    def __init__(self, archive: Archive, closures: Sequence[Closure]) -> None:
        self._archive = archive
        self._closures = closures
        self._made: dict[bytes, View] = {}

    def of(self, definition: Definition, holds: list[Hold], since: dt.date) -> View:
        """The view for closes after `since`."""
        holds = [hold for hold in holds if hold.kind == CLOSURE or hold.last > since]
        key = msgspec.msgpack.encode((definition.calendar, definition.feeds, holds))
        if key not in self._made:
            self._made[key] = View(self._archive, definition, self._closures, holds)
        return self._made[key]
