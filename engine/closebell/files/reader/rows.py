"""Carries out a table's plan: blocks of cells in, checked tables and rows set aside out."""

import datetime as dt
import json
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import groupby, product, repeat
from typing import Any

from closebell.errors import InputError
from closebell.files.reader.fields import Field, Values, infos_of
from closebell.files.reader.grid import Block, Unsettled, quoted, text_of
from closebell.files.reader.numbers import looks_like_number, shifted
from closebell.files.reader.parts import Part
from closebell.files.reader.sheet import Sheet
from closebell.messages.columns import Columns, key_columns, pick
from closebell.messages.faults import shorten
from closebell.messages.markers import SetAside
from closebell.messages.records import Price, Rate
from closebell.messages.records.base import ALWAYS
from closebell.messages.tables import Table

# A file whose first rows are all unusable is not what it was taken for.
MOST_FAULTS_BEFORE_A_RECORD = 1000
_REMARKS_KEPT = 20
# To a yearly percent: a power of ten, and a multiple.
_SCALES = {"percent": (0, 1), "fraction": (2, 1), "bp": (-2, 1), "daily": (0, 252)}
# A row's reason, by its place in the block.
Faults = dict[int, str]
Fault = tuple[int, str, Part]
# What a part got from a block: its records' fields, and under "line" their lines.
Converted = tuple[Part, Columns]


def converted(sheet: Sheet, parts: list[Part]) -> Iterator[tuple[list[Converted], list[SetAside]]]:
    """Each block's records, and its rows that cannot be used."""
    reading, first = sheet.reading, None
    field_of = cache(lambda kind, name: Field(sheet, infos_of(kind)[name]))
    used = [(field_of(part.kind, name), at) for part in parts for name, at in part.columns.items()]
    numbers = {at for _, at in used} - {at for field, at in used if not field.is_number}
    sheet.date_columns.update(at for field, at in used if field.is_date)
    sheet.numbers(numbers)
    converters = [_Converter(sheet, part, field_of) for part in parts]
    for block in sheet.blocks(sorted({at for _, at in used}), numbers):
        records, faults = [], []
        for part, converter in zip(parts, converters, strict=True):
            columns, found = converter.convert(block)
            faults += [(row, reason, part) for row, reason in found.items()]
            if columns["line"]:
                records.append((part, columns))
                reading.records[part.file] += len(columns["line"])
        set_aside = _set_aside(sheet, block, faults, parts[0])
        reading.set_aside += len(set_aside)
        first = first or next(iter(set_aside), None)
        if first and not reading.records and reading.set_aside >= MOST_FAULTS_BEFORE_A_RECORD:
            none = f"None of the first {reading.set_aside:,} rows can be used."
            raise InputError(f"{first.source}, line {first.at}: {first.reason} {none}")
        yield records, set_aside


def tables_of(source: str, records: list[Converted]) -> Iterator[tuple[Part, Table]]:
    """A wide table's series become one, so that each date's closes travel together. It comes with its first part."""
    alike: dict[Any, list[Converted]] = {}
    for part, columns in records:
        alike.setdefault((part.kind, part.adjusted, part.maybe_split_adjusted), []).append((part, columns))
    for (kind, *_), ((part, columns), *others) in alike.items():
        columns = _merged([columns, *(other for _, other in others)]) if others else columns
        dates, lines, cancelled = columns.pop("date"), columns.pop("line"), columns.pop("cancelled", [])
        # An optional field that no row sets is left out.
        given = (name for name in infos_of(kind) if any(each is not None for each in columns.get(name, ())))
        table = Table(kind, source, dates, lines, {name: columns[name] for name in given})
        if not any(cancelled):
            yield part, table
            continue
        # A cancellation keeps its place among the rows.
        for cancel, run in groupby(enumerate(cancelled), lambda pair: bool(pair[1])):
            some = table.take([row for row, _ in run])
            some.columns, some.cancel = key_columns(kind, some.columns) if cancel else some.columns, cancel
            yield part, some


def _merged(parts: list[Columns]) -> Columns:
    merged: Columns = {name: [] for part in parts for name in part}
    for part, name in product(parts, merged):
        merged[name] += part.get(name) or [None] * len(part["line"])
    return merged


