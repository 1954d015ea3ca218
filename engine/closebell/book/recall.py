"""Steps a copy of an index up to a past close, for whoever needs more of that day than was published."""

import datetime as dt
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from closebell.book.contents import Contents
from closebell.book.runner import Outlook, Runner
from closebell.book.version import Version
from closebell.book.views import View
from closebell.families import Close, Day, Workings
from closebell.families.definition import Definition
from closebell.quant.calendars import ONE_DAY


class Recalled(NamedTuple):
    """Copies of an index before and after `day`, which the caller may change, and the later one's view."""

    before: Runner
    day: Day
    after: Runner
    view: View


class Rehearsed(NamedTuple):
    """A close just made, before any change of definition that follows it."""

    runner: Runner
    day: Day
    close: Close
    workings: Workings | None


class Rehearsal:
    """`runner` is a copy of an index at some close, and moves on as the days are stepped."""

    def __init__(self, runner: Runner, schedule: Sequence[tuple[dt.date, Version]], outlook: Outlook) -> None:
        self.runner, self._schedule, self._outlook = runner, schedule, outlook
        self.view, self._first_day = outlook(runner.version, runner.progress.through)

    def through(self, end: dt.date, *, explained: bool = False) -> Iterator[Rehearsed]:
        last = self.runner.progress.through
        start = self._first_day if last == dt.date.min else last + ONE_DAY
        for ordinal in range(start.toordinal(), end.toordinal() + 1):
            if (day := self.view.day(dt.date.fromordinal(ordinal))) is None:
                continue
            workings = Workings() if explained else None
            close = self.runner.step(self.view, day, workings)
            yield Rehearsed(self.runner, day, close, workings)
            for takes_over, version in self._schedule:
                if version.number > self.runner.version.number and takes_over <= day.date:
                    self.runner, close = self.runner.hand_over(version, self._outlook, close)
                    self.view = self._outlook(version, day.date)[0]


def rehearse(book: Contents, name: str, start: dt.date, other: Definition | None = None) -> Rehearsal:
    """A copy of an index from before `start`. Or another definition, which sees the inputs that the index sees."""
    index = book.indices[name]
    outlook = partial(index.outlook, book.views(), book.indices)
    if other is None:
        return Rehearsal(index.copy_before(start), index.schedule, outlook)
    return Rehearsal(Runner(book.history, Version(0, other, book.registry.listings)), (), outlook)


def recall(book: Contents, name: str, date: dt.date) -> Recalled:
    """Work the close of a trading day out again."""
    rehearsal = rehearse(book, name, date)
    deque(rehearsal.through(date - ONE_DAY), maxlen=0)
    before = Runner(book.history, rehearsal.runner.version, rehearsal.runner.saved())
    for close in list(rehearsal.through(date)):
        return Recalled(before, close.day, rehearsal.runner, rehearsal.view)
    raise ValueError(f"{name} has no close on {date}.")
