"""Lets new indices take their distant past a stretch at a time, where their family can work one out at once.

Only the family's step is replaced. Each close is still checked, doubted and published day by day.
"""

import datetime as dt
from collections.abc import Iterable

from closebell.book.index import Index
from closebell.book.periods import PERIODS_A_YEAR, period_of, period_start
from closebell.book.views import View, is_small
from closebell.quant.calendars import ONE_DAY

# A stretch reads large days a second time, which the formulas of a view's indices must outweigh. Small days
# are kept, and then a tenth of this pays.
LEAST_OPERATIONS = 100
# Indices times periods in one stretch, which bounds its memory.
_MOST_PERIODS = 25_000


class Backfill:
    def __init__(self, moving: Iterable[Index], baskets: bool) -> None:
        self._baskets = baskets
        outlooks = ((index, index.foreseeable()) for index in moving if index.ledger.seen == dt.date.min)
        self._indices = [
            (index, *outlook) for index, outlook in outlooks if outlook and index.next < outlook[1]
        ]
        # The next date at which to call `look_ahead`.
        self.due = min((index.next for index, _, _ in self._indices), default=dt.date.max)

    def look_ahead(self, date: dt.date) -> None:
        """Call it before the closes of `date`."""
        from closebell.families.daily.stretches import foresee, operations

        period = period_of(date)
        self.due = period_start(period + 1)
        # A stretch ends where a snapshot may be taken, since the state is only known at its end.
        periods = min(PERIODS_A_YEAR - period % PERIODS_A_YEAR, _MOST_PERIODS // len(self._indices) + 1)
        ready: dict[tuple[View, dt.date], list[Index]] = {}
        for index, view, until in self._indices:
            runner, end = index.runner, min(period_start(period + periods), until, index.target)
            is_free = index.next <= date < end and runner.foreseen_until <= date
            if is_free and operations(runner.version.family, runner.state):
                ready.setdefault((view, end), []).append(index)
        for (view, end), indices in ready.items():
            pairs = [(index.runner.version.family, index.runner.state) for index in indices]
            work, first = sum(operations(*pair) for pair in pairs), view.day(view.calendar.on_or_after(date))
            if work * (10 if first and is_small(first) else 1) < LEAST_OPERATIONS:
                continue
            for index in indices:
                index.snapshot_if_due(date)
            days = view.ahead(date, end - ONE_DAY)
            for index, closes in zip(indices, foresee(pairs, days, self._baskets), strict=True):
                if closes:
                    index.runner.foreseen, index.runner.foreseen_until = closes, end
