"""Looks over all that was read for what no single row shows: clashes, likely splits and wrong units.

It also keeps a dividend or a split from counting twice, once in the closes and again as an action.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import count, repeat
from typing import Any

import msgspec
import numpy as np

from closebell.files.reader.grid import listed
from closebell.files.reader.options import ReadOptions
from closebell.files.reader.parts import Part
from closebell.files.reader.spill import NOTE, Spill, runs_of
from closebell.messages.columns import fields_of, keys_of
from closebell.messages.markers import SetAside
from closebell.messages.records import Action, Price, Rate, Record
from closebell.messages.tables import Table

_IN_ADJUSTED_CLOSES = ("dividend", "special_dividend", "split", "rights", "spinoff")
_USUAL_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
# A three-for-two split is as large as a bad day, so it must fit closely. Any move beyond this is reported.
_CLOSE_FIT, _LARGE_MOVE = 0.02, 1.85
_LONGEST_GAP = 10
# Dollar rates were truly below this only in these spells.
_TINY_RATE = 0.2
_ZERO_RATES = ((dt.date(2008, 9, 1), dt.date(2016, 12, 31)), (dt.date(2020, 3, 1), dt.date(2022, 3, 31)))
_HUGE_RATE = 100
_REPEATS_KEPT = 1000
# Hashed series are kept apart from numbered ones by their sign.
_HASHED = np.int64(-(2**63))

# Hears of each series of prices or rates, with the ordinals of its dates.
Listener = Callable[[type[Record], str, Any], None]


class Watch:
    def __init__(self, options: ReadOptions, warn: Callable[[str], None], most: int) -> None:
        self._options, self._warn, self._most = options, warn, most
        self._spill = Spill()
        # Prices have even numbers, and rates odd ones.
        self._series: dict[type[Record], dict[str, int]] = {
            Price: defaultdict(count(0, 2).__next__),
            Rate: defaultdict(count(1, 2).__next__),
        }
        self._sources: dict[str, int] = defaultdict(count().__next__)
        # By file, some pairs of its lines that give one record different values.
        self.repeats: dict[str, list[tuple[int, int]]] = {}
        # By symbol, the file that its adjusted closes came from.
        self.adjusted: dict[str, str] = {}
        self._maybe_split_adjusted: set[str] = set()
        self._actions: dict[str, list[tuple[int, str, float]]] = {}
        self._action_series: set[int] = set()
        self._held: list[Table] = []
        self._splits_in_closes: set[tuple[str, int]] = set()
        self._left_out: dict[str, None] = {}
        # Those of the other kinds, which must be spelt as the prices' are.
        self._symbols: set[str] = set()
        self._coupons: dict[str, float] = {}
        self._found: dict[str, list[tuple[int, int, str]]] = {}
        self._counts: dict[str, int] = {}

    def close(self) -> None:
        self._spill.close()

    def add(self, part: Part, table: Table) -> Iterator[Table | SetAside]:
        """Give it every price before any action."""
        if not table.cancel:
            self._note(table)
        if table.kind is Action:
            yield from self._screened(table)
            return
        if part.adjusted:
            self.adjusted |= dict.fromkeys(table.columns["symbol"], table.source)
        elif part.maybe_split_adjusted:
            self._maybe_split_adjusted.update(table.columns["symbol"])
        if "coupon" in table.columns:
            self._coupons[table.source] = max(self._coupons.get(table.source, 0), *table.columns["coupon"])
        yield table

    def finish(self, listen: Listener | None) -> Iterator[Table | SetAside]:
        names = {number: (kind, name) for kind, each in self._series.items() for name, number in each.items()}
        sources = list(self._sources)
        for notes in self._spill.sorted():
            again = (notes["series"][1:] == notes["series"][:-1]) & (notes["day"][1:] == notes["day"][:-1])
            self._clashes(
                notes, np.flatnonzero(again & (notes["value"][1:] != notes["value"][:-1])), names, sources
            )
            standing = np.append(~again, True) & (notes["series"] >= 0)
            for run in runs_of(notes if standing.all() else notes[standing]):
                kind, name = names[int(run["series"][0])]
                (self._jumps if kind is Price else self._unit)(name, run, sources)
                if listen:
                    listen(kind, name, run["day"])
        for table in self._held:
            keys = zip(table.columns["symbol"], map(dt.date.toordinal, table.dates), strict=True)
            twice = [not table.cancel and key in self._splits_in_closes for key in keys]
            yield from _parted(table, twice, "The closes show no such split, so they already include it.")

    def _note(self, table: Table) -> None:
        size, kind = len(table.lines), table.kind
        notes = np.empty(size, NOTE)
        notes["day"] = np.fromiter(map(dt.date.toordinal, table.dates), np.int32, size)
        notes["source"], notes["line"] = (
            self._sources[table.source],
            np.fromiter(table.lines, np.int64, size),
        )
        if kind in self._series:
            notes["series"] = np.fromiter(
                map(self._series[kind].__getitem__, table.columns["symbol"]), np.int64, size
            )
            notes["value"] = np.fromiter(
                table.columns["close" if kind is Price else "value"], np.float64, size
            )
        else:
            self._symbols.update(*(table.columns.get(name, ()) for name in ("symbol", "underlying")))
            keys = zip(repeat(kind.file), keys_of(kind, table.columns))
            notes["series"] = np.fromiter(map(hash, keys), np.int64, size) | _HASHED
            if kind is Action:
                self._action_series.update(notes["series"].tolist())
            others = [
                table.columns.get(f.name) or [f.default] * size
                for f in fields_of(kind)
                if f.name not in kind.key
            ]
            try:
                notes["value"] = np.fromiter(
                    map(hash, zip(table.dates, *others, strict=True)), np.int64, size
                )
            except TypeError:
                notes["value"] = [hash(repr(row)) for row in zip(table.dates, *others, strict=True)]
        self._spill.add(notes)

    def _screened(self, table: Table) -> Iterator[Table | SetAside]:
        symbols, actions = table.columns["symbol"], table.columns["action"]
        ratios, amounts = (table.columns.get(name, repeat(None)) for name in ("ratio", "amount"))
        for symbol, date, action, ratio, amount in zip(
            symbols, table.dates, actions, ratios, amounts, strict=False
        ):
            if not table.cancel and symbol in self._series[Price]:
                self._actions.setdefault(symbol, []).append(
                    (date.toordinal(), action, ratio or amount or 0.0)
                )
        if not self.adjusted and not self._maybe_split_adjusted:
            yield table
            return
        pairs = list(zip(symbols, actions, strict=True))
        wait = [action == "split" and symbol in self._maybe_split_adjusted for symbol, action in pairs]
        if any(wait):
            self._held.append(table.take([row for row, waits in enumerate(wait) if waits]))
            table = table.take([row for row, waits in enumerate(wait) if not waits])
            pairs = [pair for pair, waits in zip(pairs, wait, strict=True) if not waits]
        twice = [
            not table.cancel and name in self.adjusted and action in _IN_ADJUSTED_CLOSES
            for name, action in pairs
        ]
        self._left_out |= {symbol: None for (symbol, _), counted in zip(pairs, twice, strict=True) if counted}
        yield from _parted(
            table, twice, "The adjusted closes already include it. --close raw takes raw ones."
        )

    def _clashes(
        self, notes: Any, rows: Any, names: dict[int, tuple[type[Record], str]], sources: list[str]
    ) -> None:
        topic = "dates with two different values"
        rows = rows[np.lexsort((notes["line"][rows + 1], notes["source"][rows + 1]))]
        for row in rows[notes["source"][rows] == notes["source"][rows + 1]][:_REPEATS_KEPT].tolist():
            pair = int(notes["line"][row]), int(notes["line"][row + 1])
            self.repeats.setdefault(sources[notes["source"][row]], []).append(pair)
        self._counts[topic] = self._counts.get(topic, 0) + len(rows[self._most :])
        for row in rows[: self._most].tolist():
            (series, old, day, source, line), (_, new, _, later_source, _) = notes[row : row + 2].tolist()
            date = dt.date.fromordinal(day)
            other = f"line {line}" if source == later_source else f"{sources[source]}, line {line}"
            if series in names:
                text = f"{names[series][1]} is {new:.15g} on {date}, but {old:.15g} on {other}."
            else:
                text = f"it gives other values than {other} for the same record of {date}."
            remedy = "This later one counts; delete the wrong one."
            if series in self._action_series:
                remedy += (
                    " If they are two actions, add an `id` column that tells them apart, and both count."
                )
            self._flag(topic, notes[row + 1], sources, f"{text} {remedy}")

    def _jumps(self, symbol: str, run: Any, sources: list[str]) -> None:
        days, closes = run["day"], run["value"]
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            falls = closes[:-1] / closes[1:]
            sizes = np.maximum(falls, 1 / falls)
        near = np.diff(days) <= _LONGEST_GAP
        explained = np.zeros(len(falls), dtype=bool)
        for day, action, figure in self._actions.get(symbol, ()):
            row = int(np.searchsorted(days, day)) - 1
            if not 0 <= row < len(falls) or symbol in self.adjusted:
                continue
            explained[row] |= action != "dividend" or figure > closes[row] / 10
            if (
                action == "split"
                and near[row]
                and max(figure, 1 / figure) >= 1.2
                and sizes[row] < max(figure, 1 / figure) ** 0.4
            ):
                if symbol in self._maybe_split_adjusted:
                    self._splits_in_closes.add((symbol, day))
                    continue
                self._flag(
                    "splits that the closes do not show",
                    run[row + 1],
                    sources,
                    f"{symbol} splits {figure:g} for 1 on {dt.date.fromordinal(day)}, yet goes from {closes[row]:g} to"
                    f" {closes[row + 1]:g}. If the closes are adjusted, the split counts twice: take it out.",
                )
        suspect = (sizes > _LARGE_MOVE) | (np.abs(falls / 1.5 - 1) < _CLOSE_FIT)
        rows = np.flatnonzero(suspect & near & ~explained)
        topic = "jumps that look like splits"
        self._counts[topic] = self._counts.get(topic, 0) + len(rows[self._most :])
        for row in rows[: self._most].tolist():
            misses = np.abs(sizes[row] / _USUAL_SPLITS - 1)
            usual = _USUAL_SPLITS[misses.argmin()]
            split = f"a {usual:g}-for-1 split" if falls[row] > 1 else f"a 1-for-{usual:g} split"
            self._flag(
                topic,
                run[row + 1],
                sources,
                f"{symbol} goes from {closes[row]:g} to {closes[row + 1]:g} on {dt.date.fromordinal(days[row + 1])},"
                f" which looks like {split if misses.min() < 0.1 else 'a split or a change of unit'}."
                " If so, add it to `actions` or use adjusted closes.",
            )

    def _unit(self, symbol: str, run: Any, sources: list[str]) -> None:
        if symbol in self._options.units:
            return
        sizes = np.abs(run["value"])
        first, last = (dt.date.fromordinal(day) for day in run["day"][[0, -1]])
        if 0 < sizes.max() < _TINY_RATE and not any(
            start <= first and last <= end for start, end in _ZERO_RATES
        ):
            found, unit = f"never passes {sizes.max():g}, so it may be written as a fraction", "fraction"
        elif np.median(sizes) > _HUGE_RATE:
            found, unit = f"is about {np.median(sizes):g}, so it may be in basis points", "bp"
        else:
            return
        remedy = (
            f"Rates are in percent. Give --unit {symbol}={unit}, or --unit {symbol}=percent if it is right."
        )
        self._flag("rates in a doubtful unit", run[0], sources, f"{symbol} {found}. {remedy}")

    def _flag(self, topic: str, note: Any, sources: list[str], text: str) -> None:
        source, line = int(note["source"]), int(note["line"])
        found = self._found.setdefault(topic, [])
        found.append((source, line, f"Warning: {sources[source]}, line {line}: {text}"))
        found.sort()
        self._counts[topic] = self._counts.get(topic, 0) + len(found[self._most :])
        del found[self._most :]

    def report(self) -> None:
        for topic, found in sorted(self._found.items()):
            for _, _, text in found:
                self._warn(text)
            if self._counts[topic]:
                self._warn(f"Warning: there are {self._counts[topic]:,} more {topic}.")
        if self._left_out:
            self._warn(
                f"The dividends and splits of {listed(self._left_out)} are set aside, because the adjusted"
                " closes include them. --close raw takes raw closes, and counts the actions."
            )
        for source, highest in self._coupons.items():
            if 0 < highest < _TINY_RATE and "coupon" not in self._options.units:
                self._warn(
                    f"Warning: {source}: no coupon passes {highest:g}, so they may be written as fractions."
                    " Coupons are in percent. Give --unit coupon=fraction, and --unit ytm=fraction for yields."
                )
        symbols = sorted(self._symbols.union(*self._series.values()))
        spellings: dict[str, str] = {}
        pairs = [(spellings.setdefault(name.upper().rstrip("."), name), name) for name in symbols]
        if alike := [f"{first!r} and {name!r}" for first, name in pairs if first != name]:
            self._warn(f"Warning: these are read as different symbols: {listed(alike)}. Spell each one way.")
        if odd := [repr(name) for name in symbols if not name.isprintable()]:
            self._warn(
                f"Warning: these symbols hold characters that do not show: {listed(odd)}. Retype them."
            )


def _parted(table: Table, twice: list[bool], reason: str) -> Iterator[Table | SetAside]:
    for row in (row for row, counted in enumerate(twice) if counted):
        record = {"date": table.dates[row]} | {name: values[row] for name, values in table.columns.items()}
        yield SetAside(table.source, table.lines[row], msgspec.json.encode(record).decode(), reason)
    if kept := [row for row, counted in enumerate(twice) if not counted]:
        yield table.take(kept)
