"""Carries out a table's plan: blocks of cells in, checked tables and rows set aside out."""

import datetime as dt
import json
from collections.abc import Iterator
from functools import cache
from itertools import chain, groupby, repeat
from typing import Any, cast

from msgspec import structs
from msgspec.structs import FieldInfo

from closebell.errors import InputError
from closebell.files.reader.dates import has_short_year
from closebell.files.reader.fields import Field, Values
from closebell.files.reader.grid import Block, Unsettled, quoted, text_of
from closebell.files.reader.numbers import looks_like_number, shifted
from closebell.files.reader.parts import Part
from closebell.files.reader.sheet import Sheet
from closebell.messages.columns import Columns, joined, key_columns, pick
from closebell.messages.faults import shorten
from closebell.messages.markers import SetAside
from closebell.messages.records import Price, Rate, Record, Trade
from closebell.messages.records.base import ALWAYS
from closebell.messages.tables import Table

# A file whose first rows are all unusable is not what it was taken for.
MOST_FAULTS_BEFORE_A_RECORD = 1000
_REMARKS_KEPT = 20
_CANCELLED = FieldInfo("cancelled", "cancelled", bool, False)
# To a yearly percent: a power of ten, and a multiple.
_SCALES = {"percent": (0, 1), "fraction": (2, 1), "bp": (-2, 1), "daily": (0, 252)}
# A row's reason, by its place in the block.
Faults = dict[int, str]


