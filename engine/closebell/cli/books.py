"""The books of a command that reads from Kafka, from a state folder, or from definitions and data."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from closebell.book import Book
from closebell.book.audit import register
from closebell.book.registry import Registry, partition_of
from closebell.cli.terminal import note
from closebell.files.definitions import Definitions
from closebell.files.delivery import Delivery
from closebell.files.local import LocalEngine, utc_today
from closebell.files.reader import ReadOptions, read_tables
from closebell.files.store import scratch_store

if TYPE_CHECKING:
    from closebell.stream.settings import Settings

# Picks the indices that a command is about.
Wanted = Callable[[Registry], Collection[str]]


@contextmanager
def open_books(
    wanted: Wanted,
    state: Path | None,
    defs: tuple[str, ...],
    data: tuple[str, ...],
    read_options: ReadOptions,
    settings: "Settings",
) -> Iterator[list[Book]]:
    """It takes what `source_options` gives. Each book's registry knows every index."""
    with ExitStack() as stack:
        if state:
            yield [stack.enter_context(LocalEngine(state, create=False)).book]
        elif defs:
            definitions, engine = Definitions(defs), stack.enter_context(LocalEngine(None))
            delivery = Delivery(read_tables(data, read_options, note), today=utc_today())
            deque(engine.run(definitions, delivery), maxlen=0)
            for fault in engine.faults(definitions, delivery):
                note(fault)
            yield [engine.book]
        else:
            yield _replayed(settings, wanted, stack)


def _replayed(settings: "Settings", wanted: Wanted, stack: ExitStack) -> list[Book]:
    """The books of the journal partitions that hold the indices, calculated again on scratch stores."""
    from closebell.stream.journal.reading import journal_partitions, read_journal

    partitions, registry = journal_partitions(settings), Registry()
    for _, entry in read_journal(settings, 0):
        register(registry, entry)
    names = sorted({registry.listing(index).book for index in wanted(registry)})
    books = []
    for partition in sorted({partition_of(name, partitions) for name in names}):
        here = [name for name in names if partition_of(name, partitions) == partition]
        only = here[0] if len(here) == 1 else None
        books.append(
            Book(stack.enter_context(scratch_store()), partition, partitions, baskets=False, only=only)
        )
        for offset, entry in read_journal(settings, partition):
            deque(books[-1].apply(offset, entry), maxlen=0)
    return books
