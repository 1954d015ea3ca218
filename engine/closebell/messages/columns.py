"""Records as columns: the form that they take in the journal and the archive."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import repeat
from operator import attrgetter
from typing import Any, TypedDict, TypeVar

import msgspec
from msgspec.structs import FieldInfo

from closebell.messages.records import Record

# One list for each field but the date. An optional field that no record sets may be absent.
Columns = dict[str, list[Any]]
R = TypeVar("R", bound=Record)


@cache
def fields_of(kind: type[Record]) -> tuple[FieldInfo, ...]:
    """Every field but the date."""
    return msgspec.structs.fields(kind)[1:]


@cache
def _decoder(kind: type[Record]) -> msgspec.json.Decoder[Any]:
    lists = {field.name: list[field.type] for field in fields_of(kind)}  # type: ignore[name-defined]
    return msgspec.json.Decoder(TypedDict("Columns", lists, total=False))  # type: ignore[operator]


def decode_columns(kind: type[Record], encoded: bytes | msgspec.Raw) -> Columns:
    columns: Columns = _decoder(kind).decode(encoded)
    return columns


def encode_columns(columns: Columns) -> msgspec.Raw:
    return msgspec.Raw(msgspec.json.encode(columns))


def to_columns(kind: type[Record], records: Sequence[Record]) -> Columns:
    columns = {}
    for field in fields_of(kind):
        values = list(map(attrgetter(field.name), records))
        if field.required or values.count(field.default) < len(values):
            columns[field.name] = values
    return columns


def to_records(kind: type[R], date: dt.date, columns: Columns) -> list[R]:
    filled = (columns.get(field.name, repeat(field.default)) for field in fields_of(kind))
    return list(map(kind, repeat(date), *filled)) if columns else []


def joined(kind: type[Record], parts: Sequence[Columns]) -> Columns:
    """The rows of each part in turn."""
    if len(parts) == 1:
        return parts[0]
    columns: Columns = {}
    for field in fields_of(kind):
        if any(field.name in part for part in parts):
            values = columns[field.name] = []
            for part in parts:
                values += part.get(field.name) or [field.default] * len(part[kind.key[0]])
    return columns


def keys_of(kind: type[Record], columns: Columns) -> Iterator[tuple[Any, ...]]:
    return zip(*(columns[name] for name in kind.key), strict=True)


def pick(columns: Columns, rows: Sequence[int]) -> Columns:
    return {name: [values[row] for row in rows] for name, values in columns.items()}
