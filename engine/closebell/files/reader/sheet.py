"""One table while it is read: its settings, its header, its conventions, and the rows that count."""

import datetime as dt
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

from closebell.errors import InputError
from closebell.files.reader.dates import Dates
from closebell.files.reader.grid import Block, Grid, Reading, Unsettled, flag, listed, quoted, text_of
from closebell.files.reader.header import Header
from closebell.files.reader.layouts import LAYOUTS_FILE, combined, layouts_of
from closebell.files.reader.numbers import TICKS, Numbers, decimal_mark, looks_like_number
from closebell.files.reader.options import ReadOptions, wildcards
from closebell.files.reader.sources import Label

_MARKS = {"point": ".", "ticks": ".", "comma": ",", None: None}


class Where:
    """The rows in which a column has one of some values. If `unless`, the other rows."""

    def __init__(self, values: str | Sequence[str], unless: bool) -> None:
        given = [values] if isinstance(values, str) else values
        self._pattern, self._unless = re.compile("(?is)" + "|".join(map(wildcards, given))), unless
        self.left_out: set[str] = set()

    def kept(self, block: Block, column: int) -> Block:
        cells = block.columns[column]
        others = {cell for cell in set(cells) if bool(self._pattern.fullmatch(text_of(cell))) == self._unless}
        self.left_out.update(filter(None, map(text_of, others)))
        return block.take([cell not in others for cell in cells]) if others else block


class Sheet:
    def __init__(self, grid: Grid, label: Label, flags: ReadOptions) -> None:
        layouts = layouts_of(grid, label.saved)
        self.grid, self.options = grid, combined(layouts, flags)
        self.label = Label(label.stem, label.kind or self.options.kind, label.symbol or self.options.symbol)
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
        parsed = set(numbers) - texts if style and (style.plain or style.mark) else set()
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
        """The first call settles how numbers are written, from those in `columns`."""
        if self._numbers is None:
            given = self.options.decimal
            for texts in (list(map(text_of, self.header.sample(at, 5))) for at in columns if not given):
                if texts and all(map(TICKS.fullmatch, texts)):
                    flags = "Give --decimal ticks or --decimal point."
                    raise InputError(f"{self.grid.source}: {texts[0]} may be in ticks or thousands. {flags}")
            mark = self._proven_mark(columns) or _MARKS[given]
            if mark == ",":
                self.reading.details.add("Numbers are read with a decimal comma.")
            self._numbers = Numbers(mark, self.grid.continental, given == "ticks")
        return self._numbers

    def date(self) -> dt.date:
        """The date of a table with no column of them: from its title, the options, or its file's name."""
        for cell in self.header.stated_dates():
            try:
                if isinstance(date := self.dates.date(cell), dt.date):
                    self.reading.note(f"It is dated {date}, by its title: {quoted(cell)}.")
                    return date
                raise Unsettled(cell, "is no date. Give the file's date, as in --date 2024-01-31.")
            except Unsettled as error:
                if not self.options.date:
                    raise InputError(f"{self.grid.source}: above the header, {error}") from None
        if self.options.date:
            self.reading.details.add(f"It is dated {self.options.date}, as --date says.")
            return self.options.date
        if date := self.label.date():
            self.reading.note(f"It is dated {date}, from its name. --date gives another.")
            return date
        raise InputError(
            f"{self.header.place}: no column holds the date. Give the date of the whole file, as in"
            " --date 2024-01-31, or name the column with --column date=HEADING."
        )

    def conclude(self) -> None:
        """Once it is read: say which rows were not."""
        reading = self.reading
        empty = not reading.records and not reading.set_aside
        for at, where in self.where.items():
            name, others = self.header.names[at], sorted(where.left_out)
            if others and empty and not reading.missing:
                raise InputError(
                    f"{reading.source}: no row is read, since {name!r} holds only {listed(others, 12)}."
                    f" Choose among those, as in {flag('where', f'{name}={others[0]}')}."
                )
            if others:
                reading.note(f"Rows whose {name!r} is {listed(others)} are not read. --where chooses others.")
        if remarks := sorted(reading.remarks):
            say = reading.note if remarks[-1] > self.header.last_line else reading.details.add
            say(f"Passed over {'lines' if remarks[1:] else 'line'} {listed(remarks)}: not data.")
        if empty:
            (reading.details.add if self.label.kind == "actions" else reading.note)("No row holds a value.")

    def _proven_mark(self, columns: Collection[int]) -> str | None:
        first = [row.cells[at] for row in self.header.body for at in columns if at < len(row.cells)]
        whole = (chain.from_iterable(block.columns.values()) for block in self.blocks(columns))
        if mark := next(filter(None, map(decimal_mark, chain([first], whole))), None):
            return mark
        if any("," in text_of(cell) or (self.grid.continental and "." in text_of(cell)) for cell in first):
            return decimal_mark(filter(looks_like_number, chain(*(row.cells for row in self.header.body))))
        return None
