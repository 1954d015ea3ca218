"""`closebell tail`: print an output topic."""

import asyncio
import datetime as dt
import json
from contextlib import aclosing, suppress

import click

from closebell.cli.options_kafka import kafka_options
from closebell.cli.terminal import DATE
from closebell.messages.topics import TOPICS
from closebell.stream.kafka.range_reader import Record
from closebell.stream.outputs import tail as topics
from closebell.stream.settings import Settings

_OUTPUTS = [name for name, topic in TOPICS.items() if topic.role == "output"]


@click.command()
@click.argument("topic", type=click.Choice(_OUTPUTS), default="levels")
@click.option("--index", "indices", multiple=True, metavar="ID", help="Only this index.")
@click.option("--from-date", type=DATE, metavar="DATE", help="Only messages of this date or later.")
@click.option("--from-offset", type=click.IntRange(0), default=0, metavar="N", help="In each partition.")
@click.option("--partition", type=click.IntRange(0), metavar="N", help="Only this partition.")
@click.option("--offsets", is_flag=True, help="Start each line with its partition and offset.")
@click.option("--follow", "-f", is_flag=True, help="Go on printing as messages come.")
@kafka_options
def tail(
    topic: str,
    indices: tuple[str, ...],
    from_date: dt.datetime | None,
    from_offset: int,
    partition: int | None,
    offsets: bool,
    follow: bool,
    settings: Settings,
) -> None:
    """Print an output topic, by default levels, as lines of JSON. Each index's lines are in order."""
    selection = topics.Selection(
        partition=partition,
        from_offset=from_offset,
        from_date=from_date.date() if from_date else None,
        keys=frozenset(index.encode(errors="replace") for index in indices),
    )

    async def show() -> None:
        async with aclosing(topics.tail(settings, topic, selection, follow=follow)) as found:
            async for records in found:
                if records:
                    click.echo("\n".join(_line(record, offsets) for record in records))

    with suppress(KeyboardInterrupt):
        asyncio.run(show())


def _line(record: Record, with_offset: bool) -> str:
    text: str = (record.value or b"").decode(errors="replace")
    if not text.isprintable():
        # Still the same JSON, with nothing in it that a terminal would obey.
        text = "".join(char if char.isprintable() else json.dumps(char)[1:-1] for char in text)
        text = text.replace("\x7f", "\\u007f")
    return f"{record.partition}\t{record.offset}\t{text}" if with_offset else text
