"""Sorts a book's indices into *flocks* between closes, so that the next close need not visit each before its level.

A flock reads the same inputs from the same state, waits for the same markers and has the same checks. Its members
differ only in their parameters. So whatever a close says of its leader's inputs holds for those that follow it.
"""

import datetime as dt
from collections.abc import Hashable, Iterator
from functools import lru_cache
from itertools import compress, count
from operator import not_
from typing import TYPE_CHECKING, Any

import numpy as np

from closebell.book.history import Closes
from closebell.book.index import Index
from closebell.messages.outputs import Level
from closebell.quant.calendars import ONE_DAY

if TYPE_CHECKING:
    from closebell.families.daily.forecast import Forecast

# With fewer, arrays cost more than they save.
LEAST_FOLLOWERS = 4
# After so many closes they are sorted again, since others may have become fit to join.
_MOST_CLOSES = 20


class Flock:
    def __init__(self, leader: Index, forecast: "Forecast", followers: list[Index]) -> None:
        self.leader, self.followers, self._forecast = leader, followers, forecast
        self._ids = [index.id for index in followers]
        through = leader.runner.progress.through
        launches = (index.runner.version.definition.launch_date for index in (leader, *followers))
        # The checks are stricter for an index that is going live.
        self._launch = min((date for date in launches if date and date > through), default=dt.date.max)
        self._closes_left = _MOST_CLOSES
        self._prepare()

    def levels(self, date: dt.date, closes: Closes) -> tuple[list[Level], list[Index]]:
        """Once its leader has closed: the levels that are sure to go out undoubted, and the other followers."""
        leader = self.leader
        day, led = leader.view.day(date), closes.get(leader.id)
        self._sure: list[bool] = []
        is_usual = day and day.previous == self._through and date < self._launch
        if not (day and led and is_usual) or led.doubted or leader.ledger.halt:
            return [], self.followers
        levels, last, self._day = self._forecast.levels(day), self._forecast.last, day
        self._sure = (np.abs(levels - last) <= leader.runner.checks.level_move * last).tolist()
        rows = compress(zip(self._ids, levels.tolist(), strict=True), self._sure)
        unsure = [] if all(self._sure) else list(compress(self.followers, map(not_, self._sure)))
        return [Level(index, date, level, 0, led.status) for index, level in rows], unsure

    def follow(self) -> Iterator[Index]:
        """After `levels`, each of the sure ones, which must take its close before the next is asked for."""
        if any(self._sure):
            closes = self._forecast.closes(self._day, compress(count(), self._sure))
            until = self._day.date + ONE_DAY
            for index in compress(self.followers, self._sure):
                index.runner.foreseen, index.runner.foreseen_until = closes, until
                yield index

    def carry_on(self) -> bool:
        """After they have all closed. Gives whether it holds good for the next close too."""
        self._closes_left -= 1
        if is_whole := bool(self._closes_left and self._sure and all(self._sure)):
            self._prepare()
        return is_whole

    def _prepare(self) -> None:
        self._through = self.leader.runner.progress.through
        self._forecast.prepare()


class Flocks:
    """They hold good until the book takes anything but new records and markers, or a follower steps on its own."""

    def __init__(self, ordered: list[Index]) -> None:
        read = {name for index in ordered for name in index.upstream}
        alike: dict[Hashable, list[Index]] = {}
        for index in ordered:
            if index.id not in read and (key := _key(index)):
                alike.setdefault(key, []).append(index)
        self.all = [flock for indices in alike.values() if (flock := _flock(indices))]
        following = {index.id for flock in self.all for index in flock.followers}
        # Leaders, and those in no flock.
        self.others = [index for index in ordered if index.id not in following]
        self.places = {index.id: place for place, index in enumerate(ordered)}


def _key(index: Index) -> Hashable | None:
    """None unless its next close is a new one, with nothing of the index's own to change it."""
    ledger, runner = index.ledger, index.runner
    progress, through = runner.progress, runner.progress.through
    if (
        progress.level is None
        or ledger.halt
        or ledger.due
        or ledger.suspended
        or ledger.holds
        or ledger.notices
        or ledger.is_new
        or ledger.seen != through
        or ledger.withdrawn_through > through
        or ledger.restating_from > through
        or index.listing.retirement
        or index.schedule[-1][1] is not runner.version
        or runner.pins
        # The checks are laxer before a base date.
        or (runner.version.definition.base_date or through) > through
    ):
        return None
    version = runner.version
    if version.kind is None:
        # Imported here, since a book of other families does without the formulas.
        from closebell.families.daily.forecast import likeness

        like = None if version.upstream or version.reads_abroad else likeness(version.family)
        version.kind = _kind(like, runner.checks.plan, version.may_mix, version.awaits) if like else ()
    return (version.kind, through, progress.mixed) if version.kind else None


@lru_cache(maxsize=4096)
def _kind(*_: Hashable) -> Hashable:
    """The same object for the same traits, which is quicker to look up than they are."""
    return object()


def _flock(indices: list[Index]) -> Flock | None:
    if len(indices) <= LEAST_FOLLOWERS:
        return None
    from closebell.families.daily.forecast import Forecast

    leader, *rest = indices
    runner: Any = leader.runner
    forecast, followers = Forecast(runner.version.family, runner.state), []
    for index in rest:
        runner = index.runner
        if forecast.add(runner.version.family, runner.state):
            followers.append(index)
    return Flock(leader, forecast, followers) if len(followers) >= LEAST_FOLLOWERS else None
