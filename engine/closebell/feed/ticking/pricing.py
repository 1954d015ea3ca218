"""Prices every basket at once: one sparse matrix of units, times the latest prices."""

import datetime as dt
from collections.abc import Iterable, Mapping
from itertools import chain
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from closebell.feed.ticking.cycle import LAST_CLOSE, OK, STALE, Cycle
from closebell.feed.ticking.schedule import closing_bell
from closebell.messages.outputs import Basket
from closebell.messages.ticks import Mark

_UNTRADED = Mark(0.0, 0.0)


class _Layer:
    """The indices that stand equally far above the market. Most books have only the lowest layer."""

    def __init__(self, rows: NDArray[np.intp], units: csr_array, values: csr_array) -> None:
        self.rows = rows
        held = units[rows]
        # The right half holds units × last close, which counts for as long as a symbol has not traded.
        # It is each basket's own, since two indices may take one symbol's close from different vendors.
        self.matrix = hstack([held, values[rows]], format="csr")
        self.columns = held.indices
        self.holding = np.diff(held.indptr) > 0
        self.starts = held.indptr[:-1][self.holding]

    def least(self, by_column: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each index, the least value among what it holds."""
        least = np.full(len(self.rows), np.inf)
        if len(self.starts):
            least[self.holding] = np.minimum.reduceat(by_column[self.columns], self.starts)
        return least


class Pricer:
    """The baskets of one day. `closes` has each market symbol's adjusted last close."""

    def __init__(self, baskets: Iterable[Basket], day: dt.date, stale_after: float) -> None:
        ordered = sorted(baskets, key=attrgetter("index"))
        self.indices = tuple(basket.index for basket in ordered)
        self._stale_after = stale_after
        self._last_closes = np.array([basket.level for basket in ordered])
        self._constants = np.array([each.constant if each.intraday else each.level for each in ordered])
        self._closed_at = np.array([closing_bell(basket.date) for basket in ordered])
        self._daily = np.array([not basket.intraday for basket in ordered], bool)
        self._outdated = np.array([basket.valid_for < day for basket in ordered], bool)

        # An index's column has the number of its row, and the market's symbols follow.
        live = [basket for basket in ordered if basket.intraday]
        held = list(chain.from_iterable(basket.symbols for basket in live))
        column_of = {name: column for column, name in enumerate(dict.fromkeys(chain(self.indices, held)))}
        self._symbols = list(column_of)[len(ordered) :]
        columns = np.fromiter(map(column_of.__getitem__, held), np.intp, len(held))
        rows = np.repeat(np.flatnonzero(~self._daily), [len(basket.symbols) for basket in live])
        units = np.fromiter(chain.from_iterable(basket.units for basket in live), float, len(held))
        closes = np.fromiter(chain.from_iterable(basket.prices for basket in live), float, len(held))
        by_column = np.zeros(len(column_of))
        by_column[columns] = closes
        self.closes = dict(zip(self._symbols, by_column[len(ordered) :].tolist(), strict=True))

        kept = units != 0
        rows, columns, shape = rows[kept], columns[kept], (len(ordered), len(column_of))
        matrices = [csr_array((each[kept], (rows, columns)), shape) for each in (units, units * closes)]
        depths = _depths(rows, columns, len(ordered))
        self._layers = [_Layer(np.flatnonzero(depths == depth), *matrices) for depth in np.unique(depths)]

    def price(self, marks: Mapping[str, Mark], sequence: int, time: int) -> Cycle:
        count = len(self.indices)
        latest = [marks.get(symbol, _UNTRADED) for symbol in self._symbols]
        prices = np.concatenate((np.zeros(count), [mark.price for mark in latest]))
        times = np.concatenate((np.zeros(count), [mark.time for mark in latest]))
        untraded = (times == 0) * 1.0
        # 0 for an index whose basket is out of date, or that reads one.
        current = np.concatenate((~self._outdated, np.ones(len(latest))))
        for layer in self._layers:
            rows = layer.rows
            levels = self._constants[rows] + layer.matrix @ np.concatenate((prices, untraded))
            oldest = np.where(self._daily[rows], 0, layer.least(times))
            prices[rows], untraded[rows] = levels, 0
            times[rows] = np.clip(oldest, self._closed_at[rows], time)
            current[rows] = np.minimum(current[rows], layer.least(current))
        # A sum that overflows has no JSON form. It shows as the last close, and as stale.
        sound = np.isfinite(prices[:count])
        levels = np.where(sound, prices[:count], self._last_closes)
        ages = (time - times[:count]).round(3)
        fresh = sound & (ages <= self._stale_after) & (current[:count] > 0)
        statuses = np.where(self._daily, LAST_CLOSE, np.where(fresh, OK, STALE)).astype(np.uint8)
        return Cycle(sequence, time, self.indices, levels, levels - self._last_closes, ages, statuses)


def _depths(rows: NDArray[np.intp], columns: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """How many indices stand between each one and the market."""
    readers, read = rows[columns < count], columns[columns < count]
    depths = np.zeros(count, np.intp)
    # The registry refuses cycles. The bound keeps a foreign basket from hanging the feed all the same.
    for _ in range(len(readers)):
        before = depths.copy()
        np.maximum.at(depths, readers, before[read] + 1)
        if np.array_equal(before, depths):
            break
    return depths
