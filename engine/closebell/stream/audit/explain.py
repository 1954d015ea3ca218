"""Explains a published level from the journal on Kafka."""

import asyncio
import datetime as dt

from closebell.book.audit import Audit
from closebell.book.registry import partition_of
from closebell.errors import InputError, suggest
from closebell.files.store import scratch_store
from closebell.messages.explanation import Explanation
from closebell.stream.journal.reading import journal_partitions, read_journal
from closebell.stream.outputs.status import read_status
from closebell.stream.settings import Settings


async def explain_published(
    settings: Settings, index: str, date: dt.date, revision: int | None = None
) -> Explanation:
    """It runs the index's book again in a thread, and only reads from Kafka. By default, the latest revision."""
    books = {status.index: status.book for status in (await read_status(settings)).indices}
    if index not in books:
        raise InputError(f"No worker has reported an index {index!r}. {suggest(index, books)}")
    return await asyncio.to_thread(_audit, settings, books[index], index, date, revision)


def _audit(settings: Settings, book: str, index: str, date: dt.date, revision: int | None) -> Explanation:
    journal = read_journal(settings, partition_of(book, journal_partitions(settings)))
    with scratch_store() as shelf:
        audit = Audit(shelf, book, index, date, revision)
        for offset, entry in journal:
            audit.take(offset, entry)
        return audit.result()
