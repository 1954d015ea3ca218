"""Opens a copy of a worker's book from its last checkpoint, fetching from Kafka only the pages that are used."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

import msgspec

from closebell.book import Book
from closebell.book.shelf import Overlay
from closebell.errors import StoreDamaged
from closebell.messages.journal import Entry, decode_entry
from closebell.stream.journal.watermark import decode_watermark
from closebell.stream.kafka.changelog_directory import Changelog
from closebell.stream.kafka.range_reader import Reader

T = TypeVar("T")
Since = list[tuple[int, Entry]]


async def from_checkpoint(
    reader: Reader, partition: int, partitions: int, use: Callable[[Book, Since], T], only: str | None = None
) -> T | None:
    """Runs `use` in a thread, on the book and the journal's later entries. None if no checkpoint will do."""
    loop, changelog = asyncio.get_running_loop(), Changelog(reader, partition)
    await changelog.open()

    def fetch(key: str) -> bytes | None:
        try:
            return asyncio.run_coroutine_threadsafe(changelog.get(key.encode()), loop).result()
        except Exception as error:
            # The book would take any other error for its family's.
            raise StoreDamaged(str(error)) from None

    try:
        book = await asyncio.to_thread(
            Book.open, Overlay(fetch), partition, partitions, baskets=False, only=only
        )
        if book.offset < 0 or decode_watermark(book.note).is_outdated:
            return None
        since = [
            (record.offset, decode_entry(record.value or b""))
            async for records in reader.read("journal", partition, book.offset + 1)
            for record in records
        ]
        return await asyncio.to_thread(use, book, since)
    except (StoreDamaged, msgspec.DecodeError):
        return None
