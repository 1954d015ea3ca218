"""`closebell sweep`: one definition over a grid of values."""

import datetime as dt
import re
import tomllib
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

from closebell.cli.options_data import data_options
from closebell.cli.terminal import DATE, Meter, note, print_table
from closebell.errors import InputError
from closebell.files.reader import ReadOptions, read_tables
from closebell.sweeps import Grid, Sweep, calculate
from closebell.sweeps.output import as_text, check_folder, write_sweep

_ROWS_SHOWN = 20
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_FORMS = (
    "Write a list as KEY=20,60, or evenly spaced values as KEY=FIRST:LAST:COUNT, such as target=0.03:0.12:10."
)
_FIGURES = {
    "total_return": "Return",
    "annual_return": "A year",
    "volatility": "Volatility",
    "drawdown": "Drawdown",
}


@click.command()
@click.argument("definitions", nargs=-1, required=True, metavar="DEFS.toml...")
@click.option(
    "--vary", multiple=True, metavar="KEY=VALUES", help="A list such as 20,60, or FIRST:LAST:COUNT."
)
@click.option("--index", metavar="ID", help="The index to vary, if the file has several.")
@data_options
@click.option(
    "--out", type=Path, default="out", show_default=True, metavar="DIR", help="Where the results go."
)
@click.option("--to", type=DATE, metavar="DATE", help="The last day to calculate.")
@click.option("--statistics-only", is_flag=True, help="Keep no levels, so that a large grid fits in memory.")
def sweep(
    definitions: tuple[str, ...],
    vary: tuple[str, ...],
    index: str | None,
    data: tuple[str, ...],
    read_options: ReadOptions,
    out: Path,
    to: dt.datetime | None,
    statistics_only: bool,
) -> None:
    """Calculate every mix of the values given, and write variants.csv and variant-levels.csv."""
    if not vary:
        raise InputError(f"There is nothing to vary. Give --vary KEY=VALUES. {_FORMS}")
    grid = Grid(definitions, axes_of(vary), index)
    if not data:
        raise InputError("There is no data. Give --data with a folder, a file, or SYMBOL=FILE.")
    check_folder(out)
    result = swept(grid, data, read_options, to.date() if to else None, keeps_levels=not statistics_only)
    write_sweep(result, out)
    _print(result)
    note(f"Calculated {grid.count:,} variant{'s' * (grid.count > 1)}. The results are in {out}.")
    if len(result.halted) == grid.count:
        raise InputError("No variant reached the last day.")


def axes_of(vary: Sequence[str]) -> dict[str, Sequence[Any]]:
    """The grid that some --vary flags give."""
    axes = dict(map(_axis, vary))
    if len(axes) < len(vary):
        raise InputError("--vary names one key twice. Give all its values at once, as in window=20,60.")
    return axes


def swept(
    grid: Grid, data: Sequence[str], read_options: ReadOptions, end: dt.date | None, *, keeps_levels: bool
) -> Sweep:
    """Calculate it, showing the progress and then the warnings."""
    with Meter() as meter:

        def progress(done: int, count: int) -> None:
            if meter.is_due():
                meter.show(f"Calculated {done:,} of {count:,} variants", done / count)

        tables = meter.reading(read_tables(data, read_options, note))
        result = calculate(grid, tables, end, keeps_levels, progress, [])
    for warning in result.warnings:
        note(warning)
    return result


class _Spaced(Sequence[float]):
    """Evenly spaced values, each the decimal that a person would write. None is made until it is asked for."""

    def __init__(self, first: str, last: str, count: int) -> None:
        self._first, self._step, self._count = (
            Fraction(first),
            (Fraction(last) - Fraction(first)) / (count - 1),
            count,
        )

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, place: Any) -> Any:
        value = self._first + range(self._count)[place] * self._step
        return int(value) if self._first.denominator == self._step.denominator == 1 else float(value)

    def __iter__(self) -> Iterator[float]:
        return map(self.__getitem__, range(self._count))


def _axis(text: str) -> tuple[str, Sequence[Any]]:
    key, _, values = map(str.strip, text.partition("="))
    if not key or not values:
        raise InputError(f"--vary is {text!r}. {_FORMS}")
    if re.fullmatch(r"[-+.\deE\s]*:[-+.\deE\s:]*", values):
        found = re.fullmatch(rf"{_NUMBER}:{_NUMBER}:\s*(\d{{1,15}})", values)
        if not found or int(found[3]) < 2 or max(abs(float(end)) for end in found.groups()[:2]) > 1e300:
            raise InputError(f"--vary is {text!r}. {_FORMS} The count is a whole number, at least 2.")
        return key, _Spaced(found[1], found[2], int(found[3]))
    return key, _toml(values) or [(_toml(each) or [_bare(each.strip())])[0] for each in values.split(",")]


def _toml(values: str) -> list[Any] | None:
    try:
        found: list[Any] = tomllib.loads(f"values = [{values}]")["values"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return None
    return found


def _bare(text: str) -> str | float:
    """A word with no quotes, or a number such as .5 that TOML does not take."""
    return float(text) if re.fullmatch(_NUMBER, text) and "." in text else text


def _print(result: Sweep) -> None:
    count, half = len(result.variants), _ROWS_SHOWN // 2
    rows = []
    for number in range(count) if count <= _ROWS_SHOWN else (*range(half), *range(count - half, count)):
        figures = result.statistics[number]
        shares = ("-" if figures[name] is None else f"{figures[name]:,.2%}" for name in _FIGURES)
        span = (str(figures[name] or "-") for name in ("first_date", "last_date"))
        rows.append((str(number), *map(as_text, result.variants[number].values()), *span, *shares))
    if count > _ROWS_SHOWN:
        rows.insert(half, ("...", *[""] * (len(rows[0]) - 1)))
    print_table(
        ("Variant", *result.grid, "From", "To", *_FIGURES.values()), rows, text_columns=len(result.grid) + 3
    )
