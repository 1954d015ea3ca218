"""`closebell publish`: files to the market topics."""

import asyncio
import datetime as dt
from collections.abc import Iterable
from functools import partial

import click

from closebell.cli.options_data import data_options
from closebell.cli.options_kafka import kafka_options
from closebell.cli.preview import DRY_RUN, print_preview
from closebell.cli.terminal import DATE, Meter, note
from closebell.errors import InputError, suggest
from closebell.files.delivery import Delivery
from closebell.files.local import entries_from, utc_today
from closebell.files.reader import ReadOptions, read_tables, read_trades
from closebell.messages.intake import DAYS_AHEAD, MAX_FEED_BYTES
from closebell.messages.markers import DEFAULT_FEED, SetAside
from closebell.messages.topics import MARKET_TOPICS
from closebell.quant.calendars import FIRST_DAY
from closebell.stream.inputs.shipment import Shipment
from closebell.stream.kafka.admin import ensure_topics
from closebell.stream.settings import Settings

_TOPICS = (*MARKET_TOPICS, "trades")
_SET_ASIDE_SHOWN = 5


@click.command()
@data_options
@click.option("--from", "start", type=DATE, metavar="DATE", help="The first day to send.")
@click.option("--to", "end", type=DATE, metavar="DATE", help="The last day to send.")
@click.option(
    "--topics", multiple=True, metavar="NAME,...", help="Send and mark only these, for a feed sent in parts."
)
@click.option("--feed", "feeds", multiple=True, metavar="NAME", help=f"Send as this feed.  [{DEFAULT_FEED}]")
@DRY_RUN
@kafka_options
def publish(
    data: tuple[str, ...],
    read_options: ReadOptions,
    start: dt.datetime | None,
    end: dt.datetime | None,
    topics: tuple[str, ...],
    feeds: tuple[str, ...],
    dry_run: bool,
    settings: Settings,
) -> None:
    """Send data files to Kafka, and mark every topic complete through their last close.

    Sending a record again does nothing. Sending a changed one corrects it.
    """
    first, last = start.date() if start else None, end.date() if end else None
    chosen = [name.strip() for given in topics for name in given.split(",")] or list(_TOPICS)
    _check(data, first, last, chosen, feeds)
    asyncio.run(settings.check_kafka())
    today, senders = utc_today(), list(dict.fromkeys(feeds)) or [DEFAULT_FEED]
    latest = today + dt.timedelta(days=DAYS_AHEAD)
    delivered = partial(Delivery, today=today, start=first, end=last, topics=chosen, latest=latest)
    if dry_run:
        from closebell.stream.audit.preview import preview_entries

        delivery = delivered(read_tables(data, read_options, note))
        entries = list(entries_from(delivery, dict.fromkeys(delivery.topics, senders)))
        print_preview(asyncio.run(preview_entries(settings, entries)))
        return
    with Shipment() as shipment:

        def on_set_aside(row: SetAside) -> None:
            if shipment.set_aside <= _SET_ASIDE_SHOWN:
                note(f"Set aside: {row.source}, line {row.at}: {row.reason}")

        with Meter() as meter:
            delivery = delivered(meter.reading(read_tables(data, read_options, note)))
            if delivery.topics:
                shipment.add_delivery(delivery, on_set_aside)
            if "trades" in chosen:
                shipment.add_trades(read_trades(data, read_options, note), first, last)
            delivery.through = min(delivery.through, latest)

            def sent(done: float) -> None:
                if meter.is_due():
                    meter.show("Sending", done)

            counts = asyncio.run(ensure_topics(settings))
            asyncio.run(shipment.send(settings, counts, senders, sent))
    if shipment.set_aside > _SET_ASIDE_SHOWN:
        note(f"{shipment.set_aside - _SET_ASIDE_SHOWN:,} more were set aside. See `closebell tail rejects`.")
    parts = [f"{count:,} to {topic}" for topic, count in shipment.counts.items() if count]
    note(f"Sent records: {', '.join(parts)}." if parts else "There were no records to send.")
    if shipment.marked and delivery.through >= FIRST_DAY:
        note(f"Marked complete through {delivery.through}: {', '.join(shipment.marked)}.")


def _check(
    data: tuple[str, ...],
    first: dt.date | None,
    last: dt.date | None,
    topics: list[str],
    feeds: Iterable[str],
) -> None:
    if not data:
        raise InputError("There is no data. Give --data with a folder, a file, or SYMBOL=FILE.")
    if first and last and first > last:
        raise InputError(f"--from is {first}, which is after --to {last}. Swap them.")
    for topic in topics:
        if topic not in _TOPICS:
            raise InputError(f"--topics names {topic!r}. {suggest(topic, _TOPICS)}")
    for feed in feeds:
        if not (feed.isprintable() and 0 < len(feed.encode()) <= MAX_FEED_BYTES):
            raise InputError(f"--feed is {feed!r}. Give 1 to {MAX_FEED_BYTES} bytes of printable text.")
