"""`closebell status`: each index's last close, what it waits for, and what somebody must do about it."""

import asyncio
import time
from collections.abc import Iterator
from pathlib import Path

import click
import msgspec

from closebell.book.desk import Desk, describe
from closebell.book.losses import tells_of_loss
from closebell.book.publishing import describe_wait
from closebell.cli.main import printable
from closebell.cli.options_kafka import kafka_options, state_option
from closebell.cli.terminal import print_table
from closebell.messages.outputs import IndexStatus
from closebell.stream.doctor import topic_faults
from closebell.stream.outputs.status import Status, read_status
from closebell.stream.settings import Settings

_SECONDS_BETWEEN_LOOKS = 0.5


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option(
    "--check", is_flag=True, help="Print only what somebody must act on, and exit 1 if there is any."
)
@click.option(
    "--patience",
    type=click.FloatRange(0),
    default=30,
    show_default=True,
    metavar="SECONDS",
    help="With --check, how long the workers may take to catch up.",
)
@state_option
@kafka_options
def status(as_json: bool, check: bool, patience: float, state: Path | None, settings: Settings) -> None:
    """Show each index's last close and what it waits for, and how far the workers are behind."""
    found, desk = _of_folder(state) if state else _of_workers(settings, patience if check else 0)
    duties = list(_duties(found, desk, " --state DIR" if state else ""))
    if not state:
        duties += asyncio.run(topic_faults(settings))
    if check and not found.caught_up:
        duties.append(f"The workers have not caught up in {patience:g} s. See that one is running.")
    if as_json:
        more = {"pending": desk.pending, "overrides": [edit.instruction for edit in desk.overrides]}
        click.echo(
            msgspec.json.format(msgspec.json.encode(msgspec.structs.asdict(found) | more | {"act": duties}))
        )
    elif check:
        click.echo(printable("\n".join(duties)) or "Nobody needs to act.")
    else:
        _print(found, desk, duties)
        if not state:
            _print_lag(found)
    if check and duties:
        raise click.exceptions.Exit(1)


def _of_folder(state: Path) -> tuple[Status, Desk]:
    from closebell.files.local import LocalEngine

    with LocalEngine(state, create=False) as engine:
        return Status(engine.book.status(), {}, {}), engine.book.registry.desk


def _of_workers(settings: Settings, patience: float) -> tuple[Status, Desk]:
    from closebell.stream.inputs.decisions import read_desk

    give_up = time.monotonic() + patience
    while not (found := asyncio.run(read_status(settings))).caught_up and time.monotonic() < give_up:
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    return found, asyncio.run(read_desk(settings))


def _duties(found: Status, desk: Desk, flags: str) -> Iterator[str]:
    for lost in sorted(
        filter(tells_of_loss, {line for index in found.indices for line in index.waiting_for})
    ):
        yield f"Indices wait for {lost}"
    for index in found.indices:
        if index.suspended:
            yield f"{index.index} is suspended. {index.suspended}"
        if index.state == "halted":
            yield f"{index.index} has halted, and waits for {index.waiting_for[-1]}"
        for doubt in index.doubts:
            yield f"{index.index}: doubt on {doubt.date}: {doubt.message}"
        if index.doubts:
            yield f"{index.index}: {describe_wait(index.index, index.doubts[0].date, index.doubts)}{flags}"
        for held in index.held:
            yield f"{index.index}: {held}{flags}"
    for name, pending in desk.pending.items():
        asked = f"{pending.by} asks to {describe(pending)}: {pending.reason}"
        yield f"{asked}. Another operator can agree: closebell confirm {name} --reason TEXT{flags}"


def _print(found: Status, desk: Desk, duties: list[str]) -> None:
    if found.indices:
        headings = ("Index", "State", "Last close", "Level", "Waiting for")
        print_table(headings, map(_row, found.indices), text_columns=len(headings))
    else:
        click.echo("No worker has reported an index yet.")
    for duty in duties:
        click.echo(printable(duty))
    for edit in desk.overrides:
        decision = edit.decision
        click.echo(
            printable(f"In force: {decision.action}, by {decision.by or 'an operator'}: {decision.reason}")
        )
    if desk.second_operator:
        click.echo("Instructions need a second operator.")


def _print_lag(found: Status) -> None:
    for what, lags in (
        ("Not yet in the journal", found.sequencer_lag.items()),
        ("Not yet calculated", ((f"journal/{number}", lag) for number, lag in found.journal_lag.items())),
    ):
        if behind := [f"{lag:,} in {where}" for where, lag in lags if lag]:
            click.echo(f"{what}: {', '.join(behind)}.")
    click.echo("Lag: none." if found.caught_up else "If the lag does not fall, see that a worker is running.")


def _row(index: IndexStatus) -> tuple[str, ...]:
    waiting = [*(f"a first value of {name}" for name in index.missing), *index.waiting_for]
    state = index.state.replace("_", " ")
    if index.suspended:
        state, waiting = "suspended", ["`closebell resume`"]
    elif index.doubts:
        state, waiting = "doubted", [f"a correction or an approval of {index.doubts[0].date}"]
    level = "-" if index.level is None else f"{index.level:,.4f}"
    return index.index, state, str(index.last_close or "-"), level, "; ".join(waiting) or "-"
