"""The reference of commands, from what their `--help` is made of."""

import inspect
import re

import click

from closebell.cli.instructing import instruction_command
from closebell.cli.main import COMMANDS, main
from closebell.cli.options_data import data_options
from closebell.cli.options_kafka import kafka_options
from closebell.cli.options_source import source_options
from scripts.make_docs.markdown import number, table

# Flags that several commands share are listed once. A set comes before any that it contains.
SHARED = {
    "Source flags": source_options,
    "Instruction flags": instruction_command,
    "Reading flags": data_options,
    "Kafka flags": kafka_options,
}
# A help text may end with its default in words.
WORDED_DEFAULT = re.compile(r"(.*?)(?:  \[(?:default: )?(.*)\])?", re.DOTALL)


def rows_of(command):
    context = click.Context(command)
    return [row(option, context) for option in command.params if isinstance(option, click.Option)]


def row(option, context):
    flag = ", ".join(option.opts) + ("" if option.is_flag else f" {option.make_metavar(context)}")
    meaning, worded = WORDED_DEFAULT.fullmatch(option.help or "").groups()
    if not meaning:
        raise ValueError(f"{flag} has no help.")
    default = option.to_info_dict()["default"]
    if option.required:
        shown = "required"
    elif worded or option.is_flag or default is None:
        shown = worded or ""
    else:
        shown = number(default) if isinstance(default, float) else str(default)
    return f"`{flag.replace(' INTEGER RANGE', ' N')}`", shown, meaning


def flags(rows, shared):
    """A table of the rows that are in no shared set, and links to the sets."""
    links = []
    for title, members in shared.items():
        if set(members) <= set(rows):
            rows = [each for each in rows if each not in members]
            links.append(f"[{title.removesuffix(' flags')}](#{title.lower().replace(' ', '-')})")
    if rows:
        yield table(("Flag", "Default", "Meaning"), rows)
    if links:
        yield f"Shared flags: {', '.join(links)}."


def paragraphs(command):
    for text in inspect.cleandoc(command.help).split("\n\n"):
        # Click leaves the lines after a \b as they are.
        yield f"```sh{text[1:]}\n```" if text.startswith("\b") else " ".join(text.split())


def blocks():
    shared = {title: rows_of(click.command()(add(lambda: None))) for title, add in SHARED.items()}
    for heading, names in COMMANDS.items():
        yield f"## {heading}"
        for name in names:
            command = main.get_command(click.Context(main), name)
            _, *arguments = command.collect_usage_pieces(click.Context(command))
            yield f"### `{name}`"
            first, *rest = paragraphs(command)
            yield f"`{' '.join(['closebell', name, *arguments])}`: {first}" if arguments else first
            yield from rest
            yield from flags(rows_of(command), shared)
    yield "## Shared flags"
    for title, rows in shared.items():
        yield f"### {title}"
        yield from flags(rows, {other: members for other, members in shared.items() if other != title})
