"""Steps a copy of an index up to a past close, for whoever needs more of that day than was published."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from closebell.book.history import History
from closebell.book.runner import Outlook, Runner
from closebell.book.version import Version
from closebell.book.views import View
from closebell.families import Day
from closebell.quant.calendars import ONE_DAY


class Recalled(NamedTuple):
    """Copies of an index before and after `day`, which the caller may change, and the later one's view."""

    before: Runner
    day: Day
    after: Runner
    view: View


def recall(
    runner: Runner,
    date: dt.date,
    schedule: Sequence[tuple[dt.date, Version]],
    outlook: Outlook,
    history: History,
) -> Recalled:
    """`runner` stands at some close before `date`, which is a trading day."""
    view, first_day = outlook(runner.version, runner.progress.through)
    start = first_day if runner.progress.through == dt.date.min else runner.progress.through + ONE_DAY
    for ordinal in range(start.toordinal(), date.toordinal() + 1):
        if (day := view.day(dt.date.fromordinal(ordinal))) is None:
            continue
        before = Runner(history, runner.version, runner.saved()) if day.date == date else None
        close = runner.step(view, day)
        for takes_over, version in schedule:
            if version.number > runner.version.number and takes_over <= day.date:
                runner, close = runner.hand_over(version, outlook, close)
                view = outlook(version, day.date)[0]
        if before:
            return Recalled(before, day, runner, view)
    raise ValueError(f"{runner.version.definition.id} has no close on {date}.")
