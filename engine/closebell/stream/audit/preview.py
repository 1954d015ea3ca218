"""Tries entries on copies of the workers' books. It only reads from Kafka."""

import asyncio
from collections import deque
from collections.abc import Iterable, Sequence

from closebell.book import Book
from closebell.book.preview import Preview
from closebell.files.local import control_entry
from closebell.files.store import scratch_store
from closebell.messages.control import Control
from closebell.messages.journal import Entry
from closebell.stream.journal.reading import journal_partitions, read_journal
from closebell.stream.settings import Settings


def preview_entries(settings: Settings, entries: Sequence[Entry]) -> Preview:
    """It blocks, so call it from outside any event loop."""
    found, partitions = Preview(), journal_partitions(settings)
    for partition in range(partitions):
        with scratch_store() as shelf:
            book = Book(shelf, partition, partitions, baskets=False)
            for offset, entry in read_journal(settings, partition):
                deque(book.apply(offset, entry), maxlen=0)
            found.try_on(book, entries)
    found.moves.sort(key=lambda move: move.index)
    return found


async def preview(settings: Settings, controls: Iterable[Control]) -> Preview:
    """What some instructions would do."""
    return await asyncio.to_thread(preview_entries, settings, [control_entry(controls)])
