"""What all of an operator's commands share: who and why, a dry run, and Kafka or a state folder."""

import asyncio
import datetime as dt
import functools
import getpass
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import msgspec

from closebell.cli.options_kafka import kafka_options, state_option
from closebell.cli.preview import DRY_RUN, print_preview
from closebell.cli.terminal import note
from closebell.errors import InputError
from closebell.messages.control import AnyInstruction, Confirm
from closebell.messages.faults import describe_fault
from closebell.stream.settings import Settings


def instruction_command(make: Callable[..., tuple[AnyInstruction, str]]) -> Callable[..., None]:
    """`make` is given the reason and its own arguments. It gives the instruction, and words to follow "to"."""

    @click.option("--reason", required=True, metavar="TEXT", help="Why. It is kept for the auditor.")
    @click.option(
        "--by",
        envvar="CLOSEBELL_OPERATOR",
        metavar="NAME",
        help="Who.  [CLOSEBELL_OPERATOR, or the login name]",
    )
    @DRY_RUN
    @state_option
    @kafka_options
    @functools.wraps(make)
    def command(by: str | None, dry_run: bool, state: Path | None, settings: Settings, **given: Any) -> None:
        instruction, doing = make(**given)
        instruction.by, instruction.at = by or _login(), dt.datetime.now(dt.UTC).replace(microsecond=0)
        _check(instruction)
        if dry_run:
            _preview(instruction, state, settings)
        elif (
            pending := _in_folder(instruction, doing, state)
            if state
            else _on_kafka(instruction, doing, settings)
        ):
            again = f"closebell confirm {pending} --reason TEXT" + (" --state DIR" if state else "")
            note(f"It needs a second operator to {doing}. That one types: {again}")

    return command


def _on_kafka(instruction: AnyInstruction, doing: str, settings: Settings) -> str | None:
    from closebell.stream.inputs.instructions import instruct

    if not (pending := asyncio.run(instruct(settings, instruction))):
        note(f"Told the workers to {doing}. `closebell tail events` shows what comes of it.")
    return pending


def _in_folder(instruction: AnyInstruction, doing: str, state: Path) -> str | None:
    from closebell.book.desk import instruction_id
    from closebell.cli.report import Report
    from closebell.files.local import LocalEngine

    report = Report()
    with LocalEngine(state, create=False) as engine:
        report.add(engine.command(instruction))
        pending = instruction_id(instruction) in engine.book.registry.desk.pending
        report.print_notes()
        report.print_stoppages(engine.book.status())
    if pending:
        return instruction_id(instruction)
    declined = isinstance(instruction, Confirm) and instruction.decline
    note(
        f"Done: {doing}."
        + ("" if declined else " Run `closebell run` with this --state to write the results.")
    )
    return None


def _preview(instruction: AnyInstruction, state: Path | None, settings: Settings) -> None:
    from closebell.files.local import LocalEngine, control_entry

    entries = [control_entry([instruction])]
    if state is None:
        from closebell.stream.audit.preview import preview_entries

        found = asyncio.run(preview_entries(settings, entries))
    else:
        with LocalEngine(state, create=False) as engine:
            found = engine.preview(entries)
    if found.rejects:
        raise InputError(found.rejects[0].reason)
    print_preview(found)


def _login() -> str | None:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return None


def _check(instruction: AnyInstruction) -> None:
    """As the sequencer would, which could only reject it."""
    given: Any = msgspec.to_builtins(instruction)
    try:
        msgspec.convert(given, type(instruction))
        msgspec.json.encode(given)
    except msgspec.ValidationError as error:
        raise InputError(describe_fault(error, given, type(instruction))[1]) from None
    except UnicodeEncodeError:
        raise InputError("An argument is not valid UTF-8. Check the terminal's encoding.") from None
