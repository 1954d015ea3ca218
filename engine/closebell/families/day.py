"""One trading day's inputs, as a family sees them."""

import datetime as dt
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from closebell.messages.columns import Columns, to_records
from closebell.messages.records import Action, Price, Rate, Record
from closebell.messages.records.market import in_order
from closebell.quant.arrays import vector
from closebell.quant.calendars import ONE_DAY, Calendar

R = TypeVar("R", bound=Record)
T = TypeVar("T")
# The day's records of one kind, oldest date first, with corrections and cancellations applied.
Loader = Callable[[type[Record]], list[tuple[dt.date, Columns]]]
# The same, from one date through another.
Reader = Callable[[type[Record], dt.date, dt.date], list[tuple[dt.date, Columns]]]
_UNMADE: Any = object()


class Day:
    """All the indices that close this day share it, so treat what it gives as read-only.

    It holds the closes of `date` itself, and every other record dated after `previous`. The order of a
    date's records is the order in which they came: sort them before any sum that rounds.
    """

    def __init__(self, date: dt.date, calendar: Calendar, load: Loader, read: Reader | None = None) -> None:
        self.date = date
        # With the closures that had been declared by this day.
        self.calendar = calendar
        self.previous = calendar.previous(date)
        # Calendar days since the last close.
        self.days = (date - self.previous).days
        # What the index announced when it first published this close, if that binds it. See `Close`.
        self.announced: bytes | None = None
        # For each input in another currency than the index's: what a whole unit of that is worth today, and
        # by what factor that has risen since the last close. Multiply a carried close by its drift.
        self.exchange_rates: Mapping[str, float] = {}
        self.drift: Mapping[str, float] = {}
        # Whether `prices` is just what `columns(Price)` has.
        self.is_as_sent = True
        self._load, self._read = load, read
        self._shared: dict[Hashable, Any] = {}

    @cached_property
    def next(self) -> dt.date:
        return self.calendar.next(self.date)

    def before(self) -> "Day | None":
        """The trading day before, for a symbol that the state has not followed. It reads the archive again."""
        read, date, calendar = self._read, self.previous, self.calendar
        if read is None or date <= calendar.first:
            return None
        since = calendar.previous(date) + ONE_DAY

        def load(kind: type[Record]) -> list[tuple[dt.date, Columns]]:
            return read(kind, date if kind.is_close else since, date)

        return self.shared("day before", lambda: Day(date, calendar, load, read))

    def ahead(self, days: int) -> dt.date:
        """The date that many trading days on."""
        return self.next if days == 1 else self.calendar.shift(self.date, days)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Work something out once for all of the day's indices. `key` must name all else that it depends on."""
        value: T = self._shared.get(key, _UNMADE)
        if value is _UNMADE:
            value = self._shared[key] = make()
        return value

    def columns(self, kind: type[Record]) -> Columns:
        """The records dated this very day, one list a field. Empty if there are none."""
        dated = self._dated(kind)
        return dated[-1][1] if dated and dated[-1][0] == self.date else {}

    def records(self, kind: type[R]) -> list[R]:
        if not (dated := self._dated(kind)):
            return []
        return self.shared(
            ("records", kind), lambda: [each for pair in dated for each in to_records(kind, *pair)]
        )

    def so_far(self, kind: type[R]) -> list[R]:
        """Every record up to this day. Ask for a dateless kind so at the first step, which may come after some."""
        dated = self._read(kind, dt.date.min, self.date) if self._read else self._dated(kind)
        return [record for date, columns in dated for record in to_records(kind, date, columns)]

    @cached_property
    def prices(self) -> dict[str, float]:
        """Closes by symbol, with the levels of the indices that this one reads."""
        columns = self.columns(Price)
        return dict(zip(columns["symbol"], columns["close"], strict=True)) if columns else {}

    @property
    def closes(self) -> NDArray[np.float64]:
        """The `close` column of `columns(Price)`, and then a zero, which a row of -1 picks."""
        closes: NDArray[np.float64] | None = self._shared.get(vector)
        if closes is None:
            closes = self._shared[vector] = vector(self.columns(Price).get("close", []), zeros=1)
        return closes

    @cached_property
    def has_currencies(self) -> bool:
        """Whether any of the day's closes says what it is quoted in."""
        return "currency" in self.columns(Price)

    @cached_property
    def rates(self) -> dict[str, tuple[dt.date, float]]:
        """The date and value of each rate's latest fixing since the last close."""
        return {
            symbol: (date, value)
            for date, columns in self._dated(Rate)
            for symbol, value in zip(columns["symbol"], columns["value"], strict=True)
        }

    @cached_property
    def actions(self) -> dict[str, list[Action]]:
        """Each symbol's actions, in the order in which they apply."""
        actions: dict[str, list[Action]] = {}
        for action in in_order(self.records(Action)):
            actions.setdefault(action.symbol, []).append(action)
        return actions

    def with_levels(self, levels: dict[str, float | None]) -> "Day":
        """The day for an index that reads others. Their levels displace any market record of the same name."""
        day = self._copy()
        merged, day.is_as_sent = self.prices | levels, False
        day.prices = {symbol: price for symbol, price in merged.items() if price is not None}
        day.actions = {symbol: acts for symbol, acts in self.actions.items() if symbol not in levels}
        return day

    def revalued(
        self, prices: dict[str, float], convert: Callable[[type[Record], Columns], Columns]
    ) -> "Day":
        """The day in another currency. It shares nothing with this one, and earlier days take its rates."""

        def load(kind: type[Record]) -> list[tuple[dt.date, Columns]]:
            return [(date, new) for date, old in self._dated(kind) if (new := convert(kind, old))]

        def read(kind: type[Record], start: dt.date, end: dt.date) -> list[tuple[dt.date, Columns]]:
            found = self._read(kind, start, end) if self._read else []
            return [(date, new) for date, old in found if (new := convert(kind, old))]

        day = Day(self.date, self.calendar, load, read)
        day.announced, day.prices, day.is_as_sent = self.announced, prices, False
        day.actions = {symbol: acts for symbol, acts in day.actions.items() if symbol in self.actions}
        return day

    def bound_by(self, announced: bytes) -> "Day":
        day = self._copy()
        day.announced = announced
        return day

    def _copy(self) -> "Day":
        # Not `copy.copy`, which goes through the pickling protocol for each index and day.
        day = object.__new__(type(self))
        vars(day).update(vars(self))
        return day

    def _dated(self, kind: type[Record]) -> list[tuple[dt.date, Columns]]:
        # Not through `shared`, which would need a closure made at every read.
        dated: list[tuple[dt.date, Columns]] | None = self._shared.get(kind)
        if dated is None:
            dated = self._shared[kind] = self._load(kind)
        return dated
