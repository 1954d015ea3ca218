"""One partition of the Faust table, lent to a book as its shelf."""

from collections.abc import Iterable
from typing import Any

from rocksdict import WriteBatch

from closebell.errors import StoreDamaged
from closebell.stream.calculator.faust_workarounds import Store
from closebell.stream.kafka.batch_writer import Message, Writer
from closebell.stream.kafka.range_reader import Reader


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

    def get(self, key: str) -> bytes | None:
        if key in self._unsaved:
            return self._unsaved[key]
        try:
            value: bytes | None = self._store.opened(self._partition).get(key.encode())
        except Exception as error:  # rocksdict raises nothing narrower
            raise StoreDamaged(f"RocksDB cannot be read ({error}).") from None
        return value

    def put(self, key: str, value: bytes) -> None:
        self._keep(key, value)

    def delete(self, key: str) -> None:
        self._keep(key, None)

    async def flush(self, writer: Writer) -> None:
        """The changelog comes first, so no checkpoint here can point to a page that is not there too."""
        if self._unsaved:
            place = ("checkpoints", self._partition)
            changes = [(key.encode(), value) for key, value in self._unsaved.items()]
            offsets = await writer.send({place: changes})
            self._write(changes, offsets[place])
            self._unsaved, self.unsaved_bytes = {}, 0

    async def restore(self, reader: Reader) -> None:
        """Throw away the local copy, and read the whole changelog."""
        self._store.wipe(self._partition)
        async for records in reader.read("checkpoints", self._partition):
            self._write([(record.key, record.value) for record in records if record.key], records[-1].offset)

    def _keep(self, key: str, value: bytes | None) -> None:
        # A key written again moves to the end, which keeps a manifest after its pages.
        self.unsaved_bytes += len(value or b"") - len(self._unsaved.pop(key, None) or b"")
        self._unsaved[key] = value

    def _write(self, changes: Iterable[Message], changelog_offset: int) -> None:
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
