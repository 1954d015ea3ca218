"""`closebell explain`: where a level came from."""

import asyncio
import datetime as dt
import re
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from closebell.cli.main import printable
from closebell.cli.options_source import source_options
from closebell.cli.terminal import DATE, print_table
from closebell.files.reader import ReadOptions
from closebell.messages.explanation import Explanation, Input
from closebell.messages.topics import SOURCE_TOPICS

if TYPE_CHECKING:
    from closebell.stream.settings import Settings

_PARTITION = re.compile(rf"({'|'.join(SOURCE_TOPICS)})/\d+")
# A longer value gets a line of its own, so that it does not push its neighbours' arithmetic away.
_WIDEST_VALUE = 26


@click.command()
@click.argument("index")
@click.argument("date", type=DATE, metavar="DATE")
@click.option("--revision", type=click.IntRange(0), metavar="N", help="By default, the latest.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@source_options
def explain(
    index: str,
    date: dt.datetime,
    revision: int | None,
    as_json: bool,
    state: Path | None,
    defs: tuple[str, ...],
    data: tuple[str, ...],
    read_options: ReadOptions,
    settings: "Settings",
) -> None:
    """Show a level's inputs, each intermediate value, and the arithmetic.

    It reads the journal on Kafka, unless it is given --state, or --defs and --data.
    """
    if state or defs:
        from closebell import api

        found = api.explain(
            index,
            date,
            state=state,
            definitions=defs,
            data=data,
            revision=revision,
            read_options=read_options,
        )
    else:
        from closebell.stream.audit.explain import explain_published

        found = asyncio.run(explain_published(settings, index, date.date(), revision))
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode(found)))
    else:
        _print(found)


def _print(found: Explanation) -> None:
    level = "no level" if found.level is None else repr(found.level)
    about = f"revision {found.revision}, {found.status}"
    click.secho(printable(f"{found.index} on {found.date}: {level} ({about})"), bold=True)
    if found.cause:
        click.echo(printable(f"Restated because of: {found.cause}"))
    for doubt in found.doubts:
        click.echo(printable(f"Doubt ({doubt.check}): {doubt.message}"))
    for decision in found.decisions:
        for each in filter(None, (decision, decision.confirmed)):
            when = f" at {each.at:%Y-%m-%d %H:%M:%S} UTC" if each.at else ""
            click.echo(
                printable(f"Instruction: {each.action}, by {each.by or 'an operator'}{when}: {each.reason}")
            )
    if found.inputs:
        click.echo()
        rows = [
            (each.name, each.key, str(each.date), _text(each.value), _origin(each)) for each in found.inputs
        ]
        print_table(("Input", "Series", "Dated", "Value", "From"), rows, text_columns=5)
    width = max((len(step.name) for step in found.steps), default=0)
    for section, steps in groupby(found.steps, key=lambda step: step.section):
        click.secho(printable(f"\n{section}"), bold=True)
        for step in steps:
            value = _text(step.value)
            if len(value) > _WIDEST_VALUE and step.formula:
                line = f"  {step.name:{width}}  {value}\n  {'':{width + _WIDEST_VALUE + 2}}  {step.formula}"
            else:
                line = f"  {step.name:{width}}  {value:{_WIDEST_VALUE}}  {step.formula}"
            click.echo(printable(line.rstrip()))


def _origin(cited: Input) -> str:
    place = cited.source
    if cited.at is not None:
        place += f", {'offset' if _PARTITION.fullmatch(cited.source) else 'line'} {cited.at}"
    return f"{place} ({cited.note})" if cited.note else place


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return "none" if value is None else str(value)
