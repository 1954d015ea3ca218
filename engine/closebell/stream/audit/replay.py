"""Calculates again from the journal, in a scratch store. It joins no group and writes nothing under its prefix."""

import asyncio
import datetime as dt
import heapq
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Self

from closebell.book import Book, Output
from closebell.errors import InputError
from closebell.files.results import Results
from closebell.files.store import scratch_store
from closebell.messages.outputs import Level, Reject
from closebell.stream.inputs.instructions import PATIENCE_SECONDS
from closebell.stream.journal.reading import JournalValue, journal_partitions, journal_values, outputs_of
from closebell.stream.kafka.admin import ensure_topics, kafka_errors
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.outputs.routing import Outbox
from closebell.stream.outputs.tail import chosen_partitions
from closebell.stream.settings import Settings

_LEVELS_AT_A_TIME = 20_000
_BYTES_PER_SEND = 4 << 20


@dataclass(frozen=True, kw_only=True)
class Span:
    """What came of some journal offsets, for some dates. Each range includes both of its ends."""

    partition: int | None = None
    from_offset: int = 0
    to_offset: int | None = None
    start: dt.date = dt.date.min
    end: dt.date = dt.date.max

    def has(self, date: dt.date | None) -> bool:
        """A reject has no date, so any range of dates leaves it out."""
        if date is None:
            return (self.start, self.end) == (dt.date.min, dt.date.max)
        return self.start <= date <= self.end


class Replay:
    """A level rests on all that came before it, so the work starts at offset 0 whatever the span."""

    def __init__(self, settings: Settings, span: Span, progress: Callable[[int, int], None]) -> None:
        self.settings, self.span = settings, span
        self._progress = progress
        self._count = journal_partitions(settings)
        self.partitions = chosen_partitions(span.partition, self._count)
        self.books: list[Book] = []
        self._stores = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stores.close()

    def everything(self, *, baskets: bool = True) -> Iterator[tuple[int, int, list[Output]]]:
        """Outputs up to the span's last offset, with their partition and offset."""
        end = None if self.span.to_offset is None else self.span.to_offset + 1
        for partition in self.partitions:
            book = Book(self._stores.enter_context(scratch_store()), partition, self._count, baskets=baskets)
            self.books.append(book)
            for offset, value in journal_values(self.settings, partition, end):
                self._progress(partition, offset)
                for outputs in outputs_of(book, partition, offset, JournalValue(value)):
                    self._progress(partition, offset)
                    yield partition, offset, outputs

    def in_span(self, *, baskets: bool) -> Iterator[list[Output]]:
        has = self.span.has
        for _, offset, outputs in self.everything(baskets=baskets):
            if offset >= self.span.from_offset:
                yield [each for each in outputs if has(None if isinstance(each, Reject) else each.date)]

    def to_files(self, folder: Path) -> int:
        """Write what `closebell run` would. Gives the number of levels."""
        span, count = self.span, 0
        touched: set[tuple[str, dt.date]] = set()
        with Results(folder) as results:
            for outputs in self.in_span(baskets=False):
                results.add(outputs)
                if span.from_offset:
                    touched.update((each.index, each.date) for each in outputs if isinstance(each, Level))
            results.doubts.settle(*self.books)
            merged = heapq.merge(
                *(book.levels() for book in self.books), key=lambda each: (each.date, each.index)
            )
            wanted = (
                level
                for level in merged
                if span.has(level.date) and (not span.from_offset or (level.index, level.date) in touched)
            )
            while levels := list(islice(wanted, _LEVELS_AT_A_TIME)):
                results.add_levels(levels)
                count += len(levels)
        return count

    def to_prefix(self, prefix: str) -> int:
        """Publish under a prefix that is not in use. Gives the number of levels."""
        target, count = replace(self.settings, prefix=prefix), 0
        with asyncio.Runner() as runner, kafka_errors(target):
            outbox = Outbox(runner.run(_unused_topics(target, self._count)))

            async def send() -> None:
                async with Writer(target, patience=PATIENCE_SECONDS) as writer:
                    await writer.send(outbox.take())

            for outputs in self.in_span(baskets=True):
                outbox.add(outputs)
                count += sum(isinstance(each, Level) for each in outputs)
                if outbox.size >= _BYTES_PER_SEND:
                    runner.run(send())
            runner.run(send())
        return count


async def _unused_topics(target: Settings, partitions: int) -> dict[str, int]:
    counts = await ensure_topics(target, default_partitions=partitions)
    async with Reader(target) as reader:
        for topic in ("control", "journal", "levels", "events"):
            if any((await reader.ends(topic, range(counts[topic]))).values()):
                raise InputError(
                    f"--to-prefix is {target.prefix!r}, but {target.topic(topic)} already holds messages. "
                    "Give a prefix that is not in use."
                )
    return counts
