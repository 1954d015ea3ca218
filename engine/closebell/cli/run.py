"""`closebell run`: files in, results out, with no broker."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

import click

from closebell.book import Output
from closebell.cli.options_data import data_options
from closebell.cli.preview import DRY_RUN, print_preview
from closebell.cli.report import Report
from closebell.cli.terminal import DATE, Meter, note
from closebell.errors import InputError
from closebell.files.definitions import Definitions
from closebell.files.delivery import Delivery
from closebell.files.hints import short_of_rows, wrong_closes
from closebell.files.local import LocalEngine, utc_today
from closebell.files.reader import ReadOptions
from closebell.files.reader.reading import Reader
from closebell.files.results import Results
from closebell.messages.markers import SetAside
from closebell.messages.outputs import Level
from closebell.messages.tables import Table

_LEVELS_AT_A_TIME = 20_000


@click.command()
@click.argument("definitions", nargs=-1, required=True, metavar="DEFS.toml...")
@data_options
@click.option(
    "--out", type=Path, default="out", show_default=True, metavar="DIR", help="Where the results go."
)
@click.option("--to", type=DATE, metavar="DATE", help="The last day to calculate.")
@click.option("--state", type=Path, metavar="DIR", help="Resume from here, and calculate only what is new.")
@DRY_RUN
def run(
    definitions: tuple[str, ...],
    data: tuple[str, ...],
    read_options: ReadOptions,
    out: Path,
    to: dt.datetime | None,
    state: Path | None,
    dry_run: bool,
) -> None:
    """Calculate indices from files, and write levels.csv and events.jsonl."""
    defined = Definitions(definitions)
    if not data and state is None:
        raise InputError("There is no data. Give --data with a folder, a file, or SYMBOL=FILE.")
    tables, end = _read(data, read_options, defined), to.date() if to else None
    with LocalEngine(state, create=not dry_run) as engine:
        if dry_run:
            print_preview(
                engine.preview(engine.entries(defined, Delivery(tables, today=utc_today(), end=end)))
            )
        else:
            calculate(engine, defined, tables, out, end)


def calculate(
    engine: LocalEngine,
    definitions: Definitions,
    tables: Iterable[Table | SetAside],
    out: Path,
    to: dt.date | None = None,
    listen: Callable[[list[Output]], None] | None = None,
) -> None:
    """Run, write the results and print the table. `listen` is given everything that the book yields."""
    report = Report()
    with Meter() as meter, Results(out) as results:
        for page in engine.store.logged():
            results.add_lines(page)
        delivery = Delivery(meter.reading(tables), today=utc_today(), end=to)
        first = None
        for outputs in engine.run(definitions, delivery):
            results.add(outputs)
            report.add(outputs)
            if listen:
                listen(outputs)
            if (first is None or meter.is_due()) and (date := _date_in(outputs)):
                first = min(first or date, date)
                if meter.is_due():
                    meter.show(
                        f"Calculating {date}", (date - first).days / ((delivery.through - first).days or 1)
                    )
        engine.commit()
        results.doubts.settle(engine.book)
        history = engine.book.levels()
        while levels := list(islice(history, _LEVELS_AT_A_TIME)):
            results.add_levels(levels)
            report.add_levels(levels)
    report.print_notes()
    if to and delivery.names and delivery.through < to:
        note(f"The data ends on {delivery.through}, before --to {to}.")
    report.print_table(engine.book)
    count = "1 level" if report.calculated == 1 else f"{report.calculated:,} levels"
    note(f"Calculated {count}. The results are in {out}.")
    if faults := engine.faults(definitions, delivery) or short_of_rows(engine.book.status(), delivery):
        raise InputError("\n".join(faults))


def _read(data: tuple[str, ...], options: ReadOptions, defined: Definitions) -> Iterator[Table | SetAside]:
    reader = Reader(options, note)
    yield from reader.tables(data)
    for warning in wrong_closes(defined.indices, reader.watch.adjusted):
        note(warning)


def _date_in(outputs: list[Output]) -> dt.date | None:
    return next((output.date for output in outputs if isinstance(output, Level)), None)
