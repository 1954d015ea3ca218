"""Has aiokafka encode and decode with fewer calls. Importing this speeds up every client in the process."""

import struct
from collections.abc import Sequence
from functools import cache
from io import BytesIO
from itertools import groupby
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition, conn
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol import types

_CODES = {types.Int8: "b", types.Int16: "h", types.Int32: "i", types.Int64: "q", types.Boolean: "?"}
_length = struct.Struct(">i").pack


@cache
def _steps(schema: types.Schema) -> list[tuple[int, int, Any]]:
    """Each run of numbers is one `struct.Struct`, with its start and end. Any other field has no end."""
    steps, start = [], 0
    for is_number, run in groupby(schema.fields, _CODES.__contains__):
        fields = list(run)
        if is_number:
            steps.append(
                (start, start + len(fields), struct.Struct(">" + "".join(map(_CODES.__getitem__, fields))))
            )
        else:
            steps += [(place, 0, field) for place, field in enumerate(fields, start)]
        start += len(fields)
    return steps


def _encode(schema: types.Schema, item: Sequence[Any]) -> bytes:
    """aiokafka joins at each level, and so copies a batch of records six times."""
    parts: list[bytes] = []
    _add_parts(parts, schema, item)
    return b"".join(parts)


def _add_parts(parts: list[bytes], schema: types.Schema, item: Sequence[Any]) -> None:
    if len(item) != len(schema.fields):
        raise ValueError(f"{len(item)} values were given for {schema.names}.")
    try:
        for start, end, step in _steps(schema):
            if end:
                parts.append(step.pack(*item[start:end]))
            elif (value := item[start]) is None:
                parts.append(step.encode(None))
            elif step is types.Bytes:
                parts += _length(len(value)), value
            elif type(step) is types.Array and type(step.array_of) is types.Schema:
                parts.append(_length(len(value)))
                for each in value:
                    _add_parts(parts, step.array_of, each)
            else:
                parts.append(step.encode(value))
    except struct.error as error:
        raise ValueError(f"{schema.names} cannot be encoded: {error}") from None


def _decode(schema: types.Schema, data: BytesIO) -> tuple[Any, ...]:
    values: list[Any] = []
    try:
        for _, end, step in _steps(schema):
            if end:
                values += step.unpack(data.read(step.size))
            else:
                values.append(step.decode(data))
    except struct.error as error:
        raise ValueError(f"{schema.names} cannot be decoded: {error}") from None
    return tuple(values)


def _record(records: Any, partition: TopicPartition, record: Any) -> Any:
    key, value = record.key, record.value
    if key is None or value is None or records._key_deserializer or records._value_deserializer:
        return OWN_RECORD(records, partition, record)
    return ConsumerRecord(
        partition[0], partition[1], record.offset, record.timestamp, record.timestamp_type,
        key, value, record.checksum, len(key), len(value), tuple(record.headers),
    )  # fmt: skip


OWN_ENCODE, OWN_DECODE, OWN_RECORD = (
    types.Schema.encode,
    types.Schema.decode,
    PartitionRecords._consumer_record,
)
types.Schema.encode, types.Schema.decode = _encode, _decode
PartitionRecords._consumer_record = _record
PartitionRecords.__iter__ = lambda records: records._records_iterator
# At its own 64 KB, the socket is paused and resumed after every read of a large fetch.
conn.READER_LIMIT = 8 << 20
