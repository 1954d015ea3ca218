"""Prints what a dry run found."""

from itertools import groupby

import click

from closebell.book.preview import Move, Preview
from closebell.cli.main import printable
from closebell.cli.terminal import note, print_table

DRY_RUN = click.option(
    "--dry-run", is_flag=True, help="Show the levels that would move and the doubts, and change nothing."
)
# Of a long stretch of one index, so many are shown from each end.
_AT_EACH_END = 5
_NOTES_SHOWN = 40


def print_preview(preview: Preview) -> None:
    rows: list[tuple[str, ...]] = []
    for index, group in groupby(preview.moves, key=lambda move: move.index):
        moves = list(group)
        if len(between := moves[_AT_EACH_END:-_AT_EACH_END]) < 2:
            rows += map(_row, moves)
            continue
        largest = max((move.basis_points or 0.0 for move in between), key=abs)
        summary = (index, f"{len(between):,} more", "", "", "", f"up to {largest:+,.2f}" if largest else "")
        rows += [*map(_row, moves[:_AT_EACH_END]), summary, *map(_row, moves[-_AT_EACH_END:])]
    if rows:
        print_table(("Index", "Date", "Status", "Now", "Would be", "Basis points"), rows, text_columns=3)
    lines = [f"Doubt: {each.index}, {each.date}: {each.message}" for each in preview.doubts]
    lines += [f"Alert: {each.index}, {each.date}: {each.message}" for each in preview.alerts]
    lines += [f"Set aside: {each.source}, line {each.at}: {each.reason}" for each in preview.rejects]
    for line in lines[:_NOTES_SHOWN]:
        click.echo(printable(line))
    if len(lines) > _NOTES_SHOWN:
        click.echo(f"There are {len(lines) - _NOTES_SHOWN:,} more doubts, alerts and records set aside.")
    moved = sum(move.old is not None for move in preview.moves)
    counts = f"{moved:,} would move, {len(preview.moves) - moved:,} would be new"
    note(f"Dry run, so nothing was sent or kept. Levels: {counts}. Doubts: {len(preview.doubts):,}.")


def _row(move: Move) -> tuple[str, ...]:
    old, new = ("-" if level is None else f"{level:,.4f}" for level in (move.old, move.new))
    points = "-" if move.basis_points is None else f"{move.basis_points:+,.2f}"
    return move.index, str(move.date), move.status, old, new, points
