"""`closebell restate`, `retire` and `closure`: operators' instructions, on Kafka or to a state folder."""

import asyncio
import datetime as dt
from pathlib import Path
from typing import Any

import click
import msgspec

from closebell.cli.options_kafka import kafka_options
from closebell.cli.terminal import DATE, note
from closebell.errors import InputError
from closebell.messages.control import AnyInstruction, Closure, Control, Restate, Retire
from closebell.messages.faults import describe_fault
from closebell.stream.settings import Settings

_REASON = click.option("--reason", required=True, metavar="TEXT", help="Why. It is kept for the auditor.")
_STATE = click.option("--state", type=Path, metavar="DIR", help="The state of `closebell run`, not Kafka.")


@click.command()
@click.argument("index")
@click.option("--from", "start", type=DATE, required=True, metavar="DATE", help="The first day to change.")
@_REASON
@_STATE
@kafka_options
def restate(index: str, start: dt.datetime, reason: str, state: Path | None, settings: Settings) -> None:
    """Apply an index's held changes from a date on. The levels that move go out with their next revision."""
    _carry_out(Restate(index, start.date(), reason), f"restate {index} from {start.date()}", state, settings)


@click.command()
@click.argument("index")
@click.option("--after", type=DATE, required=True, metavar="DATE", help="Its last day.")
@_REASON
@_STATE
@kafka_options
def retire(index: str, after: dt.datetime, reason: str, state: Path | None, settings: Settings) -> None:
    """Calculate no close of an index after a date. This cannot be undone. Published levels stand."""
    _carry_out(Retire(index, after.date(), reason), f"retire {index} after {after.date()}", state, settings)


@click.command()
@click.argument("date", type=DATE, metavar="DATE")
@_REASON
@click.option("--calendar", default="XNYS", show_default=True, metavar="NAME", help="The exchange.")
@click.option("--declared", type=DATE, metavar="DATE", help="When it became known.  [the day itself]")
@_STATE
@kafka_options
def closure(
    date: dt.datetime,
    reason: str,
    calendar: str,
    declared: dt.datetime | None,
    state: Path | None,
    settings: Settings,
) -> None:
    """Declare that an exchange is closed on a trading day. This cannot be undone."""
    control = Closure(date.date(), reason, calendar, declared.date() if declared else None)
    _carry_out(control, f"close {calendar} on {date.date()}", state, settings)


def _carry_out(control: AnyInstruction, doing: str, state: Path | None, settings: Settings) -> None:
    _check(control)
    if state is None:
        from closebell.stream.inputs.instructions import instruct

        asyncio.run(instruct(settings, control))
        note(f"Told the workers to {doing}. `closebell tail events` shows what comes of it.")
        return
    from closebell.cli.report import Report
    from closebell.files.local import LocalEngine

    report = Report()
    with LocalEngine(state, create=False) as engine:
        report.add(engine.command(control))
    report.print_notes()
    note(f"Done: {doing}. Run `closebell run` with this --state to write the results.")


def _check(control: Control) -> None:
    """As the sequencer would, which could only reject it."""
    given: Any = msgspec.to_builtins(control)
    try:
        msgspec.convert(given, type(control))
        msgspec.json.encode(given)
    except msgspec.ValidationError as error:
        raise InputError(describe_fault(error, given, type(control))[1]) from None
    except UnicodeEncodeError:
        raise InputError("An argument is not valid UTF-8. Check the terminal's encoding.") from None
