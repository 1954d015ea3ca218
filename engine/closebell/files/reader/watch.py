"""Looks over all that was read for what no single row shows: clashes, wrong units and actions that count twice."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import compress, count
from typing import Any

import msgspec
import numpy as np

from closebell.files.reader.grid import flag, listed
from closebell.files.reader.parts import Part
from closebell.files.reader.spill import NOTE, Spill, runs_of
from closebell.messages.markers import SetAside
from closebell.messages.records import Action, Price, Rate, Record
from closebell.messages.tables import Table
from closebell.quant import fingerprints
from closebell.quant.arrays import mapped, vector

_IN_ADJUSTED_CLOSES = ("dividend", "special_dividend", "split", "rights", "spinoff")
ALREADY_IN_CLOSES = "The closes already include it. With --close raw, it counts unless they do."
_LONGEST_GAP, _SMALLEST_SPLIT = 10, 1.2
# Dollar rates were truly below the first only in these spells.
_TINY_RATE, _HUGE_RATE = 0.2, 100
_ZERO_RATES = ((dt.date(2008, 9, 1), dt.date(2016, 12, 31)), (dt.date(2020, 3, 1), dt.date(2022, 3, 31)))
_CLASHES_KEPT = 1000
# Hashed series are kept apart from numbered ones by their sign.
_HASHED = np.int64(-(2**63))

# Hears of each series of prices or rates, with the ordinals of its dates.
Listener = Callable[[type[Record], str, Any], None]


class Watch:
    def __init__(self, most: int) -> None:
        self._most, self.spill = most, Spill()
        self._with_units: set[str] = set()
        self._sources: dict[str, int] = defaultdict(count().__next__)
        numbers = count()
        self._series: dict[type[Record], dict[str, int]] = defaultdict(lambda: defaultdict(numbers.__next__))
        # By symbol, the file that its adjusted closes came from.
        self.adjusted: dict[str, str] = {}
        self._maybe_split_adjusted: set[str] = set()
        self._actions: list[Table] = []
        self._closes: dict[str, Any] = {}
        # Those of the other kinds, which must be spelt as the prices' are.
        self._symbols: set[str] = set()
        self._coupons: dict[str, float] = {}
        # For records that are given twice: the later file and line, the earlier ones, and the difference.
        self.clashes: list[tuple[str, int, str, int, str]] = []
        self._clash_count = 0
        self._warnings: list[str] = []

    def add(self, part: Part, table: Table, units: dict[str, Any]) -> Iterator[Table]:
        """Actions are kept back, since the prices decide whether they would count twice."""
        self._with_units.update(units)
        if not table.cancel:
            self._note(table)
        if part.adjusted:
            self.adjusted |= dict.fromkeys(table.columns["symbol"], table.source)
        elif part.maybe_split_adjusted:
            self._maybe_split_adjusted.update(table.columns["symbol"])
        if "coupon" in table.columns and "coupon" not in units:
            self._coupons[table.source] = max(self._coupons.get(table.source, 0), *table.columns["coupon"])
        if table.kind is Action:
            self._actions.append(table)
        else:
            yield table

    def finish(self, listen: Listener | None) -> Iterator[Table | SetAside]:
        names = {number: (kind, name) for kind, each in self._series.items() for name, number in each.items()}
        acting = (table.columns["symbol"] for table in self._actions if "ratio" in table.columns)
        splitting = self._maybe_split_adjusted & set().union(*acting)
        for notes in self.spill.sorted():
            again = (notes["series"][1:] == notes["series"][:-1]) & (notes["day"][1:] == notes["day"][:-1])
            self._add_clashes(notes, again & (notes["value"][1:] != notes["value"][:-1]), names)
            standing = np.append(~again, True) & (notes["series"] >= 0)
            for run in runs_of(notes if standing.all() else notes[standing]):
                kind, name = names[int(run["series"][0])]
                if kind is Rate and name not in self._with_units:
                    self._check_unit(name, run)
                elif kind is Price and name in splitting:
                    self._closes[name] = run.copy()
                if listen:
                    listen(kind, name, run["day"])
        for table in self._actions:
            fields = {"date": table.dates} | table.columns
            rows = [dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)]
            twice = [not table.cancel and self._counts_twice(row) for row in rows]
            for line, row in compress(zip(table.lines, rows, strict=True), twice):
                yield SetAside(table.source, line, msgspec.json.encode(row).decode(), ALREADY_IN_CLOSES)
            if not all(twice):
                yield table.take([row for row, counted in enumerate(twice) if not counted])

    def warnings(self) -> Iterator[str]:
        for source, line, earlier, at, difference in sorted(self.clashes)[: self._most]:
            other = f"line {at}" if source == earlier else f"{earlier}, line {at}"
            remedy = "This later one counts; delete the wrong one."
            if any(table.source == source for table in self._actions):
                remedy += " If they are two actions, add an `id` column that tells them apart."
            yield f"{source}, line {line}: {difference} on {other}. {remedy}"
        if self._clash_count > self._most:
            yield f"there are {self._clash_count - self._most:,} more dates with two different values."
        yield from self._warnings[: self._most]
        for source, highest in self._coupons.items():
            if 0 < highest < _TINY_RATE:
                yield (
                    f"{source}: no coupon passes {highest:g}, so they may be written as fractions."
                    " Coupons are in percent. Give --unit coupon=fraction, and --unit ytm=fraction for yields."
                )
        symbols = sorted(self._symbols.union(*self._series.values()))
        spellings: dict[str, str] = {}
        pairs = [(spellings.setdefault(name.upper().rstrip("."), name), name) for name in symbols]
        if alike := [f"{first!r} and {name!r}" for first, name in pairs if first != name]:
            yield f"these are read as different symbols: {listed(alike)}. Spell each one way."
        if odd := [repr(name) for name in symbols if not name.isprintable()]:
            yield f"these symbols hold characters that do not show: {listed(odd)}. Retype them."

    def _note(self, table: Table) -> None:
        size, kind, columns = len(table.lines), table.kind, table.columns
        notes = np.empty(size, NOTE)
        notes["day"] = mapped(dt.date.toordinal, table.dates)
        notes["source"] = self._sources[table.source]
        notes["line"] = np.fromiter(table.lines, np.int64, size)
        if kind in (Price, Rate):
            number = self._series[kind].__getitem__
            notes["series"] = np.fromiter(map(number, columns["symbol"]), np.int64, size)
            notes["value"] = vector(columns["close" if kind is Price else "value"])
        else:
            self._symbols.update(*(columns.get(name, ()) for name in ("symbol", "underlying")))
            notes["series"] = fingerprints.of_keys(kind, columns) | _HASHED
            notes["value"] = fingerprints.of_values(kind, columns)
        self.spill.add(notes)

    def _add_clashes(self, notes: Any, clash: Any, names: dict[int, tuple[type[Record], str]]) -> None:
        rows, sources = np.flatnonzero(clash), list(self._sources)
        self._clash_count += len(rows)
        for row in rows[np.argsort(notes["line"][rows + 1])][:_CLASHES_KEPT].tolist():
            (series, old, day, earlier, at), (_, new, _, source, line) = notes[row : row + 2].tolist()
            date = dt.date.fromordinal(day)
            difference = f"it gives other values for the same record of {date} than those"
            if series in names:
                difference = f"{names[series][1]} is {new:.15g} on {date}, but {old:.15g}"
            self.clashes.append((sources[source], line, sources[earlier], at, difference))

    def _check_unit(self, symbol: str, run: Any) -> None:
        """The book doubts a rate that changes its unit, but cannot tell one that has the wrong unit throughout."""
        sizes = np.abs(run["value"])
        first, last = map(dt.date.fromordinal, run["day"][[0, -1]])
        tiny = 0 < sizes.max() < _TINY_RATE and not any(a <= first and last <= b for a, b in _ZERO_RATES)
        if tiny or np.median(sizes) > _HUGE_RATE:
            units = ("fraction", "daily", "percent") if tiny else ("bp", "percent")
            flags = " or ".join(flag("unit", f"{symbol}={unit}") for unit in units)
            found = f"{list(self._sources)[run['source'][0]]}: {symbol} is about {np.median(sizes):g}"
            self._warnings.append(f"{found}, and rates are in percent a year. Give its unit: {flags}.")

    def _counts_twice(self, action: dict[str, Any]) -> bool:
        if action["symbol"] in self.adjusted:
            return action["action"] in _IN_ADJUSTED_CLOSES
        if action["action"] != "split" or (closes := self._closes.get(action["symbol"])) is None:
            return False
        row = int(np.searchsorted(closes["day"], action["date"].toordinal()))
        if not 0 < row < len(closes) or closes["day"][row] - closes["day"][row - 1] > _LONGEST_GAP:
            return False
        jump, split = np.abs(np.log([closes["value"][row] / closes["value"][row - 1], action["ratio"]]))
        return bool(split >= np.log(_SMALLEST_SPLIT) and jump < 0.4 * split)
