"""Operators that carry one figure forward: each one's step, and beside it its pass over arrays.

A day with no value starts each of them afresh.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import isfinite, nan

import numpy as np

from closebell.formulas.operator import Array, Remembering
from closebell.quant.windows import Window, decayed_mean

# From so many rows on, numpy's call for each day costs less than Python's for each cell.
_MANY_ROWS = 12


class Running(Remembering, frozen=True):
    def through(self, *series: Array) -> Array:
        """The pass over finite values, of which there are enough for a result."""
        raise NotImplementedError

    def over(self, *series: Array) -> Array:
        known = np.isfinite(series[0]) & np.isfinite(series[-1])
        start = int(known.any(axis=0).argmax())
        if start + self.delay() >= known.shape[1]:
            return np.full(known.shape, nan)
        results = np.empty(known.shape)
        results[:, : start + self.delay()] = nan
        results[:, start + self.delay() :] = self.through(*(each[:, start:] for each in series))
        if (broken := ~known[:, start:].all(axis=1)).any():
            results[broken] = super().over(*(each[broken] for each in series))
        return results


class RunningSum(Running, frozen=True):
    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        total = memory[0] + values[0] if memory else values[0]
        return ((total,), total) if isfinite(values[0]) else ((), nan)

    def through(self, *series: Array) -> Array:
        return np.cumsum(series[0], axis=1)


class RunningProduct(Running, frozen=True):
    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        product = memory[0] * values[0] if memory else values[0]
        return ((product,), product) if isfinite(values[0]) else ((), nan)

    def through(self, *series: Array) -> Array:
        return np.multiply.accumulate(series[0], axis=1)


class Peak(Running, frozen=True):
    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        peak = max(memory + values)
        return ((peak,), peak) if isfinite(values[0]) else ((), nan)

    def through(self, *series: Array) -> Array:
        return np.maximum.accumulate(series[0], axis=1)


class Streak(Running, frozen=True):
    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        length = (memory[0] + 1 if memory else 1.0) if values[0] else 0.0
        return ((length,), length) if isfinite(values[0]) else ((), nan)

    def through(self, *series: Array) -> Array:
        days = np.arange(1.0, series[0].shape[1] + 1)
        return days - np.maximum.accumulate(days * (series[0] == 0), axis=1)


class Hold(Running, frozen=True):
    start: float

    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        x, when = values
        held = x if when else memory[0] if memory else self.start
        return ((held,), held) if isfinite(x) and isfinite(when) else ((), nan)

    def through(self, *series: Array) -> Array:
        x, when = series
        latest = np.maximum.accumulate(np.where(when != 0, np.arange(x.shape[1]), -1), axis=1)
        return np.where(latest < 0, self.start, np.take_along_axis(x, latest, axis=1))


class Ewma(Running, frozen=True):
    """Its memory is the mean, or else NaN and the values so far of its seed."""

    decay: float
    seed: int

    def delay(self) -> int:
        return self.seed - 1

    def step(self, memory: Window, *values: float) -> tuple[Window, float]:
        if not isfinite(values[0]):
            return (), nan
        if len(memory) == 1:
            mean = self.decay * memory[0] + (1 - self.decay) * values[0]
        elif len(first := memory[1:] + values) < self.seed:
            return (nan, *first), nan
        else:
            mean = self._seeded(first)
        return (mean,), mean

    def resume(self, memory: Window, *rows: Array) -> tuple[Window, Array]:
        if len(memory) != 1 or not np.isfinite(rows[0]).all():
            return super().resume(memory, *rows)
        mean, decay = memory[0], self.decay
        means = [mean := decay * mean + new for new in ((1 - decay) * rows[0]).tolist()]
        return (mean,), np.array(means)

    def _seeded(self, first: Sequence[float]) -> float:
        try:
            return decayed_mean(first, self.decay)
        except OverflowError:
            return nan

    def through(self, *series: Array) -> Array:
        x, decay = series[0], self.decay
        means = (1 - decay) * x[:, self.seed - 1 :]
        # A row with a gap is stepped afterwards, so any finite value will do in its place.
        means[:, 0] = list(map(self._seeded, np.nan_to_num(x[:, : self.seed]).tolist()))
        if len(means) < _MANY_ROWS:
            return np.array(
                [list(accumulate(row, lambda mean, new: decay * mean + new)) for row in means.tolist()]
            )
        by_day, kept = means.T.copy(), np.empty(len(means))
        for before, today in pairwise(by_day):
            today += np.multiply(before, decay, kept)
        return by_day.T
