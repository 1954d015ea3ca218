"""JSON: an object on each line, or one document with the rows somewhere inside it, as web services send."""

import json
from collections.abc import Iterator
from typing import Any

import msgspec

from closebell.errors import InputError
from closebell.files.reader.dates import looks_like_date
from closebell.files.reader.grid import Grid
from closebell.files.reader.headings import key_of, names_for
from closebell.files.reader.streams import Text, opened
from closebell.files.reader.typed import Objects

LARGEST_DOCUMENT = 50_000_000
_DATES = {*names_for("date"), *names_for("day"), "t"}
# What a document may say once for all its rows.
_SHARED = (_DATES, set(names_for("symbol")), {"base"})
Records = list[Any]


def json_grid(text: Text, start: str) -> Grid:
    def lines() -> Iterator[tuple[int, Any]]:
        for numbers, piece in text.pieces():
            for line, written in enumerate(piece.split("\n"), numbers.start):
                if (written := written.strip().rstrip(",")) and not written.startswith(("//", "#", "```")):
                    value = _decoded(written)
                    yield from ((line, each) for each in (value if isinstance(value, list) else [value]))

    with opened(text.path) as file:
        data = file.read(LARGEST_DOCUMENT + 1)
    first, _, rest = start.partition("\n")
    if isinstance(_decoded(first.strip().rstrip(",")), str) or not rest.strip():
        if len(data) > LARGEST_DOCUMENT:
            raise InputError(
                f"{text.path} is over {LARGEST_DOCUMENT:,} bytes. Write one object on each line."
            )
        document = _decoded(data.decode(text.encoding, "replace"))
        if not isinstance(document, str):
            records = _listed(document) if isinstance(document, list) else _records(document)
            return Objects(str(text.path), text.described("JSON"), lambda: enumerate(records, 1))
        if start.startswith("[") or b"}\n" not in data.replace(b"\r", b"").replace(b"\0", b""):
            raise InputError(
                f"{text.path} is not valid JSON. Download it again, or write one object on each line."
            )
    return Objects(str(text.path), text.described("JSON Lines"), lines)


def _decoded(written: str) -> Any:
    """The value, or else the text. The slower decoder takes NaN, which Python and pandas write."""
    for decode in (msgspec.json.decode, json.loads):
        try:
            return decode(written)
        except (ValueError, RecursionError, msgspec.DecodeError):
            continue
    return written


def _records(document: dict[str, Any], depth: int = 0) -> Records:
    """The longest table in an object, and any with the same fields. With no table, the object is one record."""
    leaves = list(_leaves("", document, depth))
    arrays = [(key, value) for key, value in leaves if isinstance(value, list) and value]
    tables = [(key, _listed(array, depth)) for key, array in arrays if isinstance(array[0], dict)]
    for key, array in arrays:
        if all(isinstance(row, list) for row in array):
            lists = (names for _, names in arrays if len(names) == len(array[0]) and type(names[0]) is str)
            names = list(map(str, next(lists, range(1, len(array[0]) + 1))))
            tables.append((key, [dict(zip(names, row, strict=False)) for row in array]))
        elif key_of(key) in _DATES:
            columns = {name: cells for name, cells in arrays if len(cells) == len(array)}
            tables.append(
                (key, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
            )
    if not tables:
        return [dict(leaves)]
    fields = max((rows for _, rows in tables), key=lambda rows: len(rows) * len(rows[0]))[0].keys()
    alike = [
        (key, rows) for key, rows in tables if 2 * len(rows[0].keys() & fields) > len(fields) - (not fields)
    ]
    shared: dict[str, Any] = {}
    for meaning in (each for each in _SHARED if each.isdisjoint(map(key_of, fields))):
        shared |= {
            key: value for key, value in leaves if key_of(key) in meaning and type(value) in (str, int)
        }
    return [
        shared | ({"series": key} if len(alike) > 1 else {}) | row if isinstance(row, dict) else row
        for key, rows in alike
        for row in rows
    ]


def _listed(items: list[Any], depth: int = 0) -> Records:
    records = []
    for item in items:
        if not isinstance(item, dict):
            records += item if isinstance(item, list) and item and isinstance(item[0], dict) else [item]
        elif depth < 8 and any(
            type(each) is list and each and type(each[0]) is dict for each in item.values()
        ):
            records += _records(item, depth + 1)
        else:
            records.append(dict(_fields(item)) if dict in map(type, item.values()) else item)
    return records


def _fields(record: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        inner = value if isinstance(value, dict) else {key: value}
        yield from ((key if len(inner) == 1 else f"{key} {name}", cell) for name, cell in inner.items())


def _leaves(key: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    """Every value and array within, under its own key. An object that is keyed by dates is an array of rows."""
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
        value = value[0] if list in map(type, value[0].values()) else value
    if not isinstance(value, dict) or depth > 8:
        yield key, value
    elif value and all(map(looks_like_date, value)):
        yield (
            key,
            [{"date": day} | (row if type(row) is dict else {"value": row}) for day, row in value.items()],
        )
    else:
        for name, inner in value.items():
            yield from _leaves(name, inner, depth + 1)
