"""`closebell status`: each index's last close, what it waits for, and the workers' lag."""

import asyncio

import click
import msgspec

from closebell.cli.main import printable
from closebell.cli.options_kafka import kafka_options
from closebell.cli.terminal import print_table
from closebell.messages.outputs import IndexStatus
from closebell.stream.outputs.status import read_status
from closebell.stream.settings import Settings


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@kafka_options
def status(as_json: bool, settings: Settings) -> None:
    """Show each index's last close and what it waits for, and how far the workers are behind."""
    found = asyncio.run(read_status(settings))
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode(found)))
        return
    if found.indices:
        headings = ("Index", "State", "Last close", "Level", "Waiting for")
        print_table(headings, map(_row, found.indices), text_columns=len(headings))
    else:
        click.echo("No worker has reported an index yet.")
    for index in found.indices:
        for held in index.held:
            click.echo(printable(f"{index.index}: {held}"))
    for what, lags in (
        ("Not yet in the journal", found.sequencer_lag.items()),
        ("Not yet calculated", ((f"journal/{number}", lag) for number, lag in found.journal_lag.items())),
    ):
        if behind := [f"{lag:,} in {where}" for where, lag in lags if lag]:
            click.echo(f"{what}: {', '.join(behind)}.")
    click.echo("Lag: none." if found.caught_up else "If the lag does not fall, see that a worker is running.")


def _row(index: IndexStatus) -> tuple[str, ...]:
    waiting = [*(f"a first value of {name}" for name in index.missing), *index.waiting_for]
    level = "-" if index.level is None else f"{index.level:,.4f}"
    state = index.state.replace("_", " ")
    return index.index, state, str(index.last_close or "-"), level, "; ".join(waiting) or "-"
