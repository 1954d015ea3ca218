"""Prices every basket of one exchange at once: one sparse matrix of units, times the latest prices."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, compress
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack

from closebell.feed.ticking.currencies import Conversions
from closebell.feed.ticking.cycle import DOUBTED, LAST_CLOSE, OK, STALE, Cycle
from closebell.feed.ticking.schedule import Session, closing_bell
from closebell.messages.outputs import Basket
from closebell.messages.ticks import Mark
from closebell.quant.calendars import Calendar

_UNTRADED = Mark(0.0, 0.0)


class _Layer:
    """The indices that stand equally far above the market. Most books have only the lowest layer."""

    def __init__(self, rows: NDArray[np.intp], holdings: csr_array, reads: csr_array) -> None:
        self.rows = rows
        self.matrix = holdings[rows]
        read = reads[rows]
        self.columns = read.indices
        self.reading = np.diff(read.indptr) > 0
        self.starts = read.indptr[:-1][self.reading]

    def least(self, by_column: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each index, the least value among what it reads."""
        least = np.full(len(self.rows), np.inf)
        if len(self.starts):
            least[self.reading] = np.minimum.reduceat(by_column[self.columns], self.starts)
        return least


class Pricer:
    """The baskets of one day. `closes` has each market symbol's adjusted last close.

    `hours` has that day's session, if any, of each symbol from another exchange. The indices in `borrowed`
    are priced only for their readers. Those in `withheld` give no tick, and nor do their readers.
    """

    def __init__(
        self,
        baskets: Iterable[Basket],
        day: dt.date,
        calendar: Calendar,
        stale_after: float,
        *,
        hours: Mapping[str, Session | None] | None = None,
        borrowed: Collection[str] = (),
        withheld: Collection[str] = (),
    ) -> None:
        ordered = sorted(baskets, key=attrgetter("index"))
        names, count = [basket.index for basket in ordered], len(ordered)
        self.hours = hours or {}
        self._stale_after = stale_after
        self._last_closes = np.array([basket.level for basket in ordered])
        self._constants = np.array([each.constant if each.intraday else each.level for each in ordered])
        self._closed_at = np.array([closing_bell(basket.date, calendar) for basket in ordered], float)
        self._daily = np.array([not basket.intraday for basket in ordered], bool)
        outdated = np.array([basket.valid_for < day for basket in ordered], bool)
        doubted = np.array([bool(basket.doubted) for basket in ordered], bool)

        # An index's column has the number of its row, and the market's symbols follow.
        live = [basket for basket in ordered if basket.intraday]
        held = list(chain.from_iterable(basket.symbols for basket in live))
        pairs = (pair for basket in live for part in basket.conversions or () for pair in part.pairs)
        column_of = {name: column for column, name in enumerate(dict.fromkeys(chain(names, held, pairs)))}
        self._symbols = list(column_of)[count:]
        columns = np.fromiter(map(column_of.__getitem__, held), np.intp, len(held))
        rows = np.repeat(np.flatnonzero(~self._daily), [len(basket.symbols) for basket in live])
        units = np.fromiter(chain.from_iterable(basket.units for basket in live), float, len(held))
        closes = np.fromiter(chain.from_iterable(basket.prices for basket in live), float, len(held))
        self._conversions = foreign = Conversions(ordered, column_of)
        self._abroad = [
            (column_of[name], session)
            for name, session in self.hours.items()
            if column_of.get(name, 0) >= count
        ]

        # Prints are judged against these, so one index's old or doubted close must not displace another's.
        by_column, trusted = np.zeros(len(column_of)), ~(outdated | doubted)
        for wanted in (~trusted, trusted):
            by_column[foreign.columns[wanted[foreign.rows]]] = foreign.closes[wanted[foreign.rows]]
            by_column[columns[wanted[rows]]] = closes[wanted[rows]]
        self.closes = dict(zip(self._symbols, by_column[count:].tolist(), strict=True))

        kept = units != 0
        rows, columns, shape = rows[kept], columns[kept], (count, len(column_of))
        # The right half holds units × last close, which counts for as long as a symbol has not traded.
        # It is each basket's own, since two indices may take one symbol's close from different vendors.
        halves = [csr_array((each[kept], (rows, columns)), shape) for each in (units, units * closes)]
        holdings = hstack(halves, format="csr")
        rows, columns = np.concatenate((rows, foreign.rows)), np.concatenate((columns, foreign.columns))
        reads, depths = csr_array((np.ones(len(rows)), (rows, columns)), shape), _depths(rows, columns, count)
        self._layers = [
            _Layer(np.flatnonzero(depths == depth), holdings, reads) for depth in np.unique(depths)
        ]

        self._outdated, self._doubted = self._with_readers(outdated), self._with_readers(doubted)
        stopped = self._with_readers(np.array([name in withheld for name in names], bool))
        self._shown = ~stopped & np.array([name not in borrowed for name in names], bool)
        self.indices = tuple(compress(names, self._shown.tolist()))

    def price(self, marks: Mapping[str, Mark], sequence: int, time: int) -> Cycle:
        count = len(self._shown)
        latest = [marks.get(symbol, _UNTRADED) for symbol in self._symbols]
        prices = np.concatenate((np.zeros(count), [mark.price for mark in latest]))
        times = np.concatenate((np.zeros(count), [mark.time for mark in latest]))
        untraded = (times == 0) * 1.0
        for column, session in self._abroad:
            # A price does not age while its exchange is shut, unless a whole session has gone by without one.
            if not session or time < session.opens or (time > session.closes and times[column]):
                times[column] = time
        for layer in self._layers:
            rows = layer.rows
            levels = self._constants[rows] + layer.matrix @ np.concatenate((prices, untraded))
            if len(self._conversions.rows):
                levels += self._conversions.gains(prices, untraded)[rows]
            oldest = np.where(self._daily[rows], 0, layer.least(times))
            prices[rows], untraded[rows] = levels, 0
            times[rows] = np.clip(oldest, self._closed_at[rows], time)
        # A sum that overflows has no JSON form. It shows as the last close, and as stale.
        sound = np.isfinite(prices[:count])
        levels = np.where(sound, prices[:count], self._last_closes)
        ages = (time - times[:count]).round(3)
        fresh = sound & (ages <= self._stale_after) & ~self._outdated
        statuses = np.where(self._daily, LAST_CLOSE, np.where(fresh, OK, STALE)) + DOUBTED * self._doubted
        shown, changes = self._shown, levels - self._last_closes
        return Cycle(
            sequence,
            time,
            self.indices,
            levels[shown],
            changes[shown],
            ages[shown],
            statuses[shown].astype(np.uint8),
        )

    def _with_readers(self, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Those indices, and all that read one of them, however indirectly."""
        clear = np.ones(len(chosen) + len(self._symbols))
        clear[: len(chosen)] = ~chosen
        for layer in self._layers:
            clear[layer.rows] = np.minimum(clear[layer.rows], layer.least(clear))
        return clear[: len(chosen)] < 1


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
