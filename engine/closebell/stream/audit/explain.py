"""Explains a published level from what is on Kafka. It only reads."""

import asyncio
import datetime as dt
from collections.abc import Callable, Mapping
from contextlib import aclosing

import msgspec
from msgspec.structs import replace

from closebell.book import Book
from closebell.book.audit import Audit, explain_from_checkpoint
from closebell.book.registry import partition_of
from closebell.errors import InputError, StoreDamaged, suggest
from closebell.files.store import scratch_store
from closebell.messages.events import Restatement
from closebell.messages.explanation import Explanation
from closebell.messages.journal import Entry, decode_entry
from closebell.stream.journal.progress import partitions_in_use
from closebell.stream.journal.reading import read_journal
from closebell.stream.journal.watermark import decode_watermark
from closebell.stream.kafka.admin import kafka_errors, topic_facts
from closebell.stream.kafka.changelog_directory import Changelog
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


class _FetchingShelf:
    """Fetches each value when the book asks for it. What the book writes stays here."""

    def __init__(self, fetch: Callable[[bytes], bytes | None]) -> None:
        self._fetch = fetch
        self._written: dict[str, bytes | None] = {}

    def get(self, key: str) -> bytes | None:
        return self._written[key] if key in self._written else self._fetch(key.encode())

    def put(self, key: str, value: bytes) -> None:
        self._written[key] = value

    def delete(self, key: str) -> None:
        self._written[key] = None


async def _from_checkpoint(
    reader: Reader, counts: Mapping[str, int], name: str, index: str, date: dt.date
) -> Explanation | None:
    loop, partition = asyncio.get_running_loop(), partition_of(name, counts["journal"])
    changelog = Changelog(reader, partition)
    await changelog.open()

    def fetch(key: bytes) -> bytes | None:
        try:
            return asyncio.run_coroutine_threadsafe(changelog.get(key), loop).result()
        except Exception as error:
            # The book would take any other error for its family's.
            raise StoreDamaged(str(error)) from None

    try:
        shelf = _FetchingShelf(fetch)
        book = await asyncio.to_thread(
            Book.open, shelf, partition, counts["journal"], baskets=False, only=name
        )
        if book.offset < 0:
            return None
        since: list[tuple[int, Entry]] = [
            (record.offset, decode_entry(record.value or b""))
            async for records in reader.read("journal", partition, book.offset + 1)
            for record in records
        ]
        found = await asyncio.to_thread(explain_from_checkpoint, book, since, index, date)
    except (StoreDamaged, msgspec.DecodeError):
        return None
    if found and found.revision:
        events = decode_watermark(book.note).routes.get("events", counts["events"])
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
