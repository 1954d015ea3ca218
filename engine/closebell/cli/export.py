"""`closebell export`: the end-of-day files that licensees get."""

import datetime as dt
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from closebell.book import Book
from closebell.book.audit import register
from closebell.book.registry import Registry, partition_of
from closebell.cli.options_source import source_options
from closebell.cli.terminal import DATE, note
from closebell.errors import InputError
from closebell.files.definitions import Definitions
from closebell.files.delivery import Delivery
from closebell.files.export import Export, latest_close
from closebell.files.local import LocalEngine, utc_today
from closebell.files.reader import ReadOptions, read_tables
from closebell.files.store import scratch_store

if TYPE_CHECKING:
    from closebell.stream.settings import Settings


@click.command()
@click.argument("indices", nargs=-1, metavar="[INDEX]...")
@click.option("--on", type=DATE, metavar="DATE", help="The close to export. By default, the latest.")
@click.option(
    "--out",
    type=Path,
    default="out/export",
    show_default=True,
    metavar="DIR",
    help="Gets a folder for the date.",
)
@click.option(
    "--ahead",
    type=click.IntRange(1, 250),
    default=10,
    show_default=True,
    metavar="DAYS",
    help="Trading days of coming actions.",
)
@source_options
def export(
    indices: tuple[str, ...],
    on: dt.datetime | None,
    out: Path,
    ahead: int,
    state: Path | None,
    defs: tuple[str, ...],
    data: tuple[str, ...],
    read_options: ReadOptions,
    settings: "Settings",
) -> None:
    """Write one close's levels, closing and next-open constituents, pro forma and coming actions.

    It covers every index unless some are named. It reads the journal on Kafka, unless it is given
    --state, or --defs and --data.
    """
    with ExitStack() as stack:
        if state:
            books = [stack.enter_context(LocalEngine(state, create=False)).book]
        elif defs:
            definitions, engine = Definitions(defs), stack.enter_context(LocalEngine(None))
            delivery = Delivery(read_tables(data, read_options, note), today=utc_today())
            deque(engine.run(definitions, delivery), maxlen=0)
            for fault in engine.faults(definitions, delivery):
                note(fault)
            books = [engine.book]
        else:
            books = _replayed(settings, indices, stack)
        wanted = _chosen(books[0].registry, indices)
        if (latest := latest_close(books, wanted)) is None:
            raise InputError(f"There is no level of {_named(wanted)} yet, so there is nothing to export.")
        files = Export(on.date() if on else latest, ahead)
        for book in books:
            files.add(book, wanted)
    if absent := wanted - set(files.indices):
        lack = f"There is no level of {_named(absent)} on {files.date}."
        if indices or not files.indices:
            raise InputError(f"{lack} Give --on a day that has one. The latest close is {latest}.")
        note(lack)
    note(f"Exported {_named(set(files.indices))} at the close of {files.date} to {files.write(out)}.")


def _chosen(registry: Registry, indices: tuple[str, ...]) -> set[str]:
    for index in indices:
        registry.listing(index)
    if not registry.listings:
        raise InputError("No index has been defined, so there is nothing to export.")
    return set(indices or registry.listings)


def _replayed(settings: "Settings", indices: tuple[str, ...], stack: ExitStack) -> list[Book]:
    """The books of the journal partitions that hold the indices, calculated again on scratch stores."""
    from closebell.stream.journal.reading import journal_partitions, read_journal

    partitions, registry = journal_partitions(settings), Registry()
    for _, entry in read_journal(settings, 0):
        register(registry, entry)
    names = sorted({registry.listing(index).book for index in _chosen(registry, indices)})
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


def _named(indices: set[str]) -> str:
    return ", ".join(sorted(indices)) if len(indices) <= 5 else f"{len(indices):,} indices"
