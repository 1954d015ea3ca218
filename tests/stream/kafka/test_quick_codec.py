"""It is held to the methods of aiokafka's that it replaces."""

from io import BytesIO

import pytest
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol import types
from hypothesis import given
from hypothesis import strategies as st

from closebell.stream.kafka import quick_codec
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.kafka.range_reader import Reader

VALUES = {
    **{
        kind: st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        for kind, bits in ((types.Int8, 8), (types.Int16, 16), (types.Int32, 32), (types.Int64, 64))
    },
    types.Boolean: st.booleans(),
    types.Bytes: st.none() | st.binary(max_size=5),
    types.String("utf-8"): st.none() | st.text(max_size=5),
    types.Array(types.Int32): st.lists(st.integers(-1, 9), max_size=3),
    types.Array(("partition", types.Int32), ("records", types.Bytes)): st.none()
    | st.lists(st.tuples(st.integers(0, 9), st.none() | st.binary(max_size=5)), max_size=3),
}


@given(st.lists(st.sampled_from(list(VALUES)), min_size=1, max_size=8), st.data())
def test_any_fields_have_the_same_bytes(kinds, data):
    schema = types.Schema(*((str(number), kind) for number, kind in enumerate(kinds)))
    values = tuple(data.draw(VALUES[kind]) for kind in kinds)
    encoded = schema.encode(values)
    assert encoded == quick_codec.OWN_ENCODE(schema, values)
    assert schema.decode(BytesIO(encoded)) == quick_codec.OWN_DECODE(schema, BytesIO(encoded)) == values
    with pytest.raises(ValueError, match=r"buffer|underrun"):
        schema.decode(BytesIO(encoded[:-1]))


async def test_records_are_the_same(cluster, monkeypatch):
    async def read():
        async with Reader(cluster.settings) as reader:
            return [record async for some in reader.read("levels", 0) for record in some]

    await ensure_topics(cluster.settings, 1)
    messages = [(b"key", b"value", ("name", b"header")), (None, b"value"), (b"key", None), (b"", b"")]
    async with Writer(cluster.settings) as writer:
        await writer.send({("levels", 0): messages})
    quick = await read()
    monkeypatch.setattr(PartitionRecords, "_consumer_record", quick_codec.OWN_RECORD)
    assert quick == await read()
    assert [(each.key, each.value) for each in quick] == [each[:2] for each in messages]
