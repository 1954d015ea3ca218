"""Assembles trading days from the archive, as one index is entitled to see them."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import msgspec
from msgspec.structs import asdict, replace

from closebell.book.archive import Archive, Key, Part
from closebell.book.desk import Edit
from closebell.book.held_records import visible
from closebell.book.holds import CALENDAR, CLOSURE, OVERRIDE, Hold
from closebell.book.ledger import Ledger
from closebell.book.trading_days import TradingDays
from closebell.checks import HORIZON, Market
from closebell.families.day import Day
from closebell.families.definition import Definition
from closebell.messages.columns import Columns, keys_of, to_columns, to_records
from closebell.messages.control import Closure, Lift
from closebell.messages.overrides import parse_override
from closebell.messages.records import Record
from closebell.messages.spinoffs import covers
from closebell.quant.calendars import ONE_DAY, Calendar
from closebell.quant.own_calendars import Calendars

_FEW_PRICES = 100


def is_small(day: Day) -> bool:
    return len(day.prices) <= _FEW_PRICES


class _Reader:
    """The records of an index's feeds, less those held back from it, and with operators' overrides."""

    def __init__(
        self, archive: Archive, definition: Definition, holds: list[Hold], edits: Sequence[Edit]
    ) -> None:
        self._archive = archive
        self._definition = definition
        self._holds = holds
        self._overrides: dict[type[Record], dict[dt.date, dict[Key, tuple[Record | None, Edit]]]] = {}
        for number, edit in enumerate(edits):
            if not any(hold.hides(OVERRIDE, "", number, edit.date) for hold in holds):
                (kind, date, key), record = parse_override(edit.instruction)
                standing = self._overrides.setdefault(kind, {}).setdefault(date, {})
                if isinstance(edit.instruction, Lift):
                    standing.pop(key, None)
                else:
                    standing[key] = (record, edit)

    def load(self, since: dt.date, date: dt.date, kind: type[Record]) -> list[tuple[dt.date, Columns]]:
        return self.read(kind, date if kind.is_close else since, date)

    def read(self, kind: type[Record], start: dt.date, end: dt.date) -> list[tuple[dt.date, Columns]]:
        found = [
            (date, columns)
            for date, parts in self._archive.between(kind, start, end)
            if (columns := self._archive.merged(kind, date, self._visible(kind, date, parts)))
        ]
        if kind not in self._overrides:
            return found
        days = dict(found)
        for date, overrides in self._overrides[kind].items():
            if start <= date <= end:
                days[date] = _overridden(kind, date, days.get(date, {}), overrides)
        return [(date, days[date]) for date in sorted(days) if days[date]]

    def by_feed(self, kind: type[Record], date: dt.date) -> list[tuple[str, Columns]]:
        """Each feed's own records of a date, in order of priority, less any that an operator has overridden."""
        parts = [part for _, parts in self._archive.between(kind, date, date) for part in parts]
        struck = {key: (None, edit) for key, (_, edit) in self._overrides.get(kind, {}).get(date, {}).items()}
        found = []
        for own in filter(None, self._visible(kind, date, parts)):
            columns = self._archive.merged(kind, date, [own])
            if columns := _overridden(kind, date, columns, struck) if struck else columns:
                found.append((own[0].feed, columns))
        return found

    def locate(self, kind: type[Record], key: Key, date: dt.date) -> tuple[str, int | None] | None:
        for found, (record, edit) in self._overrides.get(kind, {}).get(date, {}).items():
            if record and covers(key, found):
                return f"an override by {edit.decision.by or 'an operator'}", None
        parts = [part for _, parts in self._archive.between(kind, date, date) for part in parts]
        return self._archive.locate(kind, key, self._visible(kind, date, parts))

    def _visible(self, kind: type[Record], date: dt.date, parts: list[Part]) -> list[list[Part]]:
        if self._holds:
            parts = visible(self._archive, kind, date, parts, self._holds)
        return [
            [part for part in parts if part.feed == feed] for feed in self._definition.feeds_of(kind.topic)
        ]


