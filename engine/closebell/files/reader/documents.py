"""JSON: an object on each line, or one document with the rows somewhere inside it, as web services send."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

from closebell.errors import InputError
from closebell.files.reader.dates import looks_like_date
from closebell.files.reader.grid import Grid
from closebell.files.reader.headings import key_of, names_for
from closebell.files.reader.streams import Text, opened
from closebell.files.reader.typed import of_records

LARGEST_DOCUMENT = 50_000_000
_DEEPEST = 8
_DATES = {*names_for("date"), *names_for("day"), "t"}
# What a document may say once for all its rows.
_SHARED = (_DATES, set(names_for("symbol")), {"currency"}, {"base", "code"})


def json_grid(text: Text, start: str) -> Grid:
    def lines() -> Iterator[tuple[int, Any]]:
        for numbers, piece in text.pieces():
            for line, written in enumerate(piece.split("\n"), numbers.start):
                if (written := written.strip().rstrip(",")) and not written.startswith(("//", "#", "```")):
                    value = _decoded(written)
                    yield from ((line, each) for each in (value if isinstance(value, list) else [value]))

    first, _, rest = start.partition("\n")
    if not rest.strip() or isinstance(_decoded(first.strip().rstrip(",")), str):
        with opened(text.path) as file:
            whole = file.read(LARGEST_DOCUMENT).decode(text.encoding, "replace")
        if not isinstance(document := _decoded(whole), str):
            records = _listed(document, 0) if isinstance(document, list) else _records(document, 0)
            return of_records(str(text.path), text.described("JSON"), lambda: enumerate(records, 1))
        if start.startswith("[") or "}\n{" not in whole.replace("\r", ""):
            fault = f"is not valid JSON, or is one document of over {LARGEST_DOCUMENT:,} bytes"
            raise InputError(f"{text.path} {fault}. Download it again, or write one object on each line.")
    return of_records(str(text.path), text.described("JSON Lines"), lines)


def _decoded(written: str) -> Any:
    """The value, or else the text. The slower decoder takes NaN, which Python and pandas write."""
    for decode in (msgspec.json.decode, json.loads):
        with suppress(ValueError, RecursionError, msgspec.DecodeError):
            return decode(written)
    return written


def _records(document: dict[str, Any], depth: int) -> list[Any]:
    """The largest table in an object, and any with the same fields. With no table, the object is one record."""
    leaves = list(_leaves("", document, depth))
    arrays = [(key, value) for key, value in leaves if isinstance(value, list) and value]
    tables = [(key, _listed(array, depth)) for key, array in arrays if isinstance(array[0], dict)]
    for key, array in arrays:
        if all(isinstance(row, list) for row in array):
            lists = (names for _, names in arrays if len(names) == len(array[0]) and type(names[0]) is str)
            names = list(map(str, next(lists, range(1, len(array[0]) + 1))))
            tables.append((key, [dict(zip(names, row, strict=False)) for row in array]))
        elif key_of(key) in _DATES and not isinstance(array[0], dict):
            columns = [(name, cells) for name, cells in arrays if len(cells) == len(array)]
            tables.append((key, [{name: cells[row] for name, cells in columns} for row in range(len(array))]))
    if not tables:
        return [dict(leaves)]
    fields = max((rows for _, rows in tables), key=lambda rows: len(rows) * len(rows[0]))[0].keys()
    tables = [(key, rows) for key, rows in tables if 2 * len(rows[0].keys() & fields) > len(fields)]
    lacking = {name for names in _SHARED if names.isdisjoint(map(key_of, fields)) for name in names}
    shared = {key: value for key, value in leaves if key_of(key) in lacking and type(value) in (str, int)}
    facts = {key: shared | {"series": key} if len(tables) > 1 else shared for key, _ in tables}
    return [facts[key] | row if isinstance(row, dict) else row for key, rows in tables for row in rows]


def _listed(items: list[Any], depth: int) -> list[Any]:
    records: list[Any] = []
    for item in items:
        if not isinstance(item, dict):
            records += item if _is_table(item) else [item]
        elif depth < _DEEPEST and any(map(_is_table, item.values())):
            records += _records(item, depth + 1)
        else:
            records.append(dict(_fields(item)) if dict in map(type, item.values()) else item)
    return records


def _is_table(value: Any) -> bool:
    return type(value) is list and bool(value) and type(value[0]) is dict


def _fields(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        inner = value if isinstance(value, dict) else {key: value}
        yield from ((key if len(inner) == 1 else f"{key} {name}", cell) for name, cell in inner.items())


def _leaves(key: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Every value and array within, under its own key. An object that is keyed by dates is an array of rows."""
    if _is_table(value) and len(value) == 1 and list in map(type, value[0].values()):
        value = value[0]
    if not isinstance(value, dict) or depth > _DEEPEST:
        yield key, value
    elif value and all(map(looks_like_date, value)):
        rows = (row if isinstance(row, dict) else {"value": row} for row in value.values())
        yield key, [{"date": day} | row for day, row in zip(value, rows, strict=True)]
    else:
        for name, inner in value.items():
            yield from _leaves(name, inner, depth + 1)
