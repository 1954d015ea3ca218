"""Operators on the last n days: each one's step, and beside it its pass over arrays."""

from functools import reduce
from itertools import chain
from math import fsum, isfinite, nan
from typing import Any, ClassVar

import numpy as np

from closebell.formulas.operator import Array, Remembering
from closebell.formulas.sums import Mask, Series, window_products, window_totals
from closebell.quant.har import forecast
from closebell.quant.windows import Window, mean, push, squared_deviations

# An explanation lists a window up to this long.
_LONGEST_SHOWN = 30


class Lag(Remembering, frozen=True):
    n: int

    def delay(self) -> int:
        return self.n

    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        return (memory[1:] + values, memory[0]) if len(memory) == self.n else (memory + values, nan)

    def over(self, *series: Array) -> Array:
        lagged = np.full(series[0].shape, nan)
        lagged[:, self.n :] = series[0][:, : -self.n]
        return lagged

    def resume(self, memory: Window, *rows: Array) -> tuple[Window, Array]:
        joined = np.concatenate((memory, rows[0]))
        return tuple(joined[-self.n :].tolist()), self.over(joined[None])[0, len(memory) :]


class Statistic(Remembering, frozen=True):
    """A figure of the last n days, worked out afresh. It has no value unless all n of them have one."""

    costly: ClassVar[bool] = True
    n: int

    def of(self, window: Window) -> float:
        """With two arguments, the window has each day's pair in turn."""
        raise NotImplementedError

    def of_each(self, *series: Array) -> tuple[Array, Mask | None]:
        """The figure of each run of n columns of finite values, and the cells to be worked out singly."""
        raise NotImplementedError

    def delay(self) -> int:
        return self.n - 1

    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        if not (isfinite(values[0]) and isfinite(values[-1])):
            return (), nan
        if len(memory) == (full := self.n * len(values)):
            memory = memory[len(values) :] + values
        elif len(memory := memory + values) < full:
            return memory, nan
        try:
            return memory, self.of(memory)
        except (OverflowError, ValueError):
            return memory, nan

    def over(self, *series: Array) -> Array:
        n, results = self.n, np.full(series[0].shape, nan)
        known = reduce(np.logical_and, map(np.isfinite, series))
        start = int(known.any(axis=0).argmax())
        if start + n > known.shape[1]:
            return results
        known, series = known[:, start:], tuple(each[:, start:] for each in series)
        gaps = None if known.all() else window_totals(~known, n) > 0
        if gaps is not None:
            series = tuple(np.where(known, each, 0.0) for each in series)
        figures, unsure = self.of_each(*series)
        if unsure is not None and unsure.any():
            days = np.stack(series, axis=2)
            for row, column in np.argwhere(unsure if gaps is None else unsure & ~gaps).tolist():
                *earlier, today = days[row, column : column + n].tolist()
                figures[row, column] = self.step(tuple(chain.from_iterable(earlier)), *today)[1]
        results[:, start + n - 1 :] = figures if gaps is None else np.where(gaps, nan, figures)
        return results

    def resume(self, memory: Window, *rows: Array) -> tuple[Window, Array]:
        joined = np.concatenate((np.reshape(memory, (-1, len(rows))), np.stack(rows, axis=1)))
        last = joined[-self.n :]
        if (gaps := np.flatnonzero(~np.isfinite(last).all(axis=1))).size:
            last = last[gaps[-1] + 1 :]
        return tuple(last.ravel().tolist()), self.over(*joined.T.copy()[:, None])[0, -len(rows[0]) :]

    def shown(self, memory: Window) -> tuple[str, Any, str] | None:
        if len(memory) == self.n <= _LONGEST_SHOWN:
            return "window", memory, f"the last {self.n}, oldest first"
        return None


class Sum(Statistic, frozen=True):
    def of(self, window: Window) -> float:
        return fsum(window)

    def of_each(self, *series: Array) -> tuple[Array, Mask]:
        return Series.of(series[0]).sums(self.n)


class Highest(Statistic, frozen=True):
    def of(self, window: Window) -> float:
        return max(window)

    def of_each(self, *series: Array) -> tuple[Array, None]:
        return _extremes(np.maximum, series[0], self.n), None


class Lowest(Statistic, frozen=True):
    def of(self, window: Window) -> float:
        return min(window)

    def of_each(self, *series: Array) -> tuple[Array, None]:
        return _extremes(np.minimum, series[0], self.n), None


class Deviations(Statistic, frozen=True):
    """The sum of (x - its mean) × (y - its mean), or of the squares for x alone. A flat series gives 0."""

    def of(self, window: Window) -> float:
        if len(window) == self.n:
            return squared_deviations(window)
        xs, ys = window[::2], window[1::2]
        if self.n in (xs.count(xs[0]), ys.count(ys[0])):
            return 0.0
        x_mean, y_mean = mean(xs), mean(ys)
        return fsum([(x - x_mean) * (y - y_mean) for x, y in zip(xs, ys, strict=True)])

    def of_each(self, *series: Array) -> tuple[Array, Mask]:
        n, both = self.n, list(map(Series.of, series))
        sums, doubts = zip(*(each.sums(n) for each in both), strict=True)
        products, unsure = window_products(both[0], sums[0] / n, both[-1], sums[-1] / n, n)
        unsure |= doubts[0] | doubts[-1]
        for each in both:
            if (flat := each.flat(n)) is not None:
                products[flat], unsure[flat] = 0.0, False
        return products, unsure


class Har(Remembering, frozen=True):
    """Tomorrow's figure by a HAR regression on the last n days. Its pass is its step, repeated."""

    costly: ClassVar[bool] = True
    n: int
    seed: int
    short: int
    medium: int
    long: int

    @property
    def spans(self) -> tuple[int, int, int]:
        return self.short, self.medium, self.long

    def delay(self) -> int:
        return max(self.spans) + min(self.seed, self.n) - 1

    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        if not isfinite(values[0]):
            return (), nan
        memory = push(memory, values[0], max(self.spans) + self.n)
        return memory, self._fit(memory)[0] if len(memory) > self.delay() else nan

    def shown(self, memory: Window) -> tuple[str, Any, str]:
        how = "the intercept, then the slopes on the means of {}, {} and {} days".format(*self.spans)
        return "HAR fit", self._fit(memory)[1], f"{how}, fitted on {len(memory) - max(self.spans)} days"

    def _fit(self, memory: Window) -> tuple[float, list[float]]:
        with np.errstate(all="ignore"):
            (figure,), (coefficients,) = forecast([memory], self.spans)
        return figure, coefficients


def _extremes(pick: np.ufunc, x: Array, n: int) -> Array:
    """Each round doubles the days that a cell covers."""
    covered = 1
    while covered < n:
        more = min(covered, n - covered)
        x, covered = pick(x[:, more:], x[:, :-more]), covered + more
    return x
