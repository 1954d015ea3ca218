"""One index's saved states, from which a restatement or an explanation starts."""

import datetime as dt

import msgspec

from closebell.book.history import History
from closebell.book.ledger import Progress
from closebell.book.periods import PERIODS_A_YEAR, period_of, period_start
from closebell.book.runner import Runner
from closebell.book.version import Version

_RECENT_KEPT = 3
_decode = msgspec.msgpack.Decoder(Progress).decode


class Snapshots:
    """Each is of the start of a period. There is one for each recent period, and further back one a year."""

    __slots__ = ("_history", "_index", "_periods", "_versions")

    def __init__(self, index: str, history: History, periods: list[int], versions: list[Version]) -> None:
        """Both lists are the index's own. This keeps `periods` up to date."""
        self._index, self._history, self._periods, self._versions = index, history, periods, versions

    def take(self, runner: Runner, date: dt.date, *, is_recent: bool) -> None:
        """Call it before the first close of a period."""
        period, periods = period_of(date), self._periods
        worthwhile = is_recent or period % PERIODS_A_YEAR == 0
        if runner.progress.through == dt.date.min or not worthwhile or period in periods:
            return
        self._history.save_snapshot(self._index, period, runner.snapshot())
        periods.append(period)
        for old in periods[:-_RECENT_KEPT]:
            if old % PERIODS_A_YEAR:
                periods.remove(old)
                self._history.drop_snapshot(self._index, old)

    def copy_before(self, start: dt.date) -> Runner | None:
        periods = [period for period in self._periods if period_start(period) <= start]
        return self._runner(periods[-1]) if periods else None

    def wind_back(self, start: dt.date) -> Runner | None:
        """As `copy_before`, but it drops the later ones, and any that no longer fit their family."""
        periods = self._periods
        while periods:
            if period_start(periods[-1]) <= start and (runner := self._runner(periods[-1])):
                return runner
            self._history.drop_snapshot(self._index, periods.pop())
        return None

    def _runner(self, period: int) -> Runner | None:
        progress = _decode(self._history.snapshot(self._index, period))
        version = self._versions[progress.version]
        fits = progress.state_format == version.family.state_format
        return Runner(self._history, version, progress) if fits else None
