"""A day's closes in the order of a portfolio's slots."""

from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from closebell.families.day import Day
from closebell.messages.records import Price


def closes_of(symbols: list[str], day: Day) -> NDArray[np.float64]:
    """Zero where there is none."""
    return np.fromiter(map(day.prices.get, symbols, repeat(0.0)), np.float64, len(symbols))


class SlotCloses:
    """Gives the same, but while the days have one roster it remembers each slot's row in their columns."""

    def __init__(self) -> None:
        self._roster: list[str] | None = None
        self._symbols: list[str] | None = None

    def of(self, symbols: list[str], day: Day) -> NDArray[np.float64]:
        roster = day.columns(Price).get("symbol") if day.is_as_sent else None
        if roster is None or roster is not self._roster:
            self._roster, self._symbols = roster, None
            return closes_of(symbols, day)
        if symbols != self._symbols:
            rows = day.shared("equity rows", lambda: {symbol: row for row, symbol in enumerate(roster)})
            self._symbols = symbols.copy()
            self._rows = np.fromiter(map(rows.get, symbols, repeat(-1)), np.intp, len(symbols))
        return day.closes[self._rows]
