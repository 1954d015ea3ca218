"""The end-of-day files that licensees get: levels, closing and next-open constituents, pro forma, coming actions."""

import datetime as dt
from collections.abc import Collection, Iterable
from decimal import ROUND_HALF_UP, Context, Decimal
from pathlib import Path
from typing import Any

from closebell.book import Book
from closebell.book.recall import Recalled
from closebell.book.registry import in_force
from closebell.errors import ClosebellError, InputError
from closebell.families.defined_outcome.state import DefinedOutcomeState
from closebell.families.equity import Equity
from closebell.families.equity.portfolio import Portfolio, Vector
from closebell.files.cells import safe_cell
from closebell.files.export_series import SERIES_COLUMNS, series_rows
from closebell.messages.columns import to_records
from closebell.messages.outputs import Level
from closebell.messages.records import Action
from closebell.messages.records.market import in_order
from closebell.quant.calendars import ONE_DAY

_POSITION = "symbol,price,shares,market_value,weight"
# A later release may add columns at the end, and changes none of these.
COLUMNS = {
    "levels.csv": "date,index,name,level,rounded,revision,status,previous_level,"
    "market_value,dividends,divisor,next_divisor",
    "closing.csv": f"date,index,{_POSITION},price_date",
    "holdings.csv": f"date,index,{_POSITION},price_date,leaving",
    "opening.csv": f"date,index,valid_for,{_POSITION}",
    "pro_forma.csv": f"date,index,reference,effective,{_POSITION}",
    "actions.csv": "date,index,action_date,symbol,action,ratio,amount,other",
    **SERIES_COLUMNS,
}
# Enough digits for the largest level with the most decimals.
_EXACT = Context(prec=330, rounding=ROUND_HALF_UP)

Row = tuple[Any, ...]