class Converter:
    def __init__(self, sheet: Sheet, parts: list[Part]) -> None:
        self._sheet, self._parts, self._reading = sheet, parts, sheet.reading
        field_of = cache(lambda kind, at: Field(sheet, _infos(kind)[at]))
        self._fields = [
            {
                info.name: field_of(part.kind, at)
                for at, info in enumerate(_infos(part.kind))
                if info.name in part.columns or info.name in part.constants
            }
            for part in parts
        ]
        used = [
            (fields[name], at)
            for part, fields in zip(parts, self._fields, strict=True)
            for name, at in part.columns.items()
        ]
        self._columns = sorted({at for part in parts for at in part.columns.values()})
        self._numbers = {at for field, at in used if field.is_number} - {
            at for field, at in used if not field.is_number
        }
        sheet.date_columns.update(at for field, at in used if field.is_date)
        sheet.numbers(self._numbers)
        self._constants = [
            self._checked(part, fields) for part, fields in zip(parts, self._fields, strict=True)
        ]
        self._first_fault: SetAside | None = None

    def tables(self) -> Iterator[tuple[Part, Table] | SetAside]:
        """Each table comes with the first of the parts that gave it."""
        for converted, set_aside in self._blocks():
            yield from set_aside
            alike: dict[Any, list[tuple[Part, Table]]] = {}
            for part, lines, columns in converted:
                for table in self._tables(part, lines, columns):
                    # A cancellation must keep its place among the rows, so nothing is merged around one.
                    key = (
                        object()
                        if "cancelled" in part.columns
                        else (part.kind, part.adjusted, part.maybe_split_adjusted)
                    )
                    alike.setdefault(key, []).append((part, table))
            for pairs in alike.values():
                yield pairs[0][0], _merged([table for _, table in pairs])

    def trades(self) -> Iterator[list[Trade] | SetAside]:
        for converted, set_aside in self._blocks():
            yield from set_aside
            for _, _, columns in converted:
                yield list(map(Trade, columns["time"], columns["symbol"], columns["price"]))

    def _blocks(self) -> Iterator[tuple[list[tuple[Part, list[int], Columns]], list[SetAside]]]:
        reading = self._reading
        for block in self._sheet.blocks(self._columns, self._numbers):
            converted, faults = [], []
            for part, fields, constants in zip(self._parts, self._fields, self._constants, strict=True):
                lines, columns, found = self._convert(block, part, fields, constants)
                faults += [(row, reason, part) for row, reason in found.items()]
                if lines:
                    converted.append((part, lines, columns))
                    reading.records[part.file] = reading.records.get(part.file, 0) + len(lines)
            set_aside = self._set_aside(block, faults)
            reading.set_aside += len(set_aside)
            first = self._first_fault = self._first_fault or next(iter(set_aside), None)
            if first and not reading.records and reading.set_aside >= MOST_FAULTS_BEFORE_A_RECORD:
                raise InputError(
                    f"{first.source}, line {first.at}: {first.reason}"
                    f" None of the first {reading.set_aside:,} rows can be used."
                )
            yield converted, set_aside

    def _checked(self, part: Part, fields: dict[str, Field]) -> dict[str, Any]:
        constants = {}
        for name, cell in part.constants.items():
            # A flag's number has a decimal point, whatever the file's has.
            given = (
                float(cell) if fields[name].is_number and str(cell).replace(".", "", 1).isdecimal() else cell
            )
            try:
                (constants[name],), missing, bad = fields[name].convert([given], "")
            except Unsettled as error:
                raise InputError(
                    f"{self._reading.source}: `{name}` is given for the whole file, and {error}"
                ) from None
            if missing or bad:
                raise InputError(
                    f"{self._reading.source}: `{name}` is given as {quoted(cell)}. {bad.get(0, fields[name].remedy)}"
                )
        return constants

    def _convert(
        self, block: Block, part: Part, fields: dict[str, Field], constants: dict[str, Any]
    ) -> tuple[list[int], Columns, Faults]:
        count = len(block.lines)
        cells = {name: block.columns[at] for name, at in part.columns.items()}
        if "date" in cells and getattr(part.kind, "dateless", False):
            cells["date"] = [cell if text_of(cell) else ALWAYS for cell in cells["date"]]
        read = {name: self._values(block, part, fields[name], column) for name, column in cells.items()}
        columns = {name: each.values for name, each in read.items()}
        columns |= {name: [value] * count for name, value in constants.items()}
        passed = self._passed_over(part, read, columns, cells)
        faults = self._faults(block, part, fields, read, cells, passed)
        self._finish(part, columns, cells)
        if hasattr(part.kind, "__post_init__"):
            self._check_records(part, columns, passed, faults)
        if not passed and not faults:
            return block.lines, columns, faults
        rows = [row for row in range(count) if row not in passed and row not in faults]
        return [block.lines[row] for row in rows], pick(columns, rows), faults

    def _values(self, block: Block, part: Part, field: Field, cells: Any) -> Values:
        try:
            return field.convert(cells, self._sheet.header.names[part.columns[field.name]])
        except Unsettled as error:
            sought = text_of(error.cell).lower()
            rows = (row for row, cell in enumerate(cells) if text_of(cell).lower().startswith(sought))
            line = next((f", line {block.lines[row]}" for row in rows), "")
            raise InputError(f"{self._reading.source}{line}: {error}") from None

    def _passed_over(self, part: Part, read: dict[str, Values], columns: Columns, cells: Columns) -> set[int]:
        """The rows that hold nothing for this part, through no fault."""
        passed: set[int] = set()
        if part.sparse:
            passed = set.intersection(*(set(read[name].missing) for name in part.sparse))
            if "cancelled" in columns:
                passed = {row for row in passed if part.nothing or not columns["cancelled"][row]}
            if part.nothing:
                # From the cells, since a split of 0 is no valid ratio and has no value.
                figures = map(self._sheet.numbers(()).parse, cells[part.sparse[0]], repeat("ratio"))
                passed.update(row for row, figure in enumerate(figures) if figure in part.nothing)
            elif "date" in columns:
                self._reading.missing += sum(columns["date"][row] is not None for row in passed)
        if part.only is not None or part.without:
            only, without = part.only, part.without
            names = enumerate(columns[part.name_field])
            passed.update(row for row, name in names if name in without or (only and name not in only))
        return passed

    def _faults(
        self,
        block: Block,
        part: Part,
        fields: dict[str, Field],
        read: dict[str, Values],
        cells: Columns,
        passed: set[int],
    ) -> Faults:
        faults: Faults = {}
        cancelled = read["cancelled"].values if "cancelled" in read else None
        identity = ("date", "cancelled", *getattr(part.kind, "key", ()))
        for name, field in fields.items():
            if name not in read:
                continue
            flaws = dict.fromkeys(read[name].missing if field.required else (), field.remedy) | read[name].bad
            for row, remedy in flaws.items():
                if row in passed or row in faults or (cancelled and cancelled[row] and name not in identity):
                    continue
                cell = cells[name][row]
                shown = (
                    text_of(cell) if field.is_number and looks_like_number(text_of(cell)) else quoted(cell)
                )
                reason = f"`{name}` is {shown if text_of(cell) else 'missing'}. {remedy}"
                if field.required or part.kind is not Price or name == "cancelled":
                    faults[row] = reason
                elif not any(note.startswith(f"A {name} ") for note in self._reading.notes):
                    line = block.lines[row]
                    self._reading.note(
                        f"A {name} that cannot be read is left out, as on line {line}: {reason}"
                    )
        return faults

    def _finish(self, part: Part, columns: Columns, cells: Columns) -> None:
        """What takes more than one cell to work out: a maturity's century, and a rate's unit."""
        if "maturity" in cells:
            maturities = columns["maturity"]
            for row, (date, maturity) in enumerate(zip(columns["date"], maturities, strict=True)):
                if date and maturity and maturity.year < date.year and has_short_year(cells["maturity"][row]):
                    year = maturity.year + 100
                    maturities[row] = dt.date(year, maturity.month, 1) + dt.timedelta(maturity.day - 1)
        units = self._sheet.options.units
        for name in ("value", "coupon", "ytm") if units else ():
            if name in cells:
                keys = columns["symbol"] if part.kind is Rate else repeat(name)
                columns[name] = [
                    shifted(value, *_SCALES[units[key]])
                    if value and key in units and ("%" not in str(cell) or units[key] == "daily")
                    else value
                    for value, key, cell in zip(columns[name], keys, cells[name], strict=False)
                ]

    def _check_records(self, part: Part, columns: Columns, passed: set[int], faults: Faults) -> None:
        """Some kinds have rules across their fields, which only making the record can check."""
        filled = [_filled(info, columns.get(info.name)) for info in _infos(part.kind)]
        kind: Any = part.kind
        for row, (*values, cancelled) in enumerate(zip(*filled, strict=False)):
            if not cancelled and row not in passed and row not in faults:
                try:
                    kind(*values)
                except (ValueError, TypeError) as error:
                    text = str(error).rstrip(".")
                    faults[row] = f"{text[:1].upper()}{text[1:]}."

    def _set_aside(self, block: Block, faults: list[tuple[int, str, Part]]) -> list[SetAside]:
        header, source = self._sheet.header, self._reading.source
        dated = "date" in self._parts[0].columns
        found: dict[tuple[int, str], SetAside] = {}
        remarks: dict[int, bool] = {}
        for row, reason, part in faults:
            line = block.lines[row]
            if row not in remarks:
                cells = {at: text_of(block.columns[at][row]) for at in self._columns}
                remarks[row] = self._is_no_record(line, cells, dated)
            if not remarks[row] and (line, reason) not in found:
                shown = {header.names[at]: text_of(block.columns[at][row]) for at in part.columns.values()}
                found[line, reason] = SetAside(source, line, _shown(shown), reason)
        for (line, written), reason in block.broken:
            cells = dict(enumerate(map(text_of, written)))
            if self._sheet.grid.named or not self._is_no_record(line, cells, dated):
                found[line, reason] = SetAside(source, line, _shown(list(cells.values())), reason)
        return [found[key] for key in sorted(found)]

    def _is_no_record(self, line: int, cells: dict[int, str], dated: bool) -> bool:
        header = self._sheet.header
        if not any(cells.values()):
            return True
        if self._sheet.grid.named or not header.is_remark(list(cells.values()), dated):
            return False
        if line > header.last_line and header.is_rival(cells, self._parts[0].columns.get("date")):
            raise InputError(
                f"{self._reading.source}, line {line}: a second header, with other columns than the first."
                " Keep one table to a file."
            )
        if len(self._reading.remarks) < _REMARKS_KEPT:
            self._reading.remarks.append(line)
        return True

    def _tables(self, part: Part, lines: list[int], columns: Columns) -> Iterator[Table]:
        kind = cast("type[Record]", part.kind)
        dates, cancelled = columns.pop("date"), columns.pop("cancelled", None)
        ordered = {}
        for info in _infos(kind):
            if (values := columns.get(info.name)) is None:
                continue
            if not info.required and info.default is not None:
                values = list(_filled(info, values))
            if info.required or values[0] != info.default or values.count(info.default) < len(values):
                ordered[info.name] = values
        table = Table(kind, self._reading.source, dates, lines, ordered)
        if not cancelled or not any(cancelled):
            yield table
            return
        for cancel, rows in groupby(range(len(lines)), lambda row: bool(cancelled[row])):
            run = table.take(list(rows))
            if cancel:
                run.columns, run.cancel = key_columns(kind, run.columns), True
            yield run


@cache
def _infos(kind: type[Record] | type[Trade]) -> tuple[FieldInfo, ...]:
    return (*structs.fields(kind), _CANCELLED)


def _filled(info: FieldInfo, values: list[Any] | None) -> Any:
    default = None if info.required else info.default
    if values is None:
        return repeat(default)
    return values if default is None else (default if value is None else value for value in values)


def _merged(tables: list[Table]) -> Table:
    """One table from a wide one's series, so that each date's closes travel together."""
    if len(tables) == 1:
        return tables[0]
    kind = tables[0].kind
    columns = joined(kind, [table.columns for table in tables])
    dates = list(chain.from_iterable(table.dates for table in tables))
    return Table(kind, tables[0].source, dates, list(chain.from_iterable(t.lines for t in tables)), columns)


def _shown(cells: Any) -> str:
    return shorten(json.dumps(cells, ensure_ascii=False).encode(errors="replace").decode(), 500)
