"""Writes a file, reads it back, and gives the result in a form that is easy to compare."""

from pathlib import Path

import pytest

from closebell.errors import InputError
from closebell.files.reader import ReadOptions, read_tables
from closebell.messages.markers import SetAside


class Read:
    def __init__(self, data, **options):
        self.warnings = []
        self.tables, self.set_aside = [], []
        for item in read_tables(data, ReadOptions(**options), self.warnings.append):
            (self.set_aside if isinstance(item, SetAside) else self.tables).append(item)
        self.said = "\n".join(self.warnings)
        self.reasons = {row.at: row.reason for row in self.set_aside}

    def records(self, file):
        """Each as a dict of the fields that it sets, with its line."""
        return [
            {"line": line, "date": str(date)}
            | {name: values[row] for name, values in table.columns.items() if values[row] is not None}
            for table in self.tables
            if table.kind.file == file and not table.cancel
            for row, (line, date) in enumerate(zip(table.lines, table.dates, strict=True))
        ]

    def rows(self, file, *fields):
        return sorted(tuple(record.get(name) for name in ("date", *fields)) for record in self.records(file))

    @property
    def closes(self):
        return self.rows("prices", "symbol", "close")

    @property
    def rates(self):
        return self.rows("rates", "symbol", "value")


def write(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read(content, name="prices.csv", symbol="", **options):
    return Read([f"{symbol}={write(name, content)}".lstrip("=")], **options)


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def workbook(name, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return name
