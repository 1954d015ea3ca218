"""`closebell realised`: daily realised volatilities and correlations, for `risk = "har"`."""

from pathlib import Path

import click

from closebell.cli.options_data import data_options
from closebell.cli.terminal import note
from closebell.errors import InputError, suggest
from closebell.files.cells import safe_cell
from closebell.files.reader import ReadOptions, read_tables, read_trades
from closebell.messages.columns import to_records
from closebell.messages.markers import SetAside
from closebell.messages.records import Action
from closebell.quant.calendars import get_calendar
from closebell.quant.realised import Sampler


@click.command()
@click.argument("symbols", nargs=-1, required=True, metavar="SYMBOL...")
@data_options
@click.option(
    "--out", type=Path, default="out/realised", show_default=True, metavar="DIR", help="Where rates.csv goes."
)
@click.option(
    "--minutes",
    type=click.IntRange(1, 390),
    default=15,
    show_default=True,
    help="The length of an intraday return.",
)
@click.option("--calendar", default="XNYS", show_default=True, metavar="MIC", help="Whose hours count.")
def realised(
    symbols: tuple[str, ...],
    data: tuple[str, ...],
    read_options: ReadOptions,
    out: Path,
    minutes: int,
    calendar: str,
) -> None:
    """Make daily realised volatilities and correlations from trades, as a rates file.

    Splits and dividends among the data's actions are taken out of the overnight returns.
    """
    if not data:
        raise InputError("There is no data. Give --data with a `trades` file, or a folder that has one.")
    path = out / "rates.csv"
    if path.exists() and not _is_ours(path):
        raise InputError(f"{path} holds other rates, which would be lost. Give --out a folder of its own.")
    sampler, seen = Sampler(symbols, get_calendar(calendar), minutes), set[str]()
    for trades in read_trades(data, read_options, note):
        sampler.add(trades)
        seen.update(trade.symbol for trade in trades)
    for symbol, days in sampler.sampled.items():
        if not days:
            remedy = "Check the times' offsets." if symbol in seen else suggest(symbol, seen)
            raise InputError(f"The data has no trade of {symbol!r} in {calendar} hours. {remedy}")
    actions: list[Action] = []
    for table in read_tables(data, read_options, note):
        if isinstance(table, SetAside):
            note(f"{table.source}, line {table.at} is set aside: {table.reason}")
        elif table.kind is Action and not table.cancel:
            actions += [
                each for date, _, columns in table.by_date() for each in to_records(Action, date, columns)
            ]
    rates = list(sampler.figures(actions))
    if not rates:
        raise InputError(
            "No symbol has trades on two trading days in a row. The overnight return needs both."
        )
    lines = (f"{rate.date},{safe_cell(rate.symbol)},{rate.value!r}\n" for rate in rates)
    try:
        out.mkdir(parents=True, exist_ok=True)
        (draft := out / ".rates.csv.part").write_bytes(f"date,symbol,value\n{''.join(lines)}".encode())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another --out.") from None
    note(f"Wrote {len(rates):,} figures, from {rates[0].date} to {rates[-1].date}, to {path}.")


def _is_ours(path: Path) -> bool:
    try:
        return all(b":VOL" in line or b":CORR" in line for line in path.read_bytes().splitlines()[1:])
    except OSError:
        return False
