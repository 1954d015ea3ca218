"""One calendar as one index sees it: with the edits and closures that it has taken, as they became known."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from closebell.book.holds import CALENDAR, CLOSURE, Hold
from closebell.messages.control import Closure
from closebell.quant.calendars import Calendar
from closebell.quant.own_calendars import Calendars


class Notice(NamedTuple):
    """An edition of a calendar came while an index was live. Closes before `known_from` did not foresee it."""

    calendar: str
    edition: int
    known_from: dt.date


class _Change(NamedTuple):
    known_from: dt.date
    date: dt.date
    is_open: bool


class TradingDays:
    def __init__(
        self,
        name: str,
        calendars: Calendars,
        closures: Sequence[Closure],
        holds: Sequence[Hold],
        notices: Sequence[Notice],
    ) -> None:
        noticed = {notice.edition: notice.known_from for notice in notices if notice.calendar == name}
        self._changes = []
        for edition in range(1, calendars.edition(name) + 1):
            known_from = noticed.get(edition, dt.date.min)
            for date, is_open in calendars.changes(name, edition).items():
                if not any(hold.hides(CALENDAR, name, edition, date) for hold in holds):
                    # A change to the past says that the calendar was wrong all along.
                    self._changes.append(
                        _Change(known_from if date >= known_from else dt.date.min, date, is_open)
                    )
        self._changes += [
            _Change(closure.known_from, closure.date, False)
            for number, closure in enumerate(closures)
            if closure.calendar == name
            and not any(hold.hides(CLOSURE, "", number, closure.date) for hold in holds)
        ]
        self._known = {0: calendars.original(name)}

    def known_on(self, date: dt.date = dt.date.max) -> Calendar:
        """The calendar by which the close of `date` looks ahead. By default, the days as they turn out."""
        known = [change for change in self._changes if change.known_from <= date]
        if len(known) not in self._known:
            self._known[len(known)] = self._known[0].amended({each.date: each.is_open for each in known})
        return self._known[len(known)]
