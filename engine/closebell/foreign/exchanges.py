"""Inputs whose own exchange keeps other days than the index does."""

import datetime as dt
from collections.abc import Container
from typing import NamedTuple

from closebell.families import Day
from closebell.foreign.labels import Labels
from closebell.foreign.sources import Sources
from closebell.quant.calendars import ONE_DAY


class Sent(NamedTuple):
    """A close as its source gave it."""

    dated: dt.date
    close: float
    stale: bool = False


class Exchanges:
    """It serves one close of one index."""

    def __init__(self, labels: Labels, upstream: Container[str], sources: Sources) -> None:
        self._labels, self._upstream, self._sources = labels, upstream, sources
        self._closes: dict[dt.date, dict[str, float]] = {}

    def last_session(self, symbol: str, date: dt.date) -> dt.date | None:
        """The latest day up to `date` on which its own exchange traded, if that is known."""
        name = self._labels.exchange(symbol)
        calendar = self._sources.calendar(name) if name else None
        return calendar.on_or_before(date) if calendar and calendar.first <= date <= calendar.last else None

    def standing(self, symbol: str, date: dt.date) -> Sent | None:
        """If its exchange is closed on `date`, the close of its last session: the latest that there can be."""
        session = self.last_session(symbol, date)
        return self.sent(symbol, session) if session and session < date else None

    def is_excused(self, symbol: str, date: dt.date) -> bool:
        found = self.standing(symbol, date)
        return found is not None and not found.stale

    def unseen(self, day: Day, symbols: set[str]) -> dict[str, Sent]:
        """The closes of those that traded while the index was closed, and do not trade today."""
        found = {symbol: self.standing(symbol, day.date) for symbol in sorted(symbols.difference(day.prices))}
        return {
            symbol: sent for symbol, sent in found.items() if sent and sent.dated >= day.previous + ONE_DAY
        }

    def sent(self, symbol: str, date: dt.date) -> Sent | None:
        if symbol in self._upstream:
            level, stale = self._sources.level(symbol, date)
            return None if level is None else Sent(date, level, stale)
        if date not in self._closes:
            self._closes[date] = {
                name: close
                for _, columns in self._sources.prices(date, date)
                for name, close in zip(columns["symbol"], columns["close"], strict=True)
            }
        return Sent(date, self._closes[date][symbol]) if symbol in self._closes[date] else None
