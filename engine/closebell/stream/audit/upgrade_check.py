"""Compares what earlier workers published with this release's own calculation. It only reads from Kafka."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

from closebell.book import Book, Output, Shelf
from closebell.book.upgrade.impact import Impact, impacts
from closebell.book.upgrade.survey import Survey
from closebell.errors import ClosebellError
from closebell.files.store import scratch_store
from closebell.stream.journal.reading import JournalValue, journal_partitions, journal_values, outputs_of
from closebell.stream.journal.watermark import Watermark, read_watermark
from closebell.stream.kafka.admin import kafka_errors, partition_counts
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.settings import Settings

_TRIES = 5


class Surveyed(NamedTuple):
    """`whole` is false if retention has removed some of the levels."""

    book: Book
    survey: Survey
    whole: bool


def survey_partition(
    settings: Settings,
    shelf: Shelf,
    partition: int,
    partitions: int,
    published: Watermark,
    pulse: Callable[[], None] = lambda: None,
) -> Surveyed:
    """Calculate through the last entry that was published, even in part. `pulse` may raise, to give up."""
    book = Book(shelf, partition, partitions, baskets=False)
    unfinished: list[Output] = []
    for offset, value in journal_values(settings, partition, published.offset + bool(published.outputs)):
        for outputs in outputs_of(book, partition, offset, JournalValue(value)):
            pulse()
            if offset == published.offset:
                unfinished += outputs
    survey = Survey(book, unfinished)
    return Surveyed(book, survey, asyncio.run(_read_published(settings, survey, pulse)))


def preview_upgrade(settings: Settings) -> list[Impact] | None:
    """None if every partition already follows this release's rules."""
    partitions = journal_partitions(settings)
    found = [_preview(settings, partition, partitions) for partition in range(partitions)]
    if all(each is None for each in found):
        return None
    return sorted((impact for each in found for impact in each or ()), key=lambda impact: impact.index)


def _preview(settings: Settings, partition: int, partitions: int) -> list[Impact] | None:
    for _ in range(_TRIES):
        published = asyncio.run(_watermark(settings, partition))
        if not published.is_outdated:
            return None
        with scratch_store() as shelf:
            book, survey, whole = survey_partition(settings, shelf, partition, partitions, published)
            # A level that went out meanwhile would look like one that the new rules do not give.
            if asyncio.run(_watermark(settings, partition)) == published:
                return impacts(book, survey, whole=whole)
    raise ClosebellError("The workers kept taking inputs during the check. Run it between deliveries.")


async def _watermark(settings: Settings, partition: int) -> Watermark:
    with kafka_errors(settings):
        async with Reader(settings) as reader:
            return await read_watermark(reader, partition)


async def _read_published(settings: Settings, survey: Survey, pulse: Callable[[], None]) -> bool:
    topics = ["levels", "events", "baskets", *(["rejects"] if survey.owes_rejects else [])]
    counts = await partition_counts(settings, *topics)
    with kafka_errors(settings):
        # Another partition's open transaction must not hide what was committed behind it.
        async with Reader(settings) as reader, Reader(settings, uncommitted=True) as beyond:
            for topic in topics:
                for number, end in (await beyond.ends(topic, range(counts[topic]))).items():
                    async for records in reader.read(topic, number, 0, end):
                        pulse()
                        for record in records:
                            key = (record.key or b"").decode(errors="replace")
                            survey.add_message(topic, key, record.value or b"")
            return not any((await reader.starts("levels", range(counts["levels"]))).values())
