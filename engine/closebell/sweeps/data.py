"""A sweep's data, read once, and the trading days in it as a book would see them."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import compress
from typing import Any

from closebell.errors import InputError, suggest
from closebell.families import Day
from closebell.files.delivery import Delivery
from closebell.files.local import utc_today
from closebell.messages.columns import Columns, fields_of
from closebell.messages.markers import SetAside
from closebell.messages.records import Action, Price, Rate, Record
from closebell.messages.records.market import in_order
from closebell.messages.tables import Table
from closebell.quant.calendars import Calendar

Levels = Mapping[str, Mapping[dt.date, float]]
_SET_ASIDE_SHOWN = 5


class Data:
    def __init__(self, tables: Iterable[Table | SetAside], end: dt.date | None) -> None:
        self._read, self._end, self._today = list(tables), end, utc_today()
        delivery = self.delivery()
        rows = list(delivery)
        self._tables = [each for each in rows if isinstance(each, Table)]
        self._through = delivery.through
        self._names = {name for names in delivery.names.values() for name in names}
        self.rows = sum(len(table.dates) for table in self._tables)
        self.cancels = any(table.cancel for table in self._tables)
        aside = [
            f"Set aside: {row.source}, line {row.at}: {row.reason}"
            for row in rows
            if isinstance(row, SetAside)
        ]
        more = len(aside) - _SET_ASIDE_SHOWN
        self.warnings = aside[:_SET_ASIDE_SHOWN] + (
            [f"{more:,} more records are set aside."] if more > 0 else []
        )

    def delivery(self) -> Delivery:
        return Delivery(self._read, today=self._today, end=self._end)

    def require(self, index: str, missing: Iterable[str], indices: Collection[str]) -> None:
        """Refuse a series that an index is waiting for, and that is nowhere."""
        known = self._names.union(indices)
        for name in sorted(set(missing) - known):
            raise InputError(f"{index} reads {name!r}, which is not in the data. {suggest(name, known)}")

    def days(
        self, calendar: Calendar, prices: Iterable[str], rates: Iterable[str], levels: Levels
    ) -> Iterator[Day]:
        """The days for an index that reads these symbols, some of which may be other indices with these levels."""
        actions = self._actions(set(levels))
        symbols = _with_later_names(set(prices), actions) - set(levels)
        closes: dict[dt.date, dict[str, float]] = {}
        for date, symbol, close in self._rows(Price, symbols, "close"):
            closes.setdefault(date, {})[symbol] = close
        for index, series in levels.items():
            for date, level in series.items():
                closes.setdefault(date, {})[index] = level
        fixings = sorted(self._rows(Rate, set(rates), "value"), key=lambda row: row[0])
        actions = [action for action in actions if action.symbol in symbols]
        start = min(
            (*closes, *(row[0] for row in fixings[:1]), *(each.date for each in actions[:1])), default=None
        )
        dates = list(calendar.sessions(max(start, calendar.first), self._through)) if start else []
        # Any record but a close counts on the first trading day that is not before it.
        latest: dict[int, dict[str, tuple[dt.date, float]]] = {}
        for date, symbol, value in fixings:
            latest.setdefault(bisect_left(dates, date), {})[symbol] = (date, value)
        due: dict[int, dict[str, list[Action]]] = {}
        for action in actions:
            due.setdefault(bisect_left(dates, action.date), {}).setdefault(action.symbol, []).append(action)
        for place, date in enumerate(dates):
            day = Day(date, calendar, _nothing)
            day.prices, day.rates, day.actions = (
                closes.get(date, {}),
                latest.get(place, {}),
                due.get(place, {}),
            )
            if place + 1 < len(dates):
                day.next = dates[place + 1]
            yield day

    def _rows(self, kind: type[Record], symbols: set[str], field: str) -> Iterator[tuple[dt.date, str, Any]]:
        """In the order read, so that the last of two for one date wins."""
        for table in self._tables:
            if table.kind is kind:
                rows = zip(table.dates, table.columns["symbol"], table.columns[field], strict=True)
                yield from compress(rows, map(symbols.__contains__, table.columns["symbol"]))

    def _actions(self, displaced: set[str]) -> list[Action]:
        standing: dict[object, Action] = {}
        for table in (table for table in self._tables if table.kind is Action):
            filled = (
                table.columns.get(each.name, [each.default] * len(table.dates)) for each in fields_of(Action)
            )
            standing |= {
                (action.date, action.identity): action for action in map(Action, table.dates, *filled)
            }
        return [action for action in in_order(standing.values()) if action.symbol not in displaced]


def _with_later_names(symbols: set[str], actions: list[Action]) -> set[str]:
    renames = [(each.symbol, each.other) for each in actions if each.action == "rename" and each.other]
    while later := {new for old, new in renames if old in symbols} - symbols:
        symbols = symbols | later
    return symbols


def _nothing(kind: type[Record]) -> list[tuple[dt.date, Columns]]:
    return []
