"""Reads all that a command was given, file by file, and says what it did."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from closebell.errors import InputError, suggest
from closebell.files.reader.grid import Grid, flag, listed
from closebell.files.reader.header import NoTable, headings_in
from closebell.files.reader.headings import squash
from closebell.files.reader.layouts import combined
from closebell.files.reader.mixtures import check_repeats
from closebell.files.reader.options import FILE_NAMES, ReadOptions
from closebell.files.reader.parts import Part
from closebell.files.reader.plan import holds_trades, parts_of, trade_part
from closebell.files.reader.rows import Converter
from closebell.files.reader.sheet import Sheet
from closebell.files.reader.sources import Label, files_in, grids_in, kind_named
from closebell.files.reader.typed import in_memory
from closebell.files.reader.watch import Listener, Watch
from closebell.messages.markers import SetAside
from closebell.messages.records import Action, Trade
from closebell.messages.tables import Table

Paths = Sequence[str | PathLike[str]]
Warn = Callable[[str], None]

_FILES_NOTED = 12
_WARNINGS_OF_A_KIND = 5
_log = logging.getLogger("closebell").warning


class Reader:
    """One pass over some data. `tell` hears what each table was read as, and `listen` each series' dates."""

    def __init__(
        self,
        options: ReadOptions,
        warn: Warn,
        *,
        tell: Callable[[Sheet], None] | None = None,
        listen: Listener | None = None,
        most_warnings: int = _WARNINGS_OF_A_KIND,
        use_saved: bool = True,
    ) -> None:
        self._options, self._warn, self._listen, self._use_saved = options, warn, listen, use_saved
        self._tell = tell or self._note
        self.watch = Watch(options, warn, most_warnings)
        self._noted = 0
        self._headings: set[str] = set()

    def tables(self, data: Paths | Mapping[str, Any]) -> Iterator[Table | SetAside]:
        # Actions wait for the prices, which decide whether they would count twice.
        waiting: list[Iterable[tuple[Part, Table] | SetAside]] = []
        with closing(self.watch):
            for sheet, parts in self._planned(data):
                if all(part.kind is Action for part in parts):
                    waiting.append(self._converted(sheet, parts))
                    continue
                actions: list[tuple[Part, Table]] = []
                for item in self._converted(sheet, parts):
                    if isinstance(item, SetAside):
                        yield item
                    elif item[1].kind is Action:
                        actions.append(item)
                    else:
                        yield from self.watch.add(*item)
                waiting.append(actions)
            for items in waiting:
                for item in items:
                    yield from [item] if isinstance(item, SetAside) else self.watch.add(*item)
            yield from self.watch.finish(self._listen)
        if repeats := self.watch.repeats:
            # Few files have any, so they are planned again rather than all kept in memory.
            again = Reader(self._options, lambda _: None, use_saved=self._use_saved)
            for sheet, parts in again._planned(data):
                check_repeats(sheet, parts, repeats.get(sheet.grid.source, []))
        self.watch.report()
        if self._noted > _FILES_NOTED:
            self._warn(f"`closebell check` says how {self._noted - _FILES_NOTED:,} more files were read.")
        given = [("column", text) for text in self._options.columns.values()]
        for name, text in given + [("where", text) for text in self._options.where]:
            if text and not self._headings.issuperset(map(squash, headings_in(text))):
                self._warn(f"Warning: --{name} did nothing: no file has the heading {text!r}.")

    def trades(self, data: Paths) -> Iterator[list[Trade] | SetAside]:
        for path, label in files_in(data, lambda _: None):
            for name, grid in self._grids(path, label).items() if label.kind in ("", "trades") else ():
                named = label._replace(kind=kind_named(name) or label.kind)
                try:
                    sheet = Sheet(grid, named, self._options) if grid.head else None
                except NoTable:
                    if named.kind == "trades":
                        raise
                    continue
                if sheet and (part := trade_part(sheet)):
                    yield from Converter(sheet, [part]).trades()
                    self._tell(sheet)

    def _planned(self, data: Paths | Mapping[str, Any]) -> Iterator[tuple[Sheet, list[Part]]]:
        if isinstance(data, Mapping):
            for name, table in data.items():
                if name not in FILE_NAMES:
                    raise InputError(
                        f"There is no kind of table named {name!r}. {suggest(str(name), FILE_NAMES)}"
                    )
                if name != "trades" and (grid := in_memory(name, table)).head:
                    yield from self._plan(grid, Label(name, name))
            return
        for path, label in list(files_in(data, self._warn, self._use_saved)):
            if label.kind != "trades":
                yield from self._in_file(path, label)

    def _grids(self, path: Path, label: Label) -> dict[str, Grid]:
        return grids_in(path, combined(label.saved[:1], self._options).encoding)

    def _in_file(self, path: Path, label: Label) -> Iterator[tuple[Sheet, list[Part]]]:
        grids = {name: grid for name, grid in self._grids(path, label).items() if grid.head}
        if not grids:
            raise InputError(f"{path} is empty. Download or export it again, or leave it out.")
        if len(grids) == 1 and not kind_named(next(iter(grids))):
            yield from self._plan(next(iter(grids.values())), label)
            return
        wanted = combined(label.saved[:1], self._options).sheet
        chosen = [name for name in grids if squash(name) == squash(wanted or "")]
        if named := [
            name for name in chosen or grids if kind_named(name) and label.kind in ("", kind_named(name))
        ]:
            for name in named:
                grids[name].source += f" [{name}]" if len(named) > 1 else ""
                if kind_named(name) != "trades":
                    yield from self._plan(grids[name], label._replace(kind=kind_named(name)))
            if not chosen and (others := [repr(name) for name in grids if name not in named]):
                self._warn(f"{path}: did not read the sheet {listed(others)}. --sheet NAME reads another.")
            return
        plans, errors = {}, []
        for name in chosen or grids:
            try:
                plans[name] = list(self._plan(grids[name], label))
            except InputError as error:
                errors.append(error)
        if len(plans) > 1:
            raise InputError(
                f"{path} has data on the sheets {listed(map(repr, plans))}. Choose with --sheet NAME."
            )
        if not plans:
            raise next((error for error in errors if not isinstance(error, NoTable)), errors[0])
        yield from next(iter(plans.values()))

    def _plan(self, grid: Grid, label: Label) -> Iterator[tuple[Sheet, list[Part]]]:
        sheet = Sheet(grid, label, self._options)
        if not sheet.label.kind and holds_trades(sheet.header):
            self._warn(
                f"{grid.source}: it holds trades, which move no close. prices=FILE reads them as closes."
            )
        else:
            yield sheet, parts_of(sheet)
        self._headings.update(map(squash, sheet.header.names))

    def _converted(self, sheet: Sheet, parts: list[Part]) -> Iterator[tuple[Part, Table] | SetAside]:
        yield from Converter(sheet, parts).tables()
        reading = sheet.reading
        for at, where in sheet.where.items():
            name, others = sheet.header.names[at], sorted(where.left_out)
            if others and not (reading.records or reading.set_aside or reading.missing):
                raise InputError(
                    f"{reading.source}: no row is read, since {name!r} holds only {listed(others, 12)}."
                    f" Choose among those, as in {flag('where', f'{name}={others[0]}')}."
                )
            if others:
                reading.note(f"Rows whose {name!r} is {listed(others)} are not read. --where chooses others.")
        if reading.remarks:
            lines = "line" if len(reading.remarks) == 1 else "lines"
            say = reading.note if max(reading.remarks) > sheet.header.last_line else reading.detail
            say(f"Passed over {lines} {listed(sorted(reading.remarks))}: not data.")
        if not reading.records and not reading.set_aside:
            (reading.detail if sheet.label.kind == "actions" else reading.note)("It has no rows of data.")
        self._tell(sheet)

    def _note(self, sheet: Sheet) -> None:
        reading = sheet.reading
        self._noted += bool(reading.notes)
        if reading.notes and self._noted <= _FILES_NOTED:
            self._warn(f"{reading.source}: {' '.join(reading.notes)}")


def read_tables(
    data: Paths | Mapping[str, Any], options: ReadOptions, warn: Warn
) -> Iterator[Table | SetAside]:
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
