"""One partition of the Faust table, lent to a book as its shelf."""

from collections.abc import Callable, Iterable
from contextlib import aclosing
from typing import Any

import msgspec
from rocksdict import WriteBatch

from closebell.errors import StoreDamaged
from closebell.stream.calculator.faust_workarounds import Store
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.kafka.changelog_directory import ROOT, Root, changed_buckets, decode_root
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.settings import Settings


class TableShelf:
    """The book's writes wait in memory until `flush`, since it runs in a thread and RocksDB never rolls back.

    Faust restores the table from its changelog, and keeps standbys. It is not asked to write that
    changelog, since it only logs a send that fails.
    """

    def __init__(self, store: Store, partition: int) -> None:
        self._store = store
        self._partition = partition
        self._unsaved: dict[str, bytes | None] = {}
        self.unsaved_bytes = 0
        # Those that are on their way, while the book goes on.
        self._sealed: dict[str, bytes | None] = {}
        # The offset after the root that this owner last wrote.
        self._listed = 0

    def get(self, key: str) -> bytes | None:
        if key in self._unsaved:
            return self._unsaved[key]
        if key in (sealed := self._sealed):
            return sealed[key]
        try:
            value: bytes | None = self._store.opened(self._partition).get(key.encode())
        except Exception as error:  # rocksdict raises nothing narrower
            raise StoreDamaged(f"RocksDB cannot be read ({error}).") from None
        return value

    def put(self, key: str, value: bytes) -> None:
        self._keep(key, value)

    def delete(self, key: str) -> None:
        self._keep(key, None)

    def seal(self) -> None:
        """Set aside the writes so far for `flush`. Call it while neither that nor the book is running."""
        left = {key: value for key, value in self._sealed.items() if key not in self._unsaved}
        self._sealed, self._unsaved, self.unsaved_bytes = left | self._unsaved, {}, 0

    async def flush(self, writer: Writer, settings: Settings) -> None:
        """The changelog comes first, so no checkpoint here can point to a page that is not there too."""
        if self._sealed:
            changes = [(key.encode(), value) for key, value in self._sealed.items()]
            offsets = await self._send(writer, changes)
            self._sealed = {}
            moves = [
                (key, None if value is None else at)
                for (key, value), at in zip(changes, offsets, strict=True)
            ]
            await self._list(writer, settings, moves, offsets[0])

    async def restore(self, reader: Reader) -> None:
        """Throw away the local copy, and read the whole changelog."""
        self._store.wipe(self._partition)
        await self.catch_up(reader, lambda: True)

    async def catch_up(self, reader: Reader, wanted: Callable[[], bool]) -> None:
        """Read what the local copy lacks of the changelog, for as long as that is `wanted`."""
        stored = self._store.persisted_offset(reader.partition("checkpoints", self._partition))
        start = 0 if stored is None else stored + 1
        async with aclosing(reader.read("checkpoints", self._partition, start)) as read:
            async for records in read:
                if not wanted():
                    return
                self._write([(each.key, each.value) for each in records if each.key], records[-1].offset)

    async def _send(self, writer: Writer, changes: list[tuple[bytes, bytes | None]]) -> list[int]:
        (batches,) = (await writer.send({("checkpoints", self._partition): changes}, small=True)).values()
        offsets = [offset for batch in batches for offset in batch]
        self._write(changes, offsets[-1])
        return offsets

    async def _list(
        self, writer: Writer, settings: Settings, moves: list[tuple[bytes, int | None]], first: int
    ) -> None:
        """Enter values in the directory, after any that an earlier owner or release left out of it."""
        root = decode_root(self.get(ROOT.decode()))
        if root.end > first:
            # The topic has been made again.
            root, self._listed = Root(), 0
        missed: list[tuple[bytes, int | None]] = []
        if (start := self._listed or root.end) < first:
            async with Reader(settings) as reader:
                async for records in reader.read("checkpoints", self._partition, start, first):
                    missed += [
                        (each.key, None if each.value is None else each.offset)
                        for each in records
                        if each.key
                    ]
        buckets = changed_buckets(
            missed + moves, lambda key: self.get(key.decode()) if key in root.buckets else None
        )
        offsets = await self._send(writer, list(buckets.items()))
        root = Root(root.buckets | dict(zip(buckets, offsets, strict=True)), offsets[-1] + 1)
        self._listed = (await self._send(writer, [(ROOT, msgspec.msgpack.encode(root))]))[0] + 1

    def _keep(self, key: str, value: bytes | None) -> None:
        # A key written again moves to the end, which keeps a manifest after its pages.
        self.unsaved_bytes += len(value or b"") - len(self._unsaved.pop(key, None) or b"")
        self._unsaved[key] = value

    def _write(self, changes: Iterable[tuple[bytes, bytes | None]], changelog_offset: int) -> None:
        batch: Any = WriteBatch(raw_mode=True)
        for key, value in changes:
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        batch.put(self._store.offset_key, b"%d" % changelog_offset)
        try:
            self._store.opened(self._partition).write(batch)
        except Exception as error:
            raise StoreDamaged(f"RocksDB cannot be written ({error}).") from None
