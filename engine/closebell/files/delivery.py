"""One delivery of users' data: the rows to send, and the date through which its topics are then complete."""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby, pairwise
from operator import itemgetter

import msgspec

from closebell.book.feeds import LONGEST_SILENCE
from closebell.files.reader.watch import ALREADY_IN_CLOSES
from closebell.messages.intake import DAYS_AHEAD, DAYS_AHEAD_IF_ANNOUNCED
from closebell.messages.markers import SetAside
from closebell.messages.records import Member, Record
from closebell.messages.records.base import ALWAYS
from closebell.messages.tables import Table
from closebell.messages.topics import MARKET_TOPICS
from closebell.quant.calendars import FIRST_DAY, LAST_DAY

# So many of the latest dates are kept back until it is clear that they are no slips of the pen.
_SUSPECT_DATES = 5
_LONGEST_WEEKEND = dt.timedelta(days=7)


class _Tail:
    """Finds dates that stand far beyond the rest. One such close would otherwise close every day before it."""

    def __init__(self, today: dt.date, longest_gap: dt.timedelta) -> None:
        self._today = today
        self._longest_gap = longest_gap
        self._dates: set[dt.date] = set()
        self._kept: list[Table] = []
        self.last: dt.date | None = None

    def add(self, table: Table) -> Iterator[Table]:
        self._dates.update(_distinct(table.dates))
        latest = sorted(self._dates)[-_SUSPECT_DATES - 1 :]
        safe = min(latest[0], LAST_DAY) if len(latest) > _SUSPECT_DATES else dt.date.min
        tables, self._kept = [*self._kept, table], []
        for each in tables:
            yield from _between(each, dt.date.min, safe)
            self._kept += _between(each, safe + dt.timedelta(days=1), dt.date.max)

    def finish(self) -> Iterator[Table | SetAside]:
        dates = sorted(date for date in self._dates if date <= LAST_DAY)
        horizon = self._today + dt.timedelta(days=DAYS_AHEAD_IF_ANNOUNCED)
        good = 0 if dates and len(dates) <= _SUSPECT_DATES and dates[0] > horizon else len(dates)
        for before, (previous, date) in enumerate(pairwise(dates), 1):
            after = len(dates) - before
            future = (date - self._today).days > DAYS_AHEAD
            isolated = date - previous > (_LONGEST_WEEKEND if future else self._longest_gap)
            if after <= _SUSPECT_DATES and isolated and (future or before > after):
                good = min(good, before)
        self.last = dates[good - 1] if good else None
        for table in self._kept:
            yield from _between(table, dt.date.min, self.last or dt.date.min)
            beyond = (
                f"far beyond the rest of the data, which ends on {self.last}"
                if self.last
                else "far in the future"
            )
            for stray in _between(table, (self.last or dt.date.min) + dt.timedelta(days=1), dt.date.max):
                yield from _set_aside(stray, f"{beyond}. Correct the date, or send the days between.")


class Delivery:
    """Iterate it once for its rows. Then `through` is the date for the `end_of_day` of each of `topics`.

    That is `end`, but never later than the data's last close. Rows dated after `latest` are set aside,
    unless they are of a kind that is announced ahead.
    """

    def __init__(
        self,
        tables: Iterable[Table | SetAside],
        *,
        today: dt.date,
        start: dt.date | None = None,
        end: dt.date | None = None,
        topics: Collection[str] = MARKET_TOPICS,
        latest: dt.date | None = None,
    ) -> None:
        self._tables = tables
        self._today = today
        self.start, self._end, self._latest = start, end, latest
        self.topics = [topic for topic in MARKET_TOPICS if topic in topics]
        # A marker for the calendar's eve closes no day, but it does end the delivery.
        self.through = FIRST_DAY - dt.timedelta(days=1)
        # The values of each kind's first key field, whatever their dates.
        self.names: dict[type[Record], set[str]] = {}
        self.unreadable = 0
        # The symbols that each universe has ever listed.
        self.members: dict[str, set[str]] = {}

    def __iter__(self) -> Iterator[Table | SetAside]:
        for row in self._screened():
            if isinstance(row, SetAside):
                yield row
            elif row.kind.topic in self.topics:
                # What has always been known belongs to every span of dates.
                if row.kind.dateless and self.start and self.start > ALWAYS:
                    yield from _between(row, ALWAYS, ALWAYS)
                yield from _between(row, self.start or dt.date.min, self._end or dt.date.max)

    def _screened(self) -> Iterator[Table | SetAside]:
        # Rates and accounts may be a year apart, so only the calendar can tell against them.
        closes, others = _Tail(self._today, LONGEST_SILENCE), _Tail(self._today, dt.timedelta.max)
        announced = None
        for table in self._tables:
            if isinstance(table, SetAside):
                self.unreadable += table.reason != ALREADY_IN_CLOSES
                yield table
                continue
            self.names.setdefault(table.kind, set()).update(table.columns[table.kind.key[0]])
            if table.kind is Member:
                for universe, symbol in set(
                    zip(table.columns["universe"], table.columns["symbol"], strict=True)
                ):
                    self.members.setdefault(universe, set()).add(symbol)
            if table.kind.announced or table.cancel:
                announced = max((announced or dt.date.min, *table.dates))
                yield table
                continue
            latest = self._latest or dt.date.max - dt.timedelta(days=1)
            for early in _between(table, latest + dt.timedelta(days=1), dt.date.max):
                yield from _set_aside(early, "in the future. Correct the date, or send it when it is due.")
            for due in _between(table, dt.date.min, latest):
                yield from (closes if table.kind.is_close else others).add(due)
        yield from closes.finish()
        yield from others.finish()
        if closes.last:
            self.through = min(closes.last, self._end or closes.last)
        elif self._end or others.last:
            self.through = self._end or others.last or self.through
        elif announced and "prices" not in self.topics:
            self.through = min(announced, self._today)


def _distinct(dates: list[dt.date]) -> set[dt.date]:
    """A chain has thousands of rows a date, and passing over a run costs less than hashing it."""
    return set(map(itemgetter(0), groupby(dates)) if dates[1:2] == dates[:1] else dates)


def _between(table: Table, start: dt.date, end: dt.date) -> list[Table]:
    """The rows in a span of dates, as one table or none."""
    if not table.dates:
        return []
    dates = _distinct(table.dates)
    first, last = min(dates), max(dates)
    if start <= first and last <= end:
        return [table]
    if last < start or end < first:
        return []
    rows = [row for row, date in enumerate(table.dates) if start <= date <= end]
    return [table.take(rows)] if rows else []


def _set_aside(table: Table, why: str) -> Iterator[SetAside]:
    for row, (date, line) in enumerate(zip(table.dates, table.lines, strict=True)):
        record = {"date": date} | {name: values[row] for name, values in table.columns.items()}
        yield SetAside(table.source, line, msgspec.json.encode(record).decode(), f"`date` is {date}, {why}")
