"""Reads the journal from Kafka, for replays and explanations."""

import asyncio
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import aclosing

import msgspec

from closebell.book import Book, Output
from closebell.errors import ClosebellError
from closebell.messages.faults import shorten
from closebell.messages.journal import Batch, Entry, Marked, Opened, decode_entry
from closebell.messages.outputs import Reject
from closebell.stream.journal.progress import partitions_in_use
from closebell.stream.journal.watermark import Watermark, read_watermark
from closebell.stream.kafka.admin import kafka_errors, partition_counts
from closebell.stream.kafka.range_reader import Reader, Record, blocking
from closebell.stream.settings import Settings

_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


class JournalLost(ClosebellError):
    def __init__(self, partition: int, wanted: int, found: int) -> None:
        super().__init__(
            f"Partition {partition} of the journal has lost offsets {wanted} to {found - 1}, which are needed. "
            "Restore the topic, or publish the history under a new prefix."
        )


class JournalReplaced(ClosebellError):
    def __init__(self, settings: Settings) -> None:
        super().__init__(
            f"{settings.topic('journal')} no longer holds what the published levels were calculated from: it was "
            "deleted, emptied or cut short. To go on would repeat or change levels. Have the topic restored, "
            "or publish the history under a new --prefix."
        )


class JournalValue:
    """A message of the journal, which several partitions may have in common. They then decode its records once."""

    __slots__ = ("_entry", "data")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self._entry: Entry | None = None

    def decoded(self) -> Entry:
        if self._entry:
            return self._entry
        entry = decode_entry(self.data)
        # A book keeps the instructions that it takes, and may change them.
        if all(type(item) in (Batch, Marked, Opened) for item in entry.items):
            self._entry = entry
        return entry


def journal_partitions(settings: Settings) -> int:
    """The number over which books are spread. See `closebell.book.registry.partition_of`."""

    async def find() -> int:
        count = (await partition_counts(settings, "journal"))["journal"]
        with kafka_errors(settings):
            async with Reader(settings) as reader:
                return await partitions_in_use(reader, count)

    return asyncio.run(find())


def read_journal(settings: Settings, partition: int) -> Iterator[tuple[int, Entry]]:
    """Each offset and entry, from the first to the present end. A message that is no entry counts as empty.

    The record of an upgrade also comes just before the entry that it precedes, under that entry's offset.
    It blocks, so call it from outside any event loop.
    """
    for offset, value in journal_values(settings, partition):
        yield offset, _decode(partition, offset, JournalValue(value))[0]


def journal_values(settings: Settings, partition: int, end: int | None = None) -> Iterator[tuple[int, bytes]]:
    upgrades: dict[int, list[bytes]] = {}

    async def batches() -> AsyncGenerator[list[Record], None]:
        await partition_counts(settings, "journal", "watermarks")
        with kafka_errors(settings):
            async with Reader(settings) as reader:
                present = await reader.end("journal", partition)
                upgrades.update(
                    await read_upgrades(reader, partition, await read_watermark(reader, partition))
                )
                until = present if end is None else min(end, present)
                async with aclosing(reader.read("journal", partition, 0, until)) as read:
                    async for records in read:
                        yield records

    records = (record for records in blocking(batches()) for record in records)
    for wanted, record in enumerate(records):
        if record.offset != wanted:
            raise JournalLost(partition, wanted, record.offset)
        for value in (*upgrades.get(wanted, ()), record.value or b""):
            yield wanted, value


async def read_upgrades(
    reader: Reader, partition: int, watermark: Watermark, start: int = 0
) -> dict[int, list[bytes]]:
    """The records of the upgrades from offset `start` on, by the offset that each comes before."""
    found: dict[int, list[bytes]] = {}
    for upgrade in watermark.upgrades:
        for place in upgrade.places if upgrade.offset >= start else ():
            read = [
                each async for some in reader.read("journal", partition, place, place + 1) for each in some
            ]
            if not read:
                raise JournalLost(partition, place, place + 1)
            found.setdefault(upgrade.offset, []).append(read[0].value or b"")
    return found


def outputs_of(
    book: Book, partition: int, offset: int, value: JournalValue
) -> Generator[list[Output], None, Entry]:
    """Give a book one message of its journal partition. Returns its entry."""
    entry, reject = _decode(partition, offset, value)
    if reject:
        yield [reject]
    yield from book.apply(offset, entry)
    return entry


def _decode(partition: int, offset: int, value: JournalValue) -> tuple[Entry, Reject | None]:
    try:
        return value.decoded(), None
    except _UNREADABLE:
        reason = "This is no journal entry. Only the sequencer may write to the journal."
        text = shorten(value.data.decode(errors="replace"), 500)
        return Entry("", 0, 0, []), Reject(f"journal/{partition}", offset, text, reason)
