"""`closebell define`: make the topics, and publish definitions."""

import asyncio

import click

from closebell.cli.options_kafka import kafka_options
from closebell.cli.terminal import note
from closebell.files.definitions import Definitions
from closebell.messages.topics import DEFAULT_PARTITIONS
from closebell.stream.inputs import instructions
from closebell.stream.settings import Settings

_IDS_SHOWN = 10


@click.command()
@click.argument("definitions", nargs=-1, required=True, metavar="DEFS.toml...")
@click.option(
    "--partitions",
    type=click.IntRange(1, 1000),
    metavar="N",
    help=f"The most workers that can share the books. It is fixed for good.  [{DEFAULT_PARTITIONS}]",
)
@click.option(
    "--replicas",
    type=click.IntRange(1),
    metavar="N",
    help="Copies of each new topic.  [one a broker, up to 3]",
)
@kafka_options
def define(
    definitions: tuple[str, ...], partitions: int | None, replicas: int | None, settings: Settings
) -> None:
    """Create any missing topics, and publish new and changed definitions.

    A new index is calculated from all the history that the journal holds.
    """
    defined = Definitions(definitions)
    new, changed = asyncio.run(instructions.define(settings, defined, partitions, replicas))
    for verb, ids in (("Defined", new), ("Changed", changed)):
        if ids:
            more = f" and {len(ids) - _IDS_SHOWN:,} more" if len(ids) > _IDS_SHOWN else ""
            note(f"{verb} {', '.join(ids[:_IDS_SHOWN])}{more}.")
    for calendar in defined.calendars:
        note(f"The calendar {calendar.name} stands as given.")
    for closure in defined.closures:
        note(f"Declared {closure.calendar} closed on {closure.date}.")
    if defined.indices and not (new or changed):
        note("Every index was already defined just so.")