class _Converter:
    """Gets one part's records out of each block."""

    def __init__(self, sheet: Sheet, part: Part, field_of: Callable[..., Field]) -> None:
        self._sheet, self._part, self._reading = sheet, part, sheet.reading
        field = partial(field_of, part.kind)
        self._fields = {name: field(name) for name in infos_of(part.kind) if name in part.columns}
        self._constants = {name: field(name).constant(cell) for name, cell in part.constants.items()}

    def convert(self, block: Block) -> tuple[Columns, Faults]:
        part = self._part
        cells = {name: block.columns[at] for name, at in part.columns.items()}
        if "date" in cells and getattr(part.kind, "dateless", False):
            cells["date"] = [cell if text_of(cell) else ALWAYS for cell in cells["date"]]
        read = {name: self._values(name, cells[name], block.lines) for name in self._fields}
        columns = {name: each.values for name, each in read.items()} | {"line": block.lines}
        columns |= {name: [value] * len(block.lines) for name, value in self._constants.items()}
        passed = self._passed_over(read, columns, cells)
        faults = self._faults(read, cells, passed, block.lines)
        self._finish(columns, cells)
        if hasattr(part.kind, "__post_init__"):
            faults |= self._broken_rules(columns, passed | faults.keys())
        if dropped := passed | faults.keys():
            columns = pick(columns, [row for row in range(len(block.lines)) if row not in dropped])
        return columns, faults

    def _values(self, name: str, cells: Any, lines: list[int]) -> Values:
        try:
            return self._fields[name].convert(cells, self._sheet.header.names[self._part.columns[name]])
        except Unsettled as error:
            sought = text_of(error.cell).lower()
            rows = (row for row, cell in enumerate(cells) if text_of(cell).lower().startswith(sought))
            line = next((f", line {lines[row]}" for row in rows), "")
            raise InputError(f"{self._reading.source}{line}: {error}") from None

    def _passed_over(self, read: dict[str, Values], columns: Columns, cells: Columns) -> set[int]:
        """The rows that hold nothing for this part, through no fault."""
        part = self._part
        missing = [set(read[name].missing) for name in part.sparse]
        passed = set.intersection(*missing) if missing else set()
        if part.nothing:
            # From the cells, since a split of 0 is no valid ratio and has no value.
            figures = map(self._sheet.numbers(()).parse, cells[part.sparse[0]], repeat("ratio"))
            passed.update(row for row, figure in enumerate(figures) if figure in part.nothing)
        elif passed:
            passed -= {row for row, cancelled in enumerate(columns.get("cancelled", ())) if cancelled}
            self._reading.missing += sum(columns["date"][row] is not None for row in passed)
        for row, name in enumerate(columns[part.name_field] if part.only or part.without else ()):
            if name in part.without or part.only not in ("", name):
                passed.add(row)
        return passed

    def _faults(self, read: dict[str, Values], cells: Columns, passed: set[int], lines: list[int]) -> Faults:
        faults: Faults = {}
        cancelled = read["cancelled"].values if "cancelled" in read else None
        identity = ("date", "cancelled", *getattr(self._part.kind, "key", ()))
        for name, field in self._fields.items():
            flaws = dict.fromkeys(read[name].missing if field.required else (), field.remedy) | read[name].bad
            for row, remedy in flaws.items():
                if row in passed or row in faults or (cancelled and cancelled[row] and name not in identity):
                    continue
                text = text_of(cells[name][row])
                shown = text if field.is_number and looks_like_number(text) else quoted(text)
                reason = f"`{name}` is {shown if text else 'missing'}. {remedy}"
                if field.required or self._part.kind is not Price or name == "cancelled":
                    faults[row] = reason
                else:
                    self._reading.note(f"A bad {name} is left out", f", as on line {lines[row]}: {reason}")
        return faults

    def _finish(self, columns: Columns, cells: Columns) -> None:
        """What takes more than one cell to work out: a maturity's century, and a rate's unit."""
        for row, cell in enumerate(cells.get("maturity", ())):
            date, due = columns["date"][row], columns["maturity"][row]
            if date and due and due.year < date.year and type(cell) is str and not re.search(r"\d{4}", cell):
                columns["maturity"][row] = dt.date(due.year + 100, due.month, 1) + dt.timedelta(due.day - 1)
        units = self._sheet.options.units
        for name in cells.keys() & {"value", "coupon", "ytm"} if units else ():
            keys = columns["symbol"] if self._part.kind is Rate else repeat(name)
            for row, (value, key, cell) in enumerate(zip(columns[name], keys, cells[name], strict=False)):
                if value and key in units and ("%" not in str(cell) or units[key] == "daily"):
                    columns[name][row] = shifted(value, *_SCALES[units[key]])

    def _broken_rules(self, columns: Columns, skipped: set[int]) -> Faults:
        """Some kinds have rules across their fields, which only making the record can check."""
        kind: Any = self._part.kind
        faults = {}
        fields = (columns.get(name) or repeat(info.default) for name, info in infos_of(kind).items())
        for row, (*values, cancelled) in enumerate(zip(*fields, strict=False) if columns["date"] else ()):
            try:
                if not cancelled and row not in skipped:
                    kind(*values)
            except (ValueError, TypeError) as error:
                faults[row] = f"{str(error)[:1].upper()}{str(error)[1:].rstrip('.')}."
        return faults


def _set_aside(sheet: Sheet, block: Block, faults: list[Fault], first: Part) -> list[SetAside]:
    header, reading, dates = sheet.header, sheet.reading, first.columns.get("date")

    def is_no_record(line: int, cells: dict[int, str]) -> bool:
        if not any(cells.values()) or line in header.descriptions:
            return True
        if sheet.grid.named or not header.is_remark(list(cells.values()), dates is not None):
            return False
        if line > header.last_line and header.is_rival(cells, dates):
            second = "a second header, with other columns than the first. Keep one table to a file."
            raise InputError(f"{reading.source}, line {line}: {second}")
        reading.remarks += [line] * (len(reading.remarks) < _REMARKS_KEPT)
        return True

    found: dict[tuple[int, str], Any] = {}
    is_remark = cache(lambda row: is_no_record(block.lines[row], block.texts(row)))
    for row, reason, part in faults:
        if not is_remark(row):
            shown = {header.names[at]: text_of(block.columns[at][row]) for at in part.columns.values()}
            found.setdefault((block.lines[row], reason), shown)
    for (line, written), reason in block.broken:
        if not is_no_record(line, cells := dict(enumerate(map(text_of, written)))):
            found[line, reason] = list(cells.values())
    return [SetAside(reading.source, line, _shown(found[line, why]), why) for line, why in sorted(found)]


def _shown(cells: Any) -> str:
    return shorten(json.dumps(cells, ensure_ascii=False).encode(errors="replace").decode(), 500)
