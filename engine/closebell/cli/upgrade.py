"""`closebell upgrade-check`: what this release's rules would do to levels that an earlier one published."""

from pathlib import Path

import click
import msgspec

from closebell.book.upgrade.impact import Impact
from closebell.cli.main import printable
from closebell.cli.options_kafka import kafka_options, state_option
from closebell.cli.terminal import note, print_table
from closebell.stream.settings import Settings

_OUTCOMES = {
    "restated": "restated at once",
    "held": "held until `restate`",
    "halted": "halts",
    "suspended": "suspended",
    "follows": "moves with what it reads",
}


@click.command("upgrade-check")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@state_option
@kafka_options
def upgrade_check(as_json: bool, state: Path | None, settings: Settings) -> None:
    """Show which indices this release would move, from when, and by how many basis points.

    Run it from the new release while the old one is still in service. It changes nothing.
    """
    if state is None:
        from closebell.stream.audit.upgrade_check import preview_upgrade

        found = preview_upgrade(settings)
    else:
        from closebell.files.local import LocalEngine

        with LocalEngine(state, create=False) as engine:
            found = engine.preview_upgrade()
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode(found or [])))
    elif found is None:
        note("What was published already follows this release's rules. There is nothing to upgrade.")
    elif not found:
        note("No published level would move.")
    else:
        headings = ("Index", "From", "It would be", "Levels", "Largest, bp", "Latest, bp")
        print_table(headings, map(_row, found), text_columns=3)
        for impact in found:
            if impact.cause:
                click.echo(printable(f"{impact.index}: {impact.cause}"))
        note("Nothing was changed.")


def _row(impact: Impact) -> tuple[str, ...]:
    points = ("-" if each is None else f"{each:+,.2f}" for each in (impact.largest, impact.latest))
    return impact.index, str(impact.first), _OUTCOMES[impact.outcome], f"{impact.levels:,}", *points
