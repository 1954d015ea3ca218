"""`closebell report`: the factsheet of an index, or of a sweep."""

import datetime as dt
from functools import partial
from pathlib import Path
from typing import Any

import click

from closebell.cli.books import open_books
from closebell.cli.options_source import source_options
from closebell.cli.sweep import axes_of, swept
from closebell.cli.terminal import DATE, note
from closebell.errors import InputError
from closebell.factsheet.page import check_name
from closebell.factsheet.record import chosen_index, indices_shown, track_record
from closebell.sweeps import Grid


@click.command()
@click.argument("index", required=False)
@click.option(
    "--out", type=Path, default="out/factsheet.html", show_default=True, metavar="FILE", help="Where it goes."
)
@click.option("--benchmark", metavar="SYMBOL", help="A symbol or an index. By default, the main input.")
@click.option("--no-benchmark", is_flag=True, help="Show the index alone.")
@click.option("--from", "start", type=DATE, metavar="DATE", help="The first close to show.")
@click.option("--to", "end", type=DATE, metavar="DATE", help="The last close to show.")
@click.option("--simulated", is_flag=True, help="Mark the data as simulated. The demo's always is.")
@click.option("--note", "text", default="", metavar="TEXT", help="Your own words, for the foot of the page.")
@click.option("--vary", multiple=True, metavar="KEY=VALUES", help="Draw a sweep's heat maps. As for `sweep`.")
@source_options
def report(
    index: str | None,
    out: Path,
    benchmark: str | None,
    no_benchmark: bool,
    start: dt.datetime | None,
    end: dt.datetime | None,
    simulated: bool,
    text: str,
    vary: tuple[str, ...],
    **source: Any,
) -> None:
    """Write an index's factsheet, as one HTML file that needs no network and prints well.

    It reads the journal on Kafka, unless it is given --state, or --defs and --data.
    """
    check_name(out)
    if benchmark and no_benchmark:
        raise InputError("--benchmark and --no-benchmark are both given. Keep one.")
    first, last = start.date() if start else None, end.date() if end else None
    if vary:
        if not source["defs"]:
            raise InputError("--vary calculates each variant afresh. Give it --defs and --data.")
        if benchmark or start:
            raise InputError(
                "A sweep's page has no --benchmark, and in place of --from it goes by `base_date`."
            )
        grid = Grid(source["defs"], axes_of(vary), index)
        result = swept(grid, source["data"], source["read_options"], last, keeps_levels=False)
        from closebell.factsheet.sweep_page import sweep_page

        page, subject = (
            sweep_page(result, grid, simulated=simulated, note=text),
            f"the sweep of {grid.base.id}",
        )
    else:
        against = benchmark or not no_benchmark
        with open_books(partial(indices_shown, index=index, benchmark=against), **source) as books:
            subject = chosen_index(books[0].registry, index)
            record = track_record(books, subject, against, first, last)
        # Matplotlib takes a while to load, and a slip should be told first.
        from closebell.factsheet.index_page import index_page

        page = index_page(record, simulated=simulated, note=text)
    page.save(out)
    note(f"Wrote the factsheet of {subject} to {out}.")
