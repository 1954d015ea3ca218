"""Reads all that a command was given, file by file, and says what it did."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

from closebell.errors import InputError, suggest
from closebell.files.reader.grid import Grid, listed
from closebell.files.reader.header import NoTable, headings_in
from closebell.files.reader.headings import squash
from closebell.files.reader.layouts import combined
from closebell.files.reader.mixtures import check_clashes
from closebell.files.reader.options import FILE_NAMES, ReadOptions
from closebell.files.reader.parts import Part
from closebell.files.reader.plan import holds_trades, parts_of, trade_part
from closebell.files.reader.rows import converted, tables_of
from closebell.files.reader.sheet import Sheet
from closebell.files.reader.sources import Label, files_in, grids_in, kind_named
from closebell.files.reader.typed import in_memory
from closebell.files.reader.watch import Listener, Watch
from closebell.messages.markers import SetAside
from closebell.messages.records import Trade
from closebell.messages.tables import Table

Paths = Sequence[str | PathLike[str]]
Data = Paths | Mapping[str, Any]
Warn = Callable[[str], None]
Plans = Iterator[tuple[Sheet, list[Part]]]

_FILES_NOTED = 12
_WARNINGS_OF_A_KIND = 5
_log = logging.getLogger("closebell").warning


class Reader:
    """One pass over some data. `tell` hears of each table once it is read, in place of a note to `warn`."""

    def __init__(self, options: ReadOptions, warn: Warn, tell: Callable[[Sheet], None] | None = None) -> None:
        self._options, self._warn, self._tell = options, warn, tell or self._note
        self.watch = Watch(_WARNINGS_OF_A_KIND * (2 if tell else 1))
        self._noted = 0

    def tables(self, data: Data, listen: Listener | None = None) -> Iterator[Table | SetAside]:
        headings: set[str] = set()
        with self.watch.spill.file:
            for sheet, parts in self._planned(data):
                headings.update(map(squash, sheet.header.names))
                for records, set_aside in converted(sheet, parts):
                    yield from set_aside
                    for part, table in tables_of(sheet.grid.source, records):
                        yield from self.watch.add(part, table, sheet.options.units)
                sheet.conclude()
                self._tell(sheet)
            yield from self.watch.finish(listen)
        if any(source == earlier for source, _, earlier, *_ in self.watch.clashes):
            # Few files have any, so they are planned again rather than all kept in memory.
            for sheet, parts in Reader(self._options, lambda _: None)._planned(data):
                own = (clash for clash in self.watch.clashes if clash[0] == clash[2] == sheet.grid.source)
                check_clashes(sheet, parts, sorted((at, line) for _, line, _, at, _ in own))
        for text in self.watch.warnings():
            self._warn(f"Warning: {text}")
        if self._noted > _FILES_NOTED:
            self._warn(f"`closebell check` says how {self._noted - _FILES_NOTED:,} more files were read.")
        for text in (*self._options.columns.values(), *self._options.where):
            if text and not headings.issuperset(map(squash, headings_in(text))):
                self._warn(f"Warning: a --column or --where did nothing: no file has the heading {text!r}.")

    def trades(self, data: Paths) -> Iterator[list[Trade] | SetAside]:
        files = (file for file in files_in(data, lambda _: None) if file[1].kind in ("", "trades"))
        for path, label in files:
            for name, grid in grids_in(path, label, self._options).items():
                named = label._replace(kind=kind_named(name) or label.kind)
                try:
                    sheet = Sheet(grid, named, self._options)
                except NoTable:
                    if named.kind == "trades":
                        raise
                    continue
                if part := trade_part(sheet):
                    for records, set_aside in converted(sheet, [part]):
                        yield from set_aside
                        yield from (list(map(Trade, c["time"], c["symbol"], c["price"])) for _, c in records)
                    self._tell(sheet)

    def _planned(self, data: Data) -> Plans:
        if not isinstance(data, Mapping):
            for path, label in list(files_in(data, self._warn)):
                if label.kind != "trades":
                    yield from self._in_file(str(path), grids_in(path, label, self._options), label)
            return
        for name, table in data.items():
            if name not in FILE_NAMES:
                raise InputError(f"No kind of table is named {name!r}. {suggest(str(name), FILE_NAMES)}")
            if name != "trades" and (grid := in_memory(name, table)).head:
                yield from self._plan(grid, Label(name, name))

    def _in_file(self, path: str, grids: dict[str, Grid], label: Label) -> Plans:
        """A workbook's sheets that have a kind's name, or else the one that holds data."""
        if not grids:
            raise InputError(f"{path} is empty. Download or export it again, or leave it out.")
        wanted = squash(combined(label.saved[:1], self._options).sheet or "")
        names = [name for name in grids if squash(name) == wanted] or list(grids)
        if named := [name for name in names if kind_named(name) and label.kind in ("", kind_named(name))]:
            for name in (name for name in named if kind_named(name) != "trades"):
                grids[name].source += f" [{name}]" if len(named) > 1 else ""
                yield from self._plan(grids[name], label._replace(kind=kind_named(name)))
            if others := [repr(name) for name in names if name not in named]:
                self._warn(f"{path}: did not read the sheet {listed(others)}. --sheet NAME reads another.")
            return
        plans, errors = {}, []
        for name in names:
            try:
                plans[name] = list(self._plan(grids[name], label))
            except InputError as error:
                errors.append(error)
        if len(plans) > 1:
            raise InputError(f"{path} has data on {listed(map(repr, plans))}. Choose with --sheet NAME.")
        if not plans:
            raise min(errors, key=lambda error: isinstance(error, NoTable))
        yield from next(iter(plans.values()))

    def _plan(self, grid: Grid, label: Label) -> Plans:
        sheet = Sheet(grid, label, self._options)
        if not sheet.label.kind and holds_trades(sheet.header):
            self._warn(f"{grid.source} holds trades, which move no close. prices=FILE reads them as closes.")
        elif sheet.label.kind != "trades":
            yield sheet, parts_of(sheet)

    def _note(self, sheet: Sheet) -> None:
        self._noted += bool(notes := sheet.reading.notes)
        if notes and self._noted <= _FILES_NOTED:
            self._warn(f"{sheet.grid.source}: {' '.join(notes.values())}")


def read_tables(data: Data, options: ReadOptions, warn: Warn) -> Iterator[Table | SetAside]:
    """The records of each folder, file or SYMBOL=FILE, or of tables in memory by name, in bounded tables."""
    return Reader(options, warn).tables(data)


def read_trades(data: Paths, options: ReadOptions, warn: Warn = _log) -> Iterator[list[Trade]]:
    """The trades among the data, in lists of bounded size. `warn` hears of the rows that are set aside."""
    set_aside = 0
    for trades in Reader(options, warn).trades(data):
        if not isinstance(trades, SetAside):
            yield trades
        elif (set_aside := set_aside + 1) <= _WARNINGS_OF_A_KIND:
            warn(f"Set aside: {trades.source}, line {trades.at}: {trades.reason}")
    if set_aside > _WARNINGS_OF_A_KIND:
        warn(f"{set_aside - _WARNINGS_OF_A_KIND:,} more trades are set aside.")


def tables_from(name: str, table: Any) -> Iterator[Table | SetAside]:
    """The records of a list of dicts, a dict of columns, a pandas DataFrame or an Arrow table."""
    return read_tables({name: table}, ReadOptions(), _log)
