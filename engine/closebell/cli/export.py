"""`closebell export`: the end-of-day files that licensees get."""

import datetime as dt
from functools import partial
from pathlib import Path
from typing import Any

import click

from closebell.book.registry import Registry
from closebell.cli.books import open_books
from closebell.cli.options_source import source_options
from closebell.cli.terminal import DATE, note
from closebell.errors import InputError
from closebell.files.export import Export, latest_close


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
def export(indices: tuple[str, ...], on: dt.datetime | None, out: Path, ahead: int, **source: Any) -> None:
    """Write one close's levels, closing and next-open constituents, pro forma and coming actions.

    It covers every index unless some are named. It reads the journal on Kafka, unless it is given
    --state, or --defs and --data.
    """
    with open_books(partial(_chosen, indices=indices), **source) as books:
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


def _named(indices: set[str]) -> str:
    return ", ".join(sorted(indices)) if len(indices) <= 5 else f"{len(indices):,} indices"
