"""Tables, notes and progress. Users' text is always shown as text, never as markup."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import click

from closebell.cli.main import printable
from closebell.messages.markers import SetAside
from closebell.messages.tables import Table

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BEFORE_PROGRESS = 1.0
_SECONDS_BETWEEN_LINES = 5.0
DATE = click.DateTime(["%Y-%m-%d"])


def note(text: str) -> None:
    click.echo(printable(text), err=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """No cell is ever cut short. The first `text_columns` align left, and the rest right."""
    lines = [list(headings), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = (
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        click.secho("  ".join(cells).rstrip(), bold=number == 0)


class Meter:
    """Shows progress once work has lasted a second: a bar on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _SECONDS_BEFORE_PROGRESS
        self._bar: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def reading(self, tables: Iterable[Table | SetAside]) -> Iterator[Table | SetAside]:
        """Pass the tables on, and show how far into its file each one is."""
        for table in tables:
            if isinstance(table, Table) and table.lines and self.is_due():
                self.show(f"Reading {Path(table.source).name}, line {table.lines[-1]:,}")
            yield table

    def show(self, doing: str, done: float | None = None) -> None:
        """`done` is a fraction, where one is known."""
        if not sys.stderr.isatty():
            self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
            note(doing if done is None else f"{doing} ({done:.0%})")
            return
        self._due = time.monotonic() + 0.1
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True)
            self._bar.add_task("", total=None)
            self._bar.start()
        total = None if done is None else 1
        self._bar.update(self._bar.task_ids[0], description=printable(doing), total=total, completed=done)
