"""`closebell demo`: every shipped index on a seeded, simulated market, and the live page."""

import dataclasses
import socket
from functools import partial
from pathlib import Path

import click

from closebell.cli.feed import DEFAULT_PORT, HOST
from closebell.cli.run import calculate
from closebell.cli.terminal import note
from closebell.errors import InputError
from closebell.files.definitions import Definitions
from closebell.files.local import LocalEngine
from closebell.files.reader import ReadOptions, read_tables
from closebell.simulated import Market, shipped_definitions, write_market
from closebell.simulated.market import SEED


@click.command()
@click.option(
    "--out", type=Path, default="out/demo", show_default=True, metavar="DIR", help="Where the files go."
)
@click.option(
    "--seed", type=click.IntRange(0), default=SEED, show_default=True, help="Another seed, another market."
)
@click.option("--no-serve", is_flag=True, help="Write the files and exit, without serving the page.")
@HOST
@click.option("--port", type=click.IntRange(0, 65535), help=f"By default {DEFAULT_PORT}, or else a free one.")
@click.option(
    "--speed",
    type=click.IntRange(1, 100_000),
    default=15,
    show_default=True,
    help="Simulated seconds to each real one.",
)
def demo(out: Path, seed: int, no_serve: bool, host: str, port: int | None, speed: int) -> None:
    """Run every shipped index on a simulated market, then serve the live page. It needs no broker."""
    if no_serve:
        tables = read_tables(_simulate(out, Market(seed)), ReadOptions(), note)
        with LocalEngine(None) as engine:
            calculate(engine, Definitions(shipped_definitions()), tables, out)
        return

    from closebell.feed.rehearsal import Rehearsal
    from closebell.feed.tasks import run_until_stopped
    from closebell.feed.web.access import Access
    from closebell.feed.web.explainer import from_files
    from closebell.feed.web.server import address_of

    # There is no worker here to instruct.
    access = dataclasses.replace(Access.from_environment(), operators={})
    market, definitions = Market(seed), shipped_definitions()
    with _listen(host, port) as listener:
        folders, rehearsal = _simulate(out, market), Rehearsal(market)
        tables = read_tables(folders, ReadOptions(), note)
        with LocalEngine(None, baskets=True) as engine:
            calculate(engine, Definitions(definitions), tables, out, listen=rehearsal.listen)
            rehearsal.catalogue.add_statuses(engine.book.status())

        def ready() -> None:
            note(f"The next trading day is running at {speed} times its speed. Press Ctrl-C to stop.")
            click.echo(f"Serving on {address_of(listener)}")

        explain = partial(from_files, definitions, folders)
        run_until_stopped(rehearsal.run(listener, access, explain, speed, ready))


def _simulate(out: Path, market: Market) -> list[Path]:
    note("Simulating a market. No figure below is real or official.")
    try:
        return write_market(out / "data", market)
    except OSError as error:
        raise InputError(
            f"Files cannot be written to {out}: {error.strerror}. Choose another --out."
        ) from None


def _listen(host: str, port: int | None) -> socket.socket:
    from closebell.feed.web.server import listen

    try:
        return listen(host, DEFAULT_PORT if port is None else port)
    except InputError:
        if port is not None:
            raise
        return listen(host, 0)
