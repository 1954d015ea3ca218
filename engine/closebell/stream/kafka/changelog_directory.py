"""Where in the changelog each stored value lies, so that a reader with no state folder can fetch just a few.

It is kept in the table itself: 256 buckets of keys and offsets, and a root, written last, with each bucket's.
"""

import zlib
from collections.abc import Callable, Iterable
from contextlib import aclosing

import msgspec
from msgspec import Struct

from closebell.stream.kafka.range_reader import Reader, Record

DIRECTORY_FORMAT = 1
ROOT = b"directory"
# Pages that were being written when the last owner died may lie after the root.
_MOST_AFTER_ROOT = 4096

_decode_bucket = msgspec.msgpack.Decoder(dict[bytes, int]).decode


class Root(Struct):
    """`buckets` has the offset of each. They list every value below the offset `end`."""

    buckets: dict[bytes, int] = {}
    end: int = 0
    format: int = DIRECTORY_FORMAT


def decode_root(value: bytes | None) -> Root:
    """An unreadable one counts as empty: nothing but speed rests on the directory."""
    try:
        root = msgspec.msgpack.decode(value or b"", type=Root)
    except msgspec.DecodeError:
        return Root()
    return root if root.format == DIRECTORY_FORMAT else Root()


def _bucket_of(key: bytes) -> bytes:
    return b"%s/%d" % (ROOT, zlib.crc32(key) % 256)


def changed_buckets(
    moves: Iterable[tuple[bytes, int | None]], stored: Callable[[bytes], bytes | None]
) -> dict[bytes, bytes]:
    """`moves` gives each key's new offset, or None if it has been deleted."""
    buckets: dict[bytes, dict[bytes, int]] = {}
    for key, offset in moves:
        if key.startswith(ROOT):
            continue
        if (name := _bucket_of(key)) not in buckets:
            buckets[name] = _decode_bucket(value) if (value := stored(name)) else {}
        if offset is None:
            buckets[name].pop(key, None)
        else:
            buckets[name][key] = offset
    return {name: msgspec.msgpack.encode(bucket) for name, bucket in buckets.items()}


class Changelog:
    """One partition, as of its last root when `open` is called."""

    def __init__(self, reader: Reader, partition: int) -> None:
        self._reader, self._partition = reader, partition
        self._root = Root()
        self._buckets: dict[bytes, dict[bytes, int]] = {}
        self._fetched: dict[tuple[bytes, int], bytes | None] = {}

    async def open(self) -> None:
        passed = 0
        async with aclosing(self._reader.backwards("checkpoints", self._partition, longest=64)) as stretches:
            async for records in stretches:
                self._keep(records)
                if roots := [record for record in records if record.key == ROOT]:
                    self._root = decode_root(roots[-1].value)
                if roots or (passed := passed + len(records)) > _MOST_AFTER_ROOT:
                    return

    async def get(self, key: bytes) -> bytes | None:
        if (name := _bucket_of(key)) not in self._buckets:
            value = await self._value(name, self._root.buckets.get(name))
            self._buckets[name] = _decode_bucket(value) if value else {}
        return await self._value(key, self._buckets[name].get(key))

    async def _value(self, key: bytes, offset: int | None) -> bytes | None:
        if offset is None:
            return None
        if (key, offset) not in self._fetched:
            self._keep(await self._reader.batch_at("checkpoints", self._partition, offset))
        return self._fetched.get((key, offset))

    def _keep(self, records: list[Record]) -> None:
        self._fetched |= {(record.key, record.offset): record.value for record in records}
