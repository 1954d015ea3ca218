"""Operators' instructions. Each becomes a journal entry, on Kafka or in a state folder."""

import datetime as dt
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import click
import msgspec

from closebell.cli.instructing import instruction_command
from closebell.cli.terminal import DATE
from closebell.errors import InputError, suggest
from closebell.messages import control
from closebell.messages.columns import fields_of
from closebell.messages.control import AnyInstruction
from closebell.messages.overrides import parse_override
from closebell.messages.records import KINDS

Made = tuple[AnyInstruction, str]
_FROM = click.option("--from", "start", type=DATE, required=True, metavar="DATE", help="The first day.")
_MAIN_FIELDS = {"price": "close", "rate": "value"}


@click.command()
@click.argument("index")
@_FROM
@click.option("--shares", is_flag=True, help="Work out again the shares that were announced, too.")
@instruction_command
def restate(index: str, start: dt.datetime, shares: bool, reason: str) -> Made:
    """Apply an index's held changes from a date on. The levels that move go out with their next revision."""
    return control.Restate(index, start.date(), reason, shares), f"restate {index} from {start.date()}"


@click.command()
@click.argument("index")
@_FROM
@click.option("--to", "end", type=DATE, metavar="DATE", help="The last day.  [all later ones]")
@instruction_command
def reject(index: str, start: dt.datetime, end: dt.datetime | None, reason: str) -> Made:
    """Refuse an index's held changes for good. It goes on as though they had never come."""
    instruction = control.RejectHeld(index, start.date(), reason, end.date() if end else None)
    return instruction, f"reject what {index} holds from {start.date()}"


@click.command()
@click.argument("index")
@click.argument("date", type=DATE, metavar="DATE")
@instruction_command
def approve(index: str, date: dt.datetime, reason: str) -> Made:
    """Let through a close that waits on a doubt. It goes out marked as doubted."""
    return control.Approve(index, date.date(), reason), f"approve {index} on {date.date()}"


def _input_arguments(command: Callable[..., None]) -> Callable[..., None]:
    kind = click.option(
        "--kind",
        type=click.Choice(sorted(KINDS)),
        default="price",
        show_default=True,
        help="The kind of record.",
    )
    fields = click.argument("fields", nargs=-1, metavar="[FIELD=VALUE]...")
    return click.argument("symbol")(click.argument("date", type=DATE, metavar="DATE")(fields(kind(command))))


# A negative rate is a value, not a flag.
@click.command(context_settings={"ignore_unknown_options": True})
@_input_arguments
@click.option("--without", is_flag=True, help="Do without this input, as though it had not been sent.")
@instruction_command
def override(
    symbol: str, date: dt.datetime, fields: tuple[str, ...], kind: str, without: bool, reason: str
) -> Made:
    """Set one input by hand, for every index. No feed can undo it, until it is lifted.

    \b
    closebell override SPY 2024-03-05 507.18 --reason TEXT
    closebell override AAA 2024-03-05 --kind action action=split ratio=0.1 --reason TEXT
    """
    record = _record(kind, symbol, date, fields) | ({"cancelled": True} if without else {})
    instruction = control.Override(record, reason)
    return instruction, f"override the {parse_override(instruction)[0]}"


@click.command()
@_input_arguments
@instruction_command
def lift(symbol: str, date: dt.datetime, fields: tuple[str, ...], kind: str, reason: str) -> Made:
    """End an override, and go back to what the feeds have sent."""
    instruction = control.Lift(_record(kind, symbol, date, fields), reason)
    return instruction, f"lift the override of the {parse_override(instruction)[0]}"


@click.command()
@click.argument("index")
@instruction_command
def suspend(index: str, reason: str) -> Made:
    """Publish nothing of an index, or of those that read it, until it is resumed."""
    return control.Suspend(index, reason), f"suspend {index}"


@click.command()
@click.argument("index")
@instruction_command
def resume(index: str, reason: str) -> Made:
    """End a suspension, and publish the closes that it held up."""
    return control.Resume(index, reason), f"resume {index}"


@click.command()
@click.option(
    "--after", type=DATE, required=True, metavar="DATE", help="The last day that was rightly closed."
)
@click.option("--feed", metavar="NAME", help="Only this feed's markers.  [every feed's]")
@instruction_command
def reopen(after: dt.datetime, feed: str | None, reason: str) -> Made:
    """Take back days that were closed by mistake. Their levels are withdrawn, until they are closed again."""
    return control.Reopen(after.date(), reason, feed), f"reopen the days after {after.date()}"


@click.command()
@click.argument("index")
@click.option("--after", type=DATE, required=True, metavar="DATE", help="Its last day.")
@instruction_command
def retire(index: str, after: dt.datetime, reason: str) -> Made:
    """Calculate no close of an index after a date. This cannot be undone. Published levels stand."""
    return control.Retire(index, after.date(), reason), f"retire {index} after {after.date()}"


@click.command()
@click.argument("date", type=DATE, metavar="DATE")
@click.option("--calendar", default="XNYS", show_default=True, metavar="NAME", help="The exchange.")
@click.option("--declared", type=DATE, metavar="DATE", help="When it became known.  [the day itself]")
@instruction_command
def closure(date: dt.datetime, calendar: str, declared: dt.datetime | None, reason: str) -> Made:
    """Declare that an exchange is closed on a trading day. This cannot be undone."""
    instruction = control.Closure(date.date(), reason, calendar, declared.date() if declared else None)
    return instruction, f"close {calendar} on {date.date()}"


@click.command("second-operator")
@click.argument("setting", type=click.Choice(["on", "off"]))
@instruction_command
def second_operator(setting: str, reason: str) -> Made:
    """Have every instruction wait for another operator's `confirm`. Turning it off then takes two as well.

    It goes by the names that operators give, so it guards against slips, and not against deceit.
    """
    return control.SecondOperator(setting == "on", reason), f"turn the second operator {setting}"


@click.command()
@click.argument("instruction", metavar="ID")
@click.option("--decline", is_flag=True, help="Drop the instruction instead.")
@instruction_command
def confirm(instruction: str, decline: bool, reason: str) -> Made:
    """As the second operator, let a pending instruction act. `closebell status` lists them."""
    doing = f"{'drop' if decline else 'carry out'} instruction {instruction}"
    return control.Confirm(instruction, reason, decline), doing


def _record(kind: str, symbol: str, date: dt.datetime, fields: tuple[str, ...]) -> dict[str, Any]:
    types = {field.name: field.type for field in fields_of(KINDS[kind])}
    record: dict[str, Any] = {"type": kind, "date": str(date.date()), KINDS[kind].key[0]: symbol}
    for given in fields:
        if given.startswith("--"):
            raise InputError(f"There is no option {given}. `--help` lists them.")
        name, equals, text = given.partition("=")
        if not equals and kind in _MAIN_FIELDS:
            name, text = _MAIN_FIELDS[kind], given
        if name not in types or name in record:
            hint = "Give it once." if name in record else suggest(name, types)
            raise InputError(f"{given!r} sets no further field of a {kind}. {hint}")
        record[name] = text
        # What does not convert stays as text, and is refused with the rest of the record's faults.
        with suppress(msgspec.ValidationError):
            record[name] = float(text) if _is_number(types[name], text) else text
            record[name] = msgspec.to_builtins(msgspec.convert(text, types[name], strict=False))
    return record


def _is_number(kind: Any, text: str) -> bool:
    """Even one out of range, so that the refusal says what is wrong with it."""
    try:
        msgspec.convert(1.0, kind)
        return float(text) == float(text)
    except (msgspec.ValidationError, ValueError):
        return False
