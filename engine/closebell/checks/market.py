"""The recent inputs of one view of the archive, each decoded once for all the indices that share the view."""

import datetime as dt
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from closebell.families import Day
from closebell.families.spelling import Spellings
from closebell.messages.columns import Columns, to_records
from closebell.messages.records import Action, Price, Rate, Record
from closebell.messages.records.market import in_order
from closebell.quant.arrays import vector
from closebell.quant.calendars import ONE_DAY, Calendar

# The trading days of a price's past that the checks look at.
WINDOW = 30
# The most calendar days that are screened before their closes.
DAYS_AHEAD = 21
_FEW = 32
_BLOCK_DAYS = 32
_BLOCKS_KEPT = 16

Read = Callable[[type[Record], dt.date, dt.date], list[tuple[dt.date, Columns]]]
ReadByFeed = Callable[[type[Record], dt.date], list[tuple[str, Columns]]]
Fixing = tuple[dt.date, float]


class Symbols:
    """The symbols that have a close, in the order of the day's columns. Days that are alike share one."""

    def __init__(self, names: list[str]) -> None:
        self.names = names

    @cached_property
    def slots(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    @cached_property
    def spellings(self) -> Spellings:
        return Spellings(self.names)


class Sheet:
    """One trading day's closes."""

    def __init__(
        self, date: dt.date, previous: dt.date, symbols: Symbols, columns: Columns, day: Day | None
    ) -> None:
        self.date, self.previous, self.symbols = date, previous, symbols
        self._closes: list[float] = columns.get("close", [])
        self._volumes: list[float | None] | None = columns.get("volume")
        self._logs = np.log(day.closes[:-1]) if day and len(self._closes) > _FEW else None
        # These two are filled in by the market when first asked for.
        self.actions: dict[str, list[Action]] | None = None
        self.unchanged: frozenset[str] | None = None

    def logs(self) -> NDArray[np.float64]:
        if self._logs is None:
            self._logs = np.log(vector(self._closes))
        return self._logs

    def all_moved_within(self, earlier: "Sheet", share: float) -> bool:
        """A quick yes for a few symbols, for which arrays cost more than they save. A no says nothing."""
        if earlier.symbols is not self.symbols or len(self._closes) > _FEW:
            return False
        for close, prior in zip(self._closes, earlier._closes, strict=True):
            if not 0 < abs(close - prior) < share * (close if close < prior else prior):
                return False
        return True

    def close(self, symbol: str) -> float | None:
        slot = self.symbols.slots.get(symbol)
        return None if slot is None else self._closes[slot]

    def volume(self, symbol: str) -> float | None:
        return self._volumes[self.symbols.slots[symbol]] if self._volumes else None

    def moves_since(self, earlier: "Sheet") -> NDArray[np.float64]:
        """Each symbol's log move, with no allowance for actions. NaN where it had no close then."""
        if earlier.symbols is self.symbols:
            return self.logs() - earlier.logs()
        names = self.symbols.names
        slots = np.fromiter(map(earlier.symbols.slots.get, names, repeat(-1)), np.intp, len(names))
        aligned: NDArray[np.float64] = np.append(earlier.logs(), np.nan)[slots]
        return self.logs() - aligned

    def named(self, chosen: NDArray[np.bool_]) -> frozenset[str]:
        return frozenset(map(self.symbols.names.__getitem__, chosen.nonzero()[0].tolist()))


class Market:
    """It lives while the archive stands still, and holds only a few weeks, so memory stays flat."""

    def __init__(self, calendar: Calendar, read: Read, by_feed: ReadByFeed) -> None:
        self.calendar, self._read, self.by_feed = calendar, read, by_feed
        self._sheets: dict[dt.date, Sheet] = {}
        self._symbols = Symbols([])
        # By what was screened, the latest day on which nothing stood out.
        self.quiet: dict[object, Day] = {}
        # The values of rates on the days that have been screened.
        self.fixed: dict[tuple[str, dt.date], float] = {}
        # Rates by blocks of calendar days: each date's columns, and the series picked out of them so far.
        self._blocks: dict[int, tuple[list[tuple[dt.date, Columns]], dict[str, list[Fixing]]]] = {}

    def today(self, day: Day) -> Sheet:
        if day.date not in self._sheets:
            while len(self._sheets) > WINDOW + DAYS_AHEAD:
                del self._sheets[min(self._sheets)]
            self._add(day.date, day.previous, day.columns(Price), day)
        return self._sheets[day.date]

    def before(self, sheet: Sheet) -> Sheet:
        date = sheet.previous
        if date not in self._sheets:
            dated = self._read(Price, date, date) if date >= self.calendar.first else []
            self._add(date, self.calendar.previous(date), dated[0][1] if dated else {})
        return self._sheets[date]

    def has_past(self, sheet: Sheet) -> bool:
        """Whether the window holds any earlier close."""
        return any((sheet := self.before(sheet)).symbols.names for _ in range(WINDOW))

    def unchanged(self, sheet: Sheet) -> frozenset[str]:
        """The symbols whose close is that of the trading day before."""
        if sheet.unchanged is None:
            sheet.unchanged = sheet.named(sheet.moves_since(self.before(sheet)) == 0)
        return sheet.unchanged

    def actions(self, sheet: Sheet) -> dict[str, list[Action]]:
        """The actions that take effect that day, by symbol. A rename is under both tickers."""
        if sheet.actions is None:
            dated = self._read(Action, sheet.previous + ONE_DAY, sheet.date)
            sheet.actions = {}
            for action in in_order(each for pair in dated for each in to_records(Action, *pair)):
                sheet.actions.setdefault(action.symbol, []).append(action)
                if action.action == "rename" and action.other:
                    sheet.actions.setdefault(action.other, []).append(action)
        return sheet.actions

    def fixings(self, symbol: str, date: dt.date, days: int) -> Iterator[Fixing]:
        """A rate's values, from `date` back over so many calendar days."""
        last = date.toordinal()
        first = max(last - days, _BLOCK_DAYS)
        for block in range(last // _BLOCK_DAYS, first // _BLOCK_DAYS - 1, -1):
            for fixing in self._series(symbol, block):
                if first <= fixing[0].toordinal() <= last:
                    yield fixing

    def _series(self, symbol: str, block: int) -> list[Fixing]:
        if (found := self._blocks.pop(block, None)) is None:
            start = dt.date.fromordinal(block * _BLOCK_DAYS)
            found = (self._read(Rate, start, start + (_BLOCK_DAYS - 1) * ONE_DAY), {})
            if len(self._blocks) >= _BLOCKS_KEPT:
                del self._blocks[next(iter(self._blocks))]
        dated, series = self._blocks[block] = found
        if symbol not in series:
            series[symbol] = [
                (date, columns["value"][columns["symbol"].index(symbol)])
                for date, columns in reversed(dated)
                if symbol in columns["symbol"]
            ]
        return series[symbol]

    def _add(self, date: dt.date, previous: dt.date, columns: Columns, day: Day | None = None) -> None:
        if (names := columns.get("symbol", [])) is not self._symbols.names and names != self._symbols.names:
            self._symbols = Symbols(names)
        self._sheets[date] = Sheet(date, previous, self._symbols, columns, day)
