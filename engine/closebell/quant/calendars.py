"""Trading calendars.

The NYSE's comes from a table in this package, so an upgraded library cannot move a published
level and no command waits for pandas. Any other exchange's comes from exchange_calendars.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from closebell.errors import CalculationError, InputError, suggest

FIRST_DAY = dt.date(1980, 1, 1)
LAST_DAY = dt.date(2099, 12, 31)
ONE_DAY = dt.timedelta(days=1)
_SATURDAY = 5
_MIDNIGHT = dt.time()
# Every weekday, and every day, around the clock in UTC.
_ALL_HOURS = ("24/5", "24/7")


@dataclass(frozen=True, eq=False)
class Calendar:
    """The days on which one exchange trades, from `first` to `last`."""

    name: str
    zone: str
    opens: dt.time
    closes: dt.time
    holidays: frozenset[dt.date]
    early_closes: Mapping[dt.date, dt.time]
    weekend_sessions: frozenset[dt.date] = frozenset()
    first: dt.date = FIRST_DAY
    last: dt.date = LAST_DAY

    def is_open(self, day: dt.date) -> bool:
        usual = day.weekday() < _SATURDAY or day in self.weekend_sessions
        return usual and day not in self.holidays and self.first <= day <= self.last

    def on_or_after(self, day: dt.date) -> dt.date:
        day = max(day, self.first)
        while not self.is_open(day):
            if day >= self.last:
                raise CalculationError(f"The {self.name} calendar ends on {self.last}.")
            day += ONE_DAY
        return day

    def on_or_before(self, day: dt.date) -> dt.date:
        """The latest trading day up to `day`; before the first one, the eve of the calendar."""
        day = min(day, self.last)
        while day >= self.first and not self.is_open(day):
            day -= ONE_DAY
        return max(day, self.first - ONE_DAY)

    def next(self, day: dt.date) -> dt.date:
        return self.on_or_after(day + ONE_DAY)

    def previous(self, day: dt.date) -> dt.date:
        return self.on_or_before(max(day, self.first) - ONE_DAY)

    def shift(self, day: dt.date, sessions: int) -> dt.date:
        """The trading day so many after `day`, or before it if negative."""
        for _ in range(abs(sessions)):
            day = self.next(day) if sessions > 0 else self.previous(day)
        return day

    def sessions(self, start: dt.date, end: dt.date) -> Iterator[dt.date]:
        """Trading days from `start` through `end`."""
        return filter(self.is_open, map(dt.date.fromordinal, range(start.toordinal(), end.toordinal() + 1)))

    def friday(self, year: int, month: int, nth: int) -> dt.date:
        """The month's nth Friday, or the trading day before if that is closed."""
        first = dt.date(year, month, 1)
        return self.on_or_before(first + dt.timedelta((4 - first.weekday()) % 7 + 7 * (nth - 1)))

    def month_end(self, year: int, month: int) -> dt.date:
        """The month's last trading day."""
        return self.previous(dt.date(year + month // 12, month % 12 + 1, 1))

    def hours(self, day: dt.date) -> tuple[dt.datetime, dt.datetime]:
        """The bells of a trading day. It may open the evening before, or close at the midnight that ends it."""
        zone = ZoneInfo(self.zone)
        closes = self.early_closes.get(day, self.closes)
        first = day - ONE_DAY if _MIDNIGHT < self.closes <= self.opens else day
        last = day + ONE_DAY if closes == _MIDNIGHT else day
        return dt.datetime.combine(first, self.opens, zone), dt.datetime.combine(last, closes, zone)

    def session_at(self, moment: dt.datetime) -> dt.date:
        """The trading day whose hours include `moment`, closing bell and all, or else the next."""
        day = self.on_or_after(moment.astimezone(ZoneInfo(self.zone)).date() - ONE_DAY)
        while self.hours(day)[1] < moment:
            day = self.next(day)
        return day

    def amended(self, days: Mapping[dt.date, bool]) -> "Calendar":
        """With each of these days open or closed, as it says."""
        if not days:
            return self
        weekdays = {day for day in days if day.weekday() < _SATURDAY}
        closed = {day for day in days if not days[day]}
        return replace(
            self,
            holidays=self.holidays.difference(days) | (closed & weekdays),
            weekend_sessions=self.weekend_sessions.union(days) - weekdays - closed,
        )

    def without(self, closures: Iterable[dt.date]) -> "Calendar":
        return self.amended(dict.fromkeys(closures, False))


@cache
def get_calendar(name: str = "XNYS") -> Calendar:
    """The calendar of an exchange, by its market identifier code."""
    if name == "XNYS":
        rows = [line.split() for line in Path(__file__).with_name("xnys.txt").read_text().splitlines()[1:]]
        closed = frozenset(dt.date.fromisoformat(row[0]) for row in rows if len(row) == 1)
        early = {
            dt.date.fromisoformat(row[0]): dt.time.fromisoformat(row[1]) for row in rows if len(row) == 2
        }
        return Calendar(name, "America/New_York", dt.time(9, 30), dt.time(16), closed, early)
    if name in _ALL_HOURS:
        weekends = frozenset(day for day in _every_day() if name == "24/7" and day.weekday() >= _SATURDAY)
        return Calendar(name, "UTC", _MIDNIGHT, _MIDNIGHT, frozenset(), {}, weekends)
    source = library_calendar(name)
    closed, early = irregular_days(source)
    weekends = frozenset(day for day in source.sessions.date if day.weekday() >= _SATURDAY)
    opens, closes = source.open_times[-1][1], source.close_times[-1][1]
    first, last = source.first_session.date(), source.last_session.date()
    return Calendar(name, str(source.tz), opens, closes, closed, early, weekends, first, last)


def known_codes() -> list[str]:
    import exchange_calendars

    return list(exchange_calendars.get_calendar_names(include_aliases=False))


def library_calendar(name: str) -> Any:
    import exchange_calendars

    if name not in known_codes():
        raise InputError(f"There is no calendar {name!r}. {suggest(name, known_codes())}")
    bounds = exchange_calendars.get_calendar(name)
    start = max(FIRST_DAY, bounds.bound_min().date()) if bounds.bound_min() else FIRST_DAY
    end = min(LAST_DAY, bounds.bound_max().date()) if bounds.bound_max() else LAST_DAY
    return exchange_calendars.get_calendar(name, start=str(start), end=str(end))


def irregular_days(source: Any) -> tuple[frozenset[dt.date], dict[dt.date, dt.time]]:
    """The weekdays that a library calendar has closed, and its early closes."""
    closed = frozenset(day for day in _every_day() if day.weekday() < _SATURDAY) - set(source.sessions.date)
    closes = source.closes[source.early_closes].dt.tz_convert(source.tz)
    return closed, {day.date(): close.time() for day, close in closes.items()}


def _every_day() -> Iterator[dt.date]:
    return map(dt.date.fromordinal, range(FIRST_DAY.toordinal(), LAST_DAY.toordinal() + 1))
