"""One table while it is read: its settings, its header, its conventions, and the rows that count."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import chain, compress
from typing import Any

import numpy as np

from closebell.errors import InputError
from closebell.files.reader.dates import Dates
from closebell.files.reader.grid import Block, Grid, Reading, Unsettled, listed, quoted, text_of
from closebell.files.reader.header import Header
from closebell.files.reader.layouts import LAYOUTS_FILE, combined, layouts_of
from closebell.files.reader.numbers import Numbers, decimal_mark, looks_like_number
from closebell.files.reader.options import ReadOptions
from closebell.files.reader.sources import Label


class Where:
    """The rows in which a column has one of some values. If `unless`, the other rows."""

    def __init__(self, values: str | Sequence[str], unless: bool) -> None:
        given = [values] if isinstance(values, str) else values
        self._patterns = [value.casefold().replace("[", "[[]") for value in given]
        self._unless = unless
        self.left_out: set[str] = set()

    def kept(self, block: Block, column: int) -> Block:
        texts = {cell: text_of(cell) for cell in block.columns[column]}
        wanted = {
            cell: any(fnmatchcase(text.casefold(), each) for each in self._patterns) != self._unless
            for cell, text in texts.items()
        }
        self.left_out.update(text for cell, text in texts.items() if text and not wanted[cell])
        keep = list(map(wanted.__getitem__, block.columns[column]))
        columns = {
            at: cells[keep] if isinstance(cells, np.ndarray) else list(compress(cells, keep))
            for at, cells in block.columns.items()
        }
        return Block(list(compress(block.lines, keep)), columns, block.broken)


class Sheet:
    def __init__(self, grid: Grid, label: Label, flags: ReadOptions) -> None:
        layouts = layouts_of(grid, label.saved)
        self.grid, self.options = grid, combined(layouts, flags)
        self.label = label._replace(
            kind=label.kind or self.options.kind, symbol=label.symbol or self.options.symbol
        )
        self.header = header = Header(grid, [layer.columns for layer in (*layouts, flags)])
        self.reading = Reading(grid.source, grid.format, [layout.name for layout in layouts])
        for layout in layouts:
            if layout.files and (gone := [name for name in layout.headings if not header.named(name)]):
                raise InputError(
                    f"{header.place}: it has no column {listed(map(repr, gone))}, which the layout {layout.name!r}"
                    f" expects. Correct {LAYOUTS_FILE}, or save the layout again."
                )
        self._conditions = [pair for layer in (*layouts, flags) for pair in layer.where.items()]
        self.date_columns: set[int] = set()
        self.dates = Dates(self.options, lambda: self.distinct(self.date_columns), self.reading)
        self._numbers: Numbers | None = None

    @cached_property
    def where(self) -> dict[int, Where]:
        """By column. It is worked out late, since that may be one which the plan derives."""
        return {
            at: Where(values, heading.endswith("!"))
            for heading, values in self._conditions
            for at in self.header.named(heading.removesuffix("!"))[:1]
        }

    def blocks(self, columns: Collection[int], numbers: Collection[int] = ()) -> Iterator[Block]:
        style = self.numbers(numbers) if numbers else None
        derived = {at: self.header.derived[at] for at in {*columns, *self.where} & self.header.derived.keys()}
        texts = {*self.where, *derived}.union(*(sources for sources, _ in derived.values()))
        parsed = set(numbers) - texts if style and (style.plain or style.mark) else ()
        written = sorted({*columns, *texts} - derived.keys())
        for block in self.grid.blocks(self.header.row, written, parsed, (style and style.mark) or "."):
            for at, (sources, make) in derived.items():
                block.columns[at] = list(map(make, *map(block.columns.__getitem__, sources)))
            for at, where in self.where.items():
                block = where.kept(block, at)
            yield Block(block.lines, {at: block.columns[at] for at in columns}, block.broken)

    def distinct(self, columns: Collection[int]) -> Iterator[Any]:
        """The cells of some whole columns, with most repeats left out."""
        for block in self.blocks(columns) if columns else ():
            yield from dict.fromkeys(chain.from_iterable(block.columns.values()))

    def numbers(self, columns: Collection[int]) -> Numbers:
        if self._numbers is None:
            mark = (
                self._proven_mark(columns) or {"point": ".", "comma": ",", None: None}[self.options.decimal]
            )
            if mark == ",":
                self.reading.detail("Numbers are read with a decimal comma.")
            self._numbers = Numbers(mark, self.grid.continental)
        return self._numbers

    def date(self) -> dt.date:
        """The date of a table with no column of them: from its title, the options, or its file's name."""
        for cell in self.header.stated_dates():
            try:
                if isinstance(date := self.dates.date(cell), dt.date):
                    self.reading.note(f"It is dated {date}, by its title: {quoted(cell)}.")
                    return date
                raise Unsettled(
                    cell, "cannot be read as a date. Give the file's date, as in --date 2024-01-31."
                )
            except Unsettled as error:
                if not self.options.date:
                    raise InputError(f"{self.grid.source}: above the header, {error}") from None
        if self.options.date:
            self.reading.detail(f"It is dated {self.options.date}, as --date says.")
            return self.options.date
        if date := self.label.date():
            self.reading.note(f"It is dated {date}, from its name. --date gives another.")
            return date
        raise InputError(
            f"{self.header.place}: no column holds the date. Give the date of the whole file, as in"
            " --date 2024-01-31, or name the column with --column date=HEADING."
        )

    def _proven_mark(self, columns: Collection[int]) -> str | None:
        first = list(chain.from_iterable(map(self.header.sample, columns)))
        if mark := decimal_mark(first):
            return mark
        for block in self.blocks(columns):
            if mark := decimal_mark(chain.from_iterable(block.columns.values())):
                return mark
        if any("," in text_of(cell) or (self.grid.continental and "." in text_of(cell)) for cell in first):
            return decimal_mark(
                cell for row in self.header.body for cell in row.cells if looks_like_number(cell)
            )
        return None