class Export:
    """One date's files. `ahead` is the number of trading days whose actions count as coming."""

    def __init__(self, date: dt.date, ahead: int) -> None:
        self.date, self._ahead = date, ahead
        self.indices: list[str] = []
        self._rows: dict[str, list[Row]] = {name: [] for name in COLUMNS}

    def add(self, book: Book, indices: Collection[str]) -> None:
        """Take those of a book's `indices` that have a level on the date."""
        previous: dict[str, float | None] = {}
        todays = []
        for level in book.levels():
            if level.date > self.date:
                break
            if level.date < self.date:
                previous[level.index] = level.level
            elif level.index in indices:
                todays.append(level)
        for level in todays:
            self._add_index(book, level, previous.get(level.index))

    def write(self, out: Path) -> Path:
        """Write the files into a folder of `out` named for the date, and give that folder."""
        folder = out / str(self.date)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for name, rows in self._rows.items():
                lines = (
                    ",".join(map(_cell, (self.date, *row))) for row in sorted(rows, key=lambda row: row[0])
                )
                text = "".join(f"{line}\n" for line in (COLUMNS[name], *lines))
                (folder / f".{name}.part").write_bytes(text.encode())
            # The levels come last, so a program that waits for that file finds the others whole.
            for name in reversed(COLUMNS):
                (folder / f".{name}.part").replace(folder / name)
        except OSError as error:
            raise InputError(
                f"The files cannot be written to {folder}: {error.strerror}. Choose another."
            ) from None
        return folder

    def _add_index(self, book: Book, level: Level, previous: float | None) -> None:
        assert level.level is not None
        versions = dict(enumerate(book.registry.listing(level.index).versions))
        rules = [versions[number] for start, number in in_force(versions) if start <= self.date][-1]
        figures: Row = (None,) * 4
        if any(version.family in ("equity", "defined-outcome") for version in versions.values()):
            recalled = book.recall(level.index, self.date)
            if recalled.after.progress.level != level.level:
                raise ClosebellError(
                    f"{level.index} is being restated, so its holdings on {self.date} do not give its level."
                    " Export again once the corrections have all been sent."
                )
            figures = (*self._add_close(level.index, recalled), self._add_outlook(level.index, recalled))
            if isinstance(state := recalled.after.state, DefinedOutcomeState):
                for name, row in series_rows(level.index, self.date, state):
                    self._rows[name].append(row)
        rounded = Decimal(repr(level.level)).quantize(Decimal(1).scaleb(-rules.decimals), context=_EXACT)
        self.indices.append(level.index)
        self._rows["levels.csv"].append(
            (
                level.index,
                rules.name,
                level.level,
                f"{rounded:f}",
                level.revision,
                level.status,
                previous,
                *figures,
            )
        )

    def _add_close(self, index: str, recalled: Recalled) -> Row:
        """What was held during the day. Gives its market value, the dividends that counted, and the divisor."""
        # On the base date nothing was held before the close.
        runner = recalled.after if recalled.before.progress.level is None else recalled.before
        family, cash = runner.version.family, 0.0
        if not isinstance(family, Equity):
            return None, None, None
        if runner is recalled.before:
            cash = family.mark(
                runner.state, runner.as_seen(recalled.view, recalled.day)
            ).actions.dividends.cash()
        stocks: Portfolio = runner.state.stocks
        self._rows["closing.csv"] += [(index, *row) for row in _dated_positions(stocks)]
        return stocks.value(), cash, stocks.divisor

    def _add_outlook(self, index: str, recalled: Recalled) -> float | None:
        """What will be held, and what will happen to it. Gives the divisor at the next open."""
        family, state, view = recalled.after.version.family, recalled.after.state, recalled.view
        if not isinstance(family, Equity):
            return None
        next_day = view.after(self.date)
        leaving = {state.stocks.symbols[slot] for slot in state.stocks.passing}
        self._rows["holdings.csv"] += [
            (index, *row, "true" if row[0] in leaving else None) for row in _dated_positions(state.stocks)
        ]
        actions = family.opening(state, recalled.after.ahead(next_day))
        opening = actions.stocks if actions else state.stocks
        self._rows["opening.csv"] += [
            (index, next_day.date, *row) for row in _positions(opening, opening.shares)
        ]
        symbols = set(state.stocks.positions(state.stocks.shares).symbols)
        if (review := state.review) and review.announced:
            effective = max(review.effective(view.calendar), next_day.date)
            pending = _positions(state.stocks, state.stocks.pending)
            self._rows["pro_forma.csv"] += [(index, review.selected_on, effective, *row) for row in pending]
            symbols.update(row[0] for row in pending)
        horizon = view.calendar.shift(self.date, self._ahead)
        for date, columns in view.read(Action, self.date + ONE_DAY, horizon):
            for each in in_order(to_records(Action, date, columns)):
                if each.symbol in symbols:
                    terms = (each.symbol, each.action, each.ratio, each.amount, each.other)
                    self._rows["actions.csv"].append((index, view.calendar.on_or_after(date), *terms))
                    if each.other and each.action in ("rename", "spinoff"):
                        symbols.add(each.other)
        return opening.divisor


def latest_close(books: Iterable[Book], indices: Collection[str]) -> dt.date | None:
    closes = (status.last_close for book in books for status in book.status() if status.index in indices)
    return max(filter(None, closes), default=None)


def _positions(stocks: Portfolio, shares: Vector) -> list[Row]:
    held = zip(*stocks.positions(shares), strict=True)
    return [(symbol, price, count, count * price, weight) for symbol, count, price, weight in held]


def _dated_positions(stocks: Portfolio) -> list[Row]:
    rows = _positions(stocks, stocks.shares)
    ordinals = (int(stocks.dated[stocks.slots[row[0]]]) for row in rows)
    return [
        (*row, dt.date.fromordinal(day) if day else None) for row, day in zip(rows, ordinals, strict=True)
    ]


def _cell(value: Any) -> str:
    return "" if value is None else safe_cell(value) if isinstance(value, str) else str(value)
