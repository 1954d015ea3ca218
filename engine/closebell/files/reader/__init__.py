"""Reads market data as people download and save it."""

import csv
import datetime as dt
import gzip
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from closebell.errors import InputError
from closebell.messages.columns import to_columns
from closebell.messages.faults import describe_fault
from closebell.messages.markers import SetAside
from closebell.messages.records import KINDS, Record, Trade
from closebell.messages.tables import Table

__all__ = ["ReadOptions", "read_tables", "read_trades", "tables_from"]


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True):
    """The flags that settle what a file leaves open."""

    date: dt.date | None = None


def _files(data: Sequence[str | PathLike[str]]) -> Iterator[tuple[str, Path]]:
    for given in map(Path, data):
        if not given.exists():
            raise InputError(f"{given} does not exist. Give a folder, a file or SYMBOL=FILE.")
        for path in sorted(given.iterdir()) if given.is_dir() else [given]:
            yield path.name.split(".")[0], path


def _rows(path: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        yield from enumerate(csv.DictReader(file), 2)


def _tables(
    kind: type[Record], source: str, rows: Iterable[tuple[int, dict[str, Any]]]
) -> Iterator[Table | SetAside]:
    rows = iter(rows)
    while part := list(islice(rows, 50_000)):
        records, lines = [], []
        for line, row in part:
            given = {name: value for name, value in row.items() if value not in ("", None)}
            try:
                records.append(msgspec.convert(given, kind, strict=False))
                lines.append(line)
            except msgspec.ValidationError as error:
                yield SetAside(source, line, str(given), describe_fault(error, given, kind)[1])
        if records:
            yield Table(kind, source, [r.date for r in records], lines, to_columns(kind, records))


def read_tables(
    data: Sequence[str | PathLike[str]], options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Table | SetAside]:
    """The records of each folder, file or SYMBOL=FILE, in tables of bounded size."""
    kinds = {kind.file: kind for kind in KINDS.values()}
    for name, path in _files(data):
        if name in kinds:
            yield from _tables(kinds[name], str(path), _rows(path))


def read_trades(data: Sequence[str | PathLike[str]], options: ReadOptions) -> Iterator[list[Trade]]:
    """The trades of each `trades` file, in lists of bounded size."""
    for name, path in _files(data):
        rows = _rows(path)
        while name == "trades" and (part := [row for _, row in islice(rows, 50_000)]):
            yield msgspec.convert(part, list[Trade], strict=False)


def tables_from(name: str, table: Any) -> Iterator[Table | SetAside]:
    """The records of a table in memory."""
    kinds = {kind.file: kind for kind in KINDS.values()}
    return _tables(kinds[name], name, enumerate(table, 1))