def _overridden(
    kind: type[Record], date: dt.date, sent: Columns, overrides: Mapping[Key, tuple[Record | None, Edit]]
) -> Columns:
    records = dict(zip(keys_of(kind, sent), to_records(kind, date, sent), strict=True)) if sent else {}
    for key, (record, _) in overrides.items():
        if record is None:
            records = {found: each for found, each in records.items() if not covers(key, found)}
        elif old := records.get(key):
            # What the operator left unsaid, such as a close's currency, stays as it was sent.
            given = {name: value for name, value in asdict(record).items() if value is not None}
            records[key] = replace(old, **given)
        else:
            records[key] = record
    return to_columns(kind, list(records.values())) if records else {}


class View:
    """One calendar, one choice of feeds and one set of held changes. Indices alike in these share its days."""

    def __init__(self, reader: _Reader, calendar: str, trading_days: Callable[[str], TradingDays]) -> None:
        self._reader, self._trading_days = reader, trading_days
        self.locate, self.read = reader.locate, reader.read
        self._own_days = trading_days(calendar)
        # With every closure, whenever it was declared.
        self.calendar = self._own_days.known_on()
        self._calendars = {calendar: self.calendar}
        self.market = Market(self.calendar, self._reader.read, self._reader.by_feed)
        self._days: dict[dt.date, Day] = {}
        self._read_ahead: dict[dt.date, Day] = {}
        self._after: tuple[dt.date, Day] | None = None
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
        if (day := self._read_ahead.pop(date, None)) is None:
            calendar = self._own_days.known_on(date)
            since = previous + ONE_DAY if previous >= calendar.first else dt.date.min
            day = Day(date, calendar, partial(self._reader.load, since, date), self._reader.read)
        self._days[date] = day
        return day

    def ahead(self, start: dt.date, end: dt.date, *, keep_large: bool = False) -> Iterator[Day]:
        """Days that are yet to be closed. Small ones are kept until then, so as not to be read twice."""
        for day in filter(None, map(self.day, self.calendar.sessions(start, end))):
            yield day
            if keep_large or is_small(day):
                self._read_ahead[day.date] = day

    def after(self, date: dt.date) -> Day:
        if self._after is None or self._after[0] != date:
            day = self.day(self.calendar.next(date))
            assert day is not None
            self._after = date, day
        return self._after[1]

    def strays(self, day: Day, kind: type[Record]) -> list[tuple[dt.date, Columns]]:
        """Closes that are dated on the closed days since the last close."""
        if self._strays[0] != day.date:
            self._strays = (day.date, {})
        if kind not in self._strays[1]:
            self._strays[1][kind] = self._reader.read(kind, day.previous + ONE_DAY, day.date - ONE_DAY)
        return self._strays[1][kind]

    def calendar_named(self, name: str) -> Calendar:
        """That of another exchange, on which some input trades."""
        if name not in self._calendars:
            self._calendars[name] = self._trading_days(name).known_on()
        return self._calendars[name]


class Views:
    """Makes each distinct view once. It lives for one pass of the book, while the archive stands still."""

    def __init__(
        self, archive: Archive, calendars: Calendars, closures: Sequence[Closure], edits: Sequence[Edit]
    ) -> None:
        self._archive = archive
        self._calendars = calendars
        self._edits = edits
        self._closures = closures
        self._made: dict[bytes, View] = {}
        # Most indices differ in nothing but their calendar.
        self._plain: dict[str, View] = {}

    def of(self, definition: Definition, ledger: Ledger, since: dt.date) -> View:
        """The view for closes after `since`."""
        if ledger.holds or ledger.notices or definition.feeds:
            return self._of(definition, ledger, since)
        if (calendar := definition.calendar) not in self._plain:
            self._plain[calendar] = self._of(definition, ledger, since)
        return self._plain[calendar]

    def _of(self, definition: Definition, ledger: Ledger, since: dt.date) -> View:
        # The checks and the families look back from a close, and must not see there what it is hidden from.
        holds = [
            hold for hold in ledger.holds if hold.kind in (CALENDAR, CLOSURE) or since - hold.last < HORIZON
        ]
        key = msgspec.msgpack.encode((definition.calendar, definition.feeds, holds, ledger.notices))
        if key not in self._made:
            days = partial(
                TradingDays,
                calendars=self._calendars,
                closures=self._closures,
                holds=holds,
                notices=ledger.notices,
            )
            self._made[key] = View(
                _Reader(self._archive, definition, holds, self._edits), definition.calendar, days
            )
        return self._made[key]
