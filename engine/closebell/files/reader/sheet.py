"""One table while it is read: its header, its conventions, and the account of what was done with it."""

import datetime as dt
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from closebell.errors import InputError
from closebell.files.reader.dates import Dates
from closebell.files.reader.grid import Block, Grid, Unsettled, text_of
from closebell.files.reader.header import Header
from closebell.files.reader.numbers import Numbers, decimal_mark, looks_like_number
from closebell.files.reader.options import ReadOptions
from closebell.files.reader.sources import Label


@dataclass
class Reading:
    """What a table was read as."""

    source: str
    format: str
    # The heading that each field came from, and the headings that nothing came from.
    columns: dict[str, list[str]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    # The choices that the user should hear of in any command, and those that only `check` lists.
    notes: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    # The records of each kind, by its file name.
    records: dict[str, int] = field(default_factory=dict)
    set_aside: int = 0
    missing: int = 0
    # The first lines below the header that are no rows of data.
    remarks: list[int] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def detail(self, text: str) -> None:
        if text not in self.details:
            self.details.append(text)


class Sheet:
    def __init__(self, grid: Grid, label: Label, options: ReadOptions) -> None:
        self.grid, self.label, self.options = grid, label, options
        self.header = Header(grid, options.columns)
        self.reading = Reading(grid.source, grid.format)
        self.date_columns: set[int] = set()
        self.dates = Dates(options, lambda: self.distinct(self.date_columns), self.reading.detail)
        self._numbers: Numbers | None = None

    def blocks(self, columns: Collection[int], numbers: Collection[int] = ()) -> Iterator[Block]:
        style = self.numbers(numbers) if numbers else None
        settled = style and (style.plain or style.mark)
        mark = (style and style.mark) or "."
        return self.grid.blocks(self.header.row, sorted(columns), numbers if settled else (), mark)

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
                moment, date = self.dates.moment(cell), self.dates.date(cell)
            except Unsettled as error:
                if self.options.date:
                    break
                raise InputError(f"{self.grid.source}: above the header, {error}") from None
            if isinstance(date, dt.date):
                self.reading.note(f"It is dated {date}, as its title says.")
                if isinstance(moment, dt.datetime) and dt.time() < moment.time() < dt.time(16):
                    self.reading.note(f"It was taken at {moment:%H:%M}, so these may not be closing quotes.")
                return date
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
        rows = [row.cells for row in self.header.body]
        first = [cells[at] for cells in rows for at in columns if at < len(cells)]
        if mark := decimal_mark(first):
            return mark
        for block in self.blocks(columns):
            if mark := decimal_mark(chain.from_iterable(block.columns.values())):
                return mark
        if any("," in text_of(cell) or (self.grid.continental and "." in text_of(cell)) for cell in first):
            return decimal_mark(filter(looks_like_number, chain.from_iterable(rows)))
        return None
