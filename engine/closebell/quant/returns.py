"""The figures that a factsheet gives of a history of levels: returns by period, drawdowns and volatility."""

import calendar
import datetime as dt
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from closebell.quant.performance import Performance
from closebell.quant.windows import TRADING_DAYS

Floats = NDArray[np.float64]
K = TypeVar("K", bound=Hashable)


class Period(NamedTuple):
    """The return from the close of `start` to that of `end`."""

    start: dt.date
    end: dt.date
    change: float


@dataclass(frozen=True, eq=False)
class Curve:
    """At least one level, in order of date."""

    dates: list[dt.date]
    levels: Floats

    def since(self, date: dt.date) -> "Curve | None":
        at = bisect_left(self.dates, date)
        return Curve(self.dates[at:], self.levels[at:]) if at < len(self.dates) else None

    def on(self, dates: list[dt.date]) -> "Curve | None":
        """On those of other dates that fall within its own, each at the last level up to then."""
        inside = [date for date in dates if self.dates[0] <= date <= self.dates[-1]]
        places = [bisect_right(self.dates, date) - 1 for date in inside]
        return Curve(inside, self.levels[places]) if inside else None

    def performance(self) -> Performance:
        past = Performance(self.dates[0], float(self.levels[0]))
        past.extend(self.dates[-1], self.levels[1:])
        return past

    def by_period(self, period_of: Callable[[dt.date], K]) -> dict[K, Period]:
        """Each from the last close of the period before, or else from the first level."""
        ends = {period_of(date): at for at, date in enumerate(self.dates) if at}
        starts = [0, *ends.values()]
        return {
            key: self._period(start, end) for (key, end), start in zip(ends.items(), starts, strict=False)
        }

    def trailing(self, months: int, *, ends_month: bool) -> float | None:
        """The return over so many months, a year if they are more than twelve. None if it is not that old.

        From a month's last trading day it goes back to another, so that it agrees with the monthly returns.
        """
        last = self.dates[-1]
        year, month = divmod(12 * last.year + last.month - 1 - months, 12)
        days = calendar.monthrange(year, month + 1)[1]
        at = bisect_right(self.dates, dt.date(year, month + 1, days if ends_month else min(last.day, days)))
        if not at:
            return None
        change = self._period(at - 1, -1).change
        return float((1 + change) ** (12 / months) - 1) if months > 12 else change

    def year_to_date(self) -> float | None:
        at = bisect_left(self.dates, dt.date(self.dates[-1].year, 1, 1))
        return self._period(at - 1, -1).change if at else None

    def drawdowns(self) -> Floats:
        """Each level's fall from the highest before it."""
        return self.levels / np.maximum.accumulate(self.levels) - 1

    def deepest_fall(self) -> tuple[Period, dt.date | None]:
        """From its peak to its trough, and the day on which the peak was regained."""
        falls = self.drawdowns()
        trough, peaks = int(falls.argmin()), np.flatnonzero(falls == 0)
        later = peaks[peaks > trough]
        fall = self._period(int(peaks[peaks <= trough][-1]), trough)
        return fall, self.dates[later[0]] if later.size else None

    def rolling_volatility(self, window: int) -> "Curve | None":
        """As `Performance.volatility`, of the `window` returns that end on each day."""
        if len(self.dates) <= window:
            return None
        deviations = sliding_window_view(self._log_returns(), window).std(axis=1, ddof=1)
        return Curve(self.dates[window:], deviations * sqrt(TRADING_DAYS))

    def against(self, other: "Curve") -> tuple[float, float] | None:
        """The correlation and the beta of daily log returns, on `other`'s dates. None if either stands still."""
        own = self.on(other.dates)
        if own is None or own.dates != other.dates or len(own.dates) < 3:
            return None
        (mine, cross), (_, theirs) = np.cov(own._log_returns(), other._log_returns()).tolist()
        return (cross / sqrt(mine * theirs), cross / theirs) if mine * theirs > 0 else None

    def _log_returns(self) -> Floats:
        return np.diff(np.log(self.levels))

    def _period(self, start: int, end: int) -> Period:
        return Period(self.dates[start], self.dates[end], float(self.levels[end] / self.levels[start]) - 1)
