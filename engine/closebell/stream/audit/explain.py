"""Explains a published level from what is on Kafka. It only reads."""

import asyncio
import datetime as dt
from collections.abc import Mapping
from contextlib import aclosing

import msgspec
from msgspec.structs import replace

from closebell.book import Book
from closebell.book.audit import Audit, explain_from_checkpoint
from closebell.book.registry import partition_of
from closebell.errors import InputError, suggest
from closebell.files.store import scratch_store
from closebell.messages.events import Restatement
from closebell.messages.explanation import Explanation
from closebell.stream.audit.checkpointed import Since, from_checkpoint
from closebell.stream.journal.progress import partitions_in_use
from closebell.stream.journal.reading import read_journal
from closebell.stream.journal.watermark import decode_watermark
from closebell.stream.kafka.admin import kafka_errors, topic_facts
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.outputs.routing import key_partition
from closebell.stream.outputs.status import read_pages
from closebell.stream.settings import Settings


async def explain_published(
    settings: Settings, index: str, date: dt.date, revision: int | None = None
) -> Explanation:
    """By default the latest revision, which is worked out from the last checkpoint, in a thread.

    An earlier one takes the whole journal, as does a login that may not read `checkpoints` and `events`.
    """
    topics = await topic_facts(settings, "journal", "status")
    counts = {name: facts.partitions for name, facts in topics.items() if "Read" in facts.allowed}
    with kafka_errors(settings):
        async with Reader(settings) as reader:
            counts["journal"] = await partitions_in_use(reader, topics["journal"].partitions)
            book, partition = await _find(reader, index, counts["journal"])
            if {"checkpoints", "events"} <= counts.keys():
                found = await _from_checkpoint(reader, counts, book, index, date)
                if found and revision in (None, found.revision):
                    return found
    return await asyncio.to_thread(_from_journal, settings, partition, book, index, date, revision)


async def _find(reader: Reader, index: str, partitions: int) -> tuple[str, int]:
    """An index's book, and that book's partition."""
    known: list[str] = []
    # Most books are named after their index.
    for partition in sorted(range(partitions), key=lambda number: number != partition_of(index, partitions)):
        for status in (each for page in await read_pages(reader, partition) for each in page.indices):
            if status.index == index:
                return status.book, partition
            known.append(status.index)
    raise InputError(f"No worker has reported an index {index!r}. {suggest(index, known)}")


async def _from_checkpoint(
    reader: Reader, counts: Mapping[str, int], name: str, index: str, date: dt.date
) -> Explanation | None:
    def explain(book: Book, since: Since) -> tuple[Explanation | None, bytes]:
        return explain_from_checkpoint(book, since, index, date), book.note

    partition = partition_of(name, counts["journal"])
    found, note = await from_checkpoint(reader, partition, counts["journal"], explain, name) or (None, b"")
    if found and found.revision:
        events = decode_watermark(note).routes.get("events", counts["events"])
        cause = await _cause(reader, key_partition(index.encode(), min(events, counts["events"])), found)
        return None if cause is None else replace(found, cause=cause)
    return found


async def _cause(reader: Reader, partition: int, explained: Explanation) -> str | None:
    """A checkpoint keeps only an index's latest cause. Each revision's is in its event."""
    key = explained.index.encode()
    async with aclosing(reader.backwards("events", partition)) as stretches:
        async for records in stretches:
            for record in records:
                if record.key == key and b'"restatement"' in (record.value or b""):
                    try:
                        event = msgspec.json.decode(record.value, type=Restatement)
                    except msgspec.DecodeError:
                        continue
                    if (event.date, event.revision) == (explained.date, explained.revision):
                        return event.cause
    return None


def _from_journal(
    settings: Settings, partition: int, book: str, index: str, date: dt.date, revision: int | None
) -> Explanation:
    with scratch_store() as shelf:
        audit = Audit(shelf, book, index, date, revision)
        for offset, entry in read_journal(settings, partition):
            audit.take(offset, entry)
        return audit.result()
