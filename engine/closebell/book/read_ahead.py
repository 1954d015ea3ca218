"""Reads and screens a backlog of large days several at a time.

No day is worked out otherwise, or twice. But one stage's code stays in the processor's cache from day to day,
and a whole close's does not.
"""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

from closebell.book.index import Index
from closebell.book.views import View, is_small
from closebell.checks.market import DAYS_AHEAD
from closebell.families import Day
from closebell.messages.records import Action, Member, Price, Record
from closebell.quant.calendars import ONE_DAY

_KINDS: tuple[type[Record], ...] = (Price, Action, Member)
_STRETCH = dt.timedelta(days=DAYS_AHEAD)


class ReadAhead:
    def __init__(self, moving: Sequence[Index]) -> None:
        behind = (index for index in moving if index.target - index.next > _STRETCH)
        # One for each distinct piece of work.
        self._indices = {
            (index.view, plan): index for index in behind if (plan := index.runner.checks.plan).prices
        }
        # The next date at which to call `read_from`.
        self.due = min((index.next for index in self._indices.values()), default=dt.date.max)

    def read_from(self, date: dt.date) -> None:
        self.due = date + _STRETCH
        for (view, plan), index in self._indices.items():
            # The close of its own day meets the same fault, and says so.
            with suppress(Exception):
                days = _large_days(view, max(date, index.next), min(self.due - ONE_DAY, index.target))
                for kind, day in product(_KINDS, days):
                    day.columns(kind)
                for day in days:
                    view.market.today(day)
                for day in days:
                    plan.suspects(view.market, day)


def _large_days(view: View, start: dt.date, end: dt.date) -> list[Day]:
    """None if the first is small."""
    days = view.ahead(start, end, keep_large=True)
    return [] if (first := next(days, None)) is None or is_small(first) else [first, *days]
