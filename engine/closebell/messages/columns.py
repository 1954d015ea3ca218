"""Records as columns: the form that they take in the journal and the archive."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import chain, repeat
from typing import Any, TypedDict, TypeVar

import msgspec
import orjson
from msgspec.structs import FieldInfo, astuple

from closebell.messages.records import Action, Price, Record
from closebell.messages.records.market import action_identity

# One list for each field but the date. An optional field that no record sets may be absent.
Columns = dict[str, list[Any]]
R = TypeVar("R", bound=Record)

_LARGE_BYTES = 50_000
# A JSON string with no escapes, and its repeats. Shorter runs than this are quicker to decode one by one.
_RUN = re.compile(rb'("[^"\\]*+")(?:,\1)*+(?=[,\]])')
_SHORTEST_RUN = 20
# No string can hold this, since its quotes would be escaped.
_CLOSES = b',"close":['
# With fewer bytes of symbols, sharing them costs more than it saves.
_SHORTEST_ROSTER = 512
_MANY_FIGURES = 50


@cache
def fields_of(kind: type[Record]) -> tuple[FieldInfo, ...]:
    """Every field but the date."""
    return msgspec.structs.fields(kind)[1:]


@cache
def _decoder(kind: type[Record]) -> msgspec.json.Decoder[Any]:
    lists = {field.name: list[field.type] for field in fields_of(kind)}  # type: ignore[name-defined]
    return msgspec.json.Decoder(TypedDict("Columns", lists, total=False))  # type: ignore[operator]


@cache
def _column_decoders(kind: type[Record]) -> dict[str, msgspec.json.Decoder[Any]]:
    return {field.name: msgspec.json.Decoder(list[field.type]) for field in fields_of(kind)}  # type: ignore[name-defined]


def split_roster(encoded: bytes) -> tuple[bytes, bytes]:
    """Prices' columns as two objects: the *roster*, which has the symbols, and the figures.

    Most days have the roster of the day before, so it is stored and decoded once for all of them. It is empty
    if it is too short to be worth that.
    """
    end = encoded.find(_CLOSES) if encoded.startswith(b'{"symbol":[') else 0
    return (encoded[:end] + b"}", b"{" + encoded[end + 1 :]) if end >= _SHORTEST_ROSTER else (b"", encoded)


@lru_cache(maxsize=8)
def _decode_roster(roster: bytes) -> Columns:
    return decode_columns(Price, roster)


def decode_columns(kind: type[Record], encoded: bytes | msgspec.Raw, roster: bytes = b"") -> Columns:
    """Days of one roster get the very same list of symbols."""
    if roster:
        return _decode_roster(roster) | decode_columns(kind, encoded)
    if len(kind.key) > 1 and len(encoded) > _LARGE_BYTES:
        decoders = _column_decoders(kind)
        raws = msgspec.json.decode(encoded, type=dict[str, msgspec.Raw])
        return {
            name: _decode_runs(decoders[name], bytes(raw)) for name, raw in raws.items() if name in decoders
        }
    columns: Columns = _decoder(kind).decode(encoded)
    return columns


def _decode_runs(decoder: msgspec.json.Decoder[list[Any]], column: bytes) -> list[Any]:
    """A chain repeats its underlying and expiry thousands of times. Here each run of them is one object."""
    values: list[Any] = []
    at, runs = 1, 0
    while runs * _SHORTEST_RUN <= len(values) + _SHORTEST_RUN**2 and (run := _RUN.match(column, at)):
        values += decoder.decode(b"[%b]" % run[1]) * ((run.end() - at + 1) // (len(run[1]) + 1))
        at, runs = run.end() + 1, runs + 1
    return values if at == len(column) else decoder.decode(column)


def encode_figures(figures: list[float]) -> msgspec.Raw:
    """orjson writes the same numbers as msgspec, and those of few digits in half the time."""
    return msgspec.Raw(orjson.dumps(figures, default=float))


def encode_columns(columns: Columns) -> msgspec.Raw:
    if len(columns.get("close", ())) >= _MANY_FIGURES:
        return msgspec.Raw(msgspec.json.encode(columns | {"close": encode_figures(columns["close"])}))
    return msgspec.Raw(msgspec.json.encode(columns))


def to_columns(kind: type[Record], records: Sequence[Record]) -> Columns:
    fields, cells = fields_of(kind), list(chain.from_iterable(map(astuple, records)))
    columns = {}
    # Each record's first cell is its date.
    for place, field in enumerate(fields, 1):
        values = cells[place :: len(fields) + 1]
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
    if kind is Action:
        qualifiers = (columns.get(name, repeat(None)) for name in kind.qualifiers)
        return map(action_identity, columns["symbol"], columns["action"], *qualifiers)
    return zip(*(columns[name] for name in kind.key), strict=True)


def key_columns(kind: type[Record], columns: Columns) -> Columns:
    """The columns that a cancellation keeps."""
    return {name: columns[name] for name in (*kind.key, *kind.qualifiers) if name in columns}


def pick(columns: Columns, rows: Sequence[int]) -> Columns:
    return {name: [values[row] for row in rows] for name, values in columns.items()}
