"""Records of many dates, as a file or a program supplies them."""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import groupby

from msgspec import Struct

from closebell.messages.columns import Columns, encode_columns, pick
from closebell.messages.journal import Batch
from closebell.messages.records import Record, kind_name
from closebell.messages.spinoffs import stamped


class Table(Struct):
    """Checked rows of one kind, in any order of dates. Row n is `dates[n]`, from line `lines[n]` of `source`.

    A table that cancels has only the key columns.
    """

    kind: type[Record]
    source: str
    dates: list[dt.date]
    lines: list[int]
    columns: Columns
    cancel: bool = False

    def take(self, rows: Sequence[int]) -> "Table":
        dates, lines = [self.dates[row] for row in rows], [self.lines[row] for row in rows]
        return Table(self.kind, self.source, dates, lines, pick(self.columns, rows), self.cancel)

    def by_date(self) -> Iterator[tuple[dt.date, list[int], Columns]]:
        """Each date's lines and columns, oldest first. Rows of one date keep their order."""
        table = self
        if self.dates != sorted(self.dates):
            table = self.take(sorted(range(len(self.dates)), key=self.dates.__getitem__))
        start = 0
        for date, same in groupby(table.dates):
            end = start + len(list(same))
            yield (
                date,
                table.lines[start:end],
                {name: column[start:end] for name, column in table.columns.items()},
            )
            start = end

    def batches(self, feed: str) -> Iterator[Batch]:
        kind = kind_name(self.kind)
        for date, lines, columns in self.by_date():
            encoded = encode_columns(stamped(self.kind, columns))
            yield Batch(kind, feed, date, self.source, lines, encoded, self.cancel)
