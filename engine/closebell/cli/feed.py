"""`closebell feed`: intraday ticks, Redis, HTTP and the page."""

from typing import TYPE_CHECKING

import click

from closebell.cli.memory import tune_memory
from closebell.cli.options_kafka import kafka_and_redis_options
from closebell.cli.terminal import note

if TYPE_CHECKING:
    from closebell.stream.settings import Settings

DEFAULT_PORT = 8080
HOST = click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")


@click.command(context_settings={"show_default": True})
@HOST
@click.option("--port", type=click.IntRange(0, 65535), default=DEFAULT_PORT, help="0 takes any free one.")
@click.option("--interval", default=15, metavar="SECONDS", help="Between ticks. It must divide a minute.")
@click.option(
    "--stale-after", default=120.0, metavar="SECONDS", help="A tick with an older price than this is stale."
)
@click.option(
    "--max-move", default=0.1, metavar="FRACTION", help="A print that jumps further must be confirmed."
)
@click.option(
    "--all-hours", is_flag=True, help="Tick day and night, not only while an index's exchange is open."
)
@click.option(
    "--keep", type=click.IntRange(1), default=1600, metavar="TICKS", help="The length of each Redis stream."
)
@click.option(
    "--allow-origin",
    "origins",
    multiple=True,
    metavar="URL",
    help="A site whose pages may read from this server. Repeatable.  [CLOSEBELL_FEED_ORIGINS, or none]",
)
@kafka_and_redis_options
def feed(
    host: str,
    port: int,
    interval: int,
    stale_after: float,
    max_move: float,
    all_hours: bool,
    keep: int,
    origins: tuple[str, ...],
    settings: "Settings",
) -> None:
    """Run the tick server: publish intraday ticks to Kafka and Redis, and serve HTTP and the page.

    Start a second one as a standby: each tick still appears once. With CLOSEBELL_FEED_TOKEN set,
    requests for data must send it as a bearer token. CLOSEBELL_FEED_OPERATORS, as NAME=TOKEN with commas
    between, names those who may act from the page's desk.
    """
    from closebell.feed.service import Feed
    from closebell.feed.tasks import run_until_stopped
    from closebell.feed.ticking.schedule import TickRules
    from closebell.feed.web.access import Access
    from closebell.feed.web.server import address_of, listen
    from closebell.stream.telemetry.logs import start_logging

    start_logging(settings, "warning", as_json=False)
    tune_memory()
    rules = TickRules(interval=interval, stale_after=stale_after, max_move=max_move, all_hours=all_hours)
    access, service = Access.from_environment(origins), Feed(settings, rules, note, kept=keep)
    with listen(host, port) as listener:
        address = address_of(listener)
        run_until_stopped(service.run(listener, access, lambda: click.echo(f"Serving on {address}")))
