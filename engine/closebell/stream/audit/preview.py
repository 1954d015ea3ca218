"""Tries entries on copies of the workers' books. It only reads from Kafka."""

import asyncio
from collections import deque
from collections.abc import Iterable, Sequence

from closebell.book import Book
from closebell.book.preview import Preview, try_entries
from closebell.files.local import control_entry
from closebell.files.store import scratch_store
from closebell.messages.control import Control
from closebell.messages.journal import Entry
from closebell.stream.audit.checkpointed import from_checkpoint
from closebell.stream.journal.progress import partitions_in_use
from closebell.stream.journal.reading import read_journal
from closebell.stream.kafka.admin import kafka_errors, topic_facts
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.settings import Settings


async def preview(settings: Settings, controls: Iterable[Control]) -> Preview:
    """What some instructions would do."""
    return await preview_entries(settings, [control_entry(controls)])


async def preview_entries(settings: Settings, entries: Sequence[Entry]) -> Preview:
    """From the last checkpoints, or else from the whole journal."""

    def tried(book: Book, since: Iterable[tuple[int, Entry]]) -> Preview:
        for offset, entry in since:
            deque(book.apply(offset, entry), maxlen=0)
        return try_entries(book, entries)

    def replayed(partition: int) -> Preview:
        with scratch_store() as shelf:
            return tried(Book(shelf, partition, partitions, baskets=False), read_journal(settings, partition))

    topics, found = await topic_facts(settings, "journal"), Preview()
    may_fetch = "checkpoints" in topics and "Read" in topics["checkpoints"].allowed
    with kafka_errors(settings):
        async with Reader(settings) as reader:
            partitions = await partitions_in_use(reader, topics["journal"].partitions)
            for partition in range(partitions):
                part = await from_checkpoint(reader, partition, partitions, tried) if may_fetch else None
                if part is None:
                    part = await asyncio.to_thread(replayed, partition)
                found.add(part)
    return found
