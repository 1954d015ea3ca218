"""Reads a folder of end-of-day files into a definition's `start`, so that the journal holds figures and no path."""

import csv
import datetime as dt
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from closebell.errors import BadKey, InputError, suggest
from closebell.files.cells import safe_cell
from closebell.files.text import read_text
from closebell.messages.faults import describe_fault


class Rows:
    """One file's rows for one index."""

    def __init__(self, path: Path, index: str, *columns: str) -> None:
        if not path.is_file():
            raise InputError(
                f"{path} is not there. Name a folder that `closebell export` wrote, with its date."
            )
        reader = csv.DictReader(io.StringIO(read_text(path), newline=""), restval="")
        self.path = path
        try:
            numbered = [(reader.line_num, row) for row in reader]
        except csv.Error as error:
            raise InputError(f"{path} cannot be read as CSV: {error}.") from None
        for column in ("date", "index", *columns):
            if column not in (reader.fieldnames or ()):
                raise InputError(
                    f"{path} has no `{column}` column. Give it the columns that `export` writes."
                )
        self._indices = {_plain(row["index"]) for _, row in numbered}
        self._index = index
        self.rows = [(line, row) for line, row in numbered if _plain(row["index"]) == index]

    def require(self) -> "Rows":
        if not self.rows:
            raise InputError(
                f"{self.path} has no row for {self._index}. {suggest(self._index, self._indices)}"
            )
        return self

    def dates(self) -> set[str]:
        return {row["date"] for _, row in self.rows}

    def figures(self, column: str, key: str = "symbol") -> dict[str, float]:
        """A column's numbers, by another column. Empty cells are passed over only if all of them are."""
        if not any(row.get(column) for _, row in self.rows):
            return {}
        found = {}
        for line, row in self.rows:
            if (name := _plain(row[key])) in found:
                raise InputError(f"{self.path}, line {line}: {name} is there twice. Keep one row.")
            try:
                found[name] = float(row[column])
            except ValueError:
                raise InputError(
                    f"{self.path}, line {line}: `{column}` is {row[column]!r}. Give a number."
                ) from None
        return found

    def entry(self, line: int, row: Mapping[str, Any], kind: type[Struct]) -> dict[str, Any]:
        """The table that a row's cells make, of those that are keys of `kind`."""
        cells = {key: row[key] for key in kind.__struct_fields__ if row.get(key)}
        cells = {key: _plain(cell) if isinstance(cell, str) else cell for key, cell in cells.items()}
        try:
            table: dict[str, Any] = msgspec.to_builtins(msgspec.convert(cells, kind, strict=False))
        except msgspec.ValidationError as error:
            raise InputError(f"{self.path}, line {line}: {describe_fault(error, cells, kind)[1]}") from None
        return table


def with_start(table: dict[str, Any], beside: Path) -> dict[str, Any]:
    """The table with the figures in place of a folder that its `start` names. A relative one is from `beside`."""
    folder, index = table.get("start"), table.get("id")
    read = {"equity": _equity_start, "defined-outcome": _series_start}.get(str(table.get("family")))
    if not isinstance(folder, str | Path) or not isinstance(index, str) or read is None:
        return table
    try:
        date, start = read(table, index, beside / folder)
    except InputError as error:
        raise BadKey("start", str(error)) from None
    if str(table.get("base_date", date)) != str(date):
        found = f"`base_date` is {table['base_date']}, but the files of `start` are from {date}."
        raise BadKey("base_date", f"{found} Leave it out.")
    return table | {"base_date": date, "start": start}


def _equity_start(table: dict[str, Any], index: str, folder: Path) -> tuple[dt.date, dict[str, Any]]:
    start: dict[str, Any] = {}
    files = [held := Rows(folder / "holdings.csv", index, "symbol", "shares").require()]
    for kind in ("", "total_return_", "net_return_"):
        if isinstance(name := table.get(f"{kind}id"), str):
            files.append(levels := Rows(folder / "levels.csv", name, "level").require())
            start[f"{kind}level"] = levels.figures("level", "index").get(name)
    start |= {"shares": held.figures("shares"), "prices": held.figures("price")}
    start["leaving"] = [_plain(row["symbol"]) for _, row in held.rows if row.get("leaving") == "true"]
    if (path := folder / "pro_forma.csv").exists() and (coming := Rows(path, index, "symbol", "shares")).rows:
        files.append(coming)
        start |= {"pending": coming.figures("shares"), "prices": coming.figures("price") | start["prices"]}
    date = _one_date(files, folder)
    if 0 in start["prices"].values() and any(
        row.get("price_date", "") not in ("", str(date)) for _, row in held.rows
    ):
        raise InputError(
            f"On {date} a spun-off stock has no price and another stock is carried, so the files cannot show"
            " whether that price still includes it. Start from another day."
        )
    return date, start


def _series_start(table: dict[str, Any], index: str, folder: Path) -> tuple[dt.date, dict[str, Any]]:
    # Imported here, so that other families' definitions do not wait for numpy.
    from closebell.families.defined_outcome.start import StartLeg, StartSeries

    levels = Rows(folder / "levels.csv", index, "level").require()
    series = Rows(folder / "series.csv", index, "series", "value").require()
    legs = Rows(folder / "legs.csv", index, "series", "role", "strike")
    files, start = [levels, series, legs], dict[str, Any](level=levels.figures("level", "index").get(index))
    numbers = [str(number + 1) for number in range(len(series.rows))]
    if sorted(row["series"] for _, row in series.rows) != sorted(numbers):
        raise InputError(f"{series.path} must number {index}'s series from 1, with one row for each.")
    given = {row["series"]: series.entry(line, row, StartSeries) | {"legs": {}} for line, row in series.rows}
    for line, row in legs.rows:
        if row["series"] not in given or row["role"] in given[row["series"]]["legs"]:
            found = f"{legs.path}, line {line}: series {row['series']}'s {row['role']}"
            raise InputError(f"{found} is there twice, or has no series. Correct that row.")
        bracket = [contract.split() for contract in row.get("bracket", "").split(";") if contract.strip()]
        given[row["series"]]["legs"][row["role"]] = legs.entry(line, row | {"bracket": bracket}, StartLeg)
    start["series"] = [given[number] for number in numbers]
    if (path := folder / "bond_basket.csv").exists():
        files.append(bonds := Rows(path, index, "bond", "face"))
        start["bonds"] = bonds.figures("face", "bond")
        start["cash"] = start["bonds"].pop("", 0.0)
    return _one_date(files, folder), start


def _one_date(files: list[Rows], folder: Path) -> dt.date:
    dates = sorted(set().union(*(rows.dates() for rows in files)))
    try:
        (date,) = map(dt.date.fromisoformat, dates)
    except ValueError:
        found = f"The files in {folder} are dated {', '.join(map(repr, dates[:3]))}."
        raise InputError(f"{found} Give one day's rows, with the date written as 2024-01-31.") from None
    return date


def _plain(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if safe_cell(cell[1:]) == safe_cell(cell) and cell.startswith("'") else cell
