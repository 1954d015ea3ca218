"""Reads data as Python programs hold it: paths, tables by kind, or frames and Series as a notebook has them."""

import datetime as dt
import difflib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

from msgspec.structs import replace

from closebell.errors import InputError
from closebell.families.definition import Definition
from closebell.families.registry import family_of
from closebell.files.reader import ReadOptions, read_tables
from closebell.files.reader.headings import is_known
from closebell.files.reader.options import FILE_NAMES
from closebell.files.reader.sheet import Sheet
from closebell.files.reader.sources import Label
from closebell.files.reader.typed import in_memory
from closebell.messages.markers import SetAside
from closebell.messages.records import Member, Price, Rate, Record
from closebell.messages.tables import Table

# A list of paths, or a dict of tables. It can be read more than once.
Data = list[str | PathLike[str]] | dict[str, Any]
Warn = Callable[[str], None]
# The key of a table that was given under no kind: closes, with any rates that the indices read among them.
_SERIES = ""


def gathered(data: Any) -> Data:
    if isinstance(data, str | PathLike):
        return [data]
    if isinstance(data, Mapping):
        return {name: _whole(table) for name, table in data.items()}
    if _is_frame(data):
        return {_SERIES: _whole(data)}
    given = list(data) if isinstance(data, Iterable) else [data]
    for each in given:
        if not isinstance(each, str | PathLike):
            raise InputError(
                f"`data` holds a {type(each).__name__}. Give paths, one DataFrame of closes, or tables by"
                ' their kind, as in {"prices": closes, "rates": rates}.'
            )
    return given


def tables_in(
    data: Data, indices: Sequence[Definition], options: ReadOptions, warn: Warn
) -> Iterator[Table | SetAside]:
    """`indices` settle what a table leaves open: which series are rates, and whose members these are."""
    if not isinstance(data, dict):
        yield from read_tables(data, options, warn)
        return
    first = dt.date.max
    kinds = {name: _laid_out(name, table) for name, table in data.items() if not _is_own_series(name, table)}
    if "universe" in kinds and len(universes := _names_read(indices, Member)) == 1:
        options = replace(options, values={"universe": universes[0]} | options.values)
    undated = (
        kinds.pop("universe") if "universe" in kinds and _is_undated(kinds["universe"], options) else None
    )
    with_rates = replace(
        options, rates=sorted({*options.rates, *_names_read(indices, Rate)} - {*options.prices})
    )
    read = {*_names_read(indices, Price), *with_rates.rates}
    passes = [
        ({"prices": _laid_out("prices", _by_symbol(table, read), name)}, _with_symbol(with_rates, name))
        for name, table in data.items()
        if _is_own_series(name, table)
    ]
    for tables, settings in (*passes, (kinds, options)):
        for table in read_tables(tables, settings, warn) if tables else ():
            if undated is not None and isinstance(table, Table) and table.kind is Price:
                first = min(first, min(table.dates, default=first))
            yield table
    if undated is not None:
        if first < dt.date.max:
            warn(
                f"Warning: the universe has no dates, so its members count from the first close, on {first}."
                " A list that was drawn up later flatters a back-test."
            )
            options = replace(options, date=first)
        yield from read_tables({"universe": undated}, options, warn)


def _is_frame(value: Any) -> bool:
    """A DataFrame or Series of pandas or Polars, or an Arrow table."""
    return any(hasattr(type(value), name) for name in ("iloc", "to_arrow", "column_names", "collect_schema"))


def _is_series(value: Any) -> bool:
    return _is_frame(value) and hasattr(type(value), "to_frame")


def _whole(table: Any) -> Any:
    if _is_frame(table) and hasattr(type(table), "collect"):
        return table.collect()
    return list(table) if isinstance(table, Iterator) else table


def _is_own_series(name: Any, table: Any) -> bool:
    """Whether a key is a symbol. One that is nearly a kind's name is a slip, which the reader refuses."""
    if not isinstance(name, str) or not _is_frame(table):
        return False
    # BOND is a fund's ticker.
    is_ticker = name.isupper() and name.lower() not in FILE_NAMES
    return is_ticker or not difflib.get_close_matches(name.lower(), FILE_NAMES, 1, 0.8)


def _with_symbol(options: ReadOptions, symbol: str) -> ReadOptions:
    return replace(options, values=options.values | {"symbol": symbol}) if symbol else options


def _names_read(indices: Sequence[Definition], kind: type[Record]) -> list[str]:
    return sorted({name for each in indices for name in family_of(each).needs().records.get(kind) or ()})


def _laid_out(kind: str, table: Any, symbol: str = "") -> Any:
    """The table, in a layout that a file could have."""
    if kind == "universe":
        return _members(table)
    if kind not in ("prices", "rates"):
        return table
    if _is_series(table):
        return _long(kind, {symbol or table.name: table})
    if isinstance(table, Mapping) and table and all(map(_is_dated_series, table.values())):
        return _long(kind, table)
    return table


def _by_symbol(table: Any, symbols: set[str]) -> Any:
    """A wide frame as Series, if its headings would mislead the reader, as a symbol such as LOW or "rate" does."""
    if not hasattr(type(table), "iloc") or _is_series(table) or symbols.isdisjoint(table.columns):
        return table
    figures = table.select_dtypes("number")
    known = {name for name in table.columns if isinstance(name, str) and is_known(name)}
    if table.index.dtype.kind in "iu":
        if not known and figures.shape == table.shape:
            raise InputError("The frame has no dates. Index it by date, or give it a `date` column.")
        return table
    return _long("prices", dict(figures.items())) if table.empty or known & symbols else table


def _is_dated_series(value: Any) -> bool:
    index = getattr(value, "index", None) if _is_series(value) else None
    return index is not None and len(index) > 0 and isinstance(index[0], dt.date)


def _long(kind: str, by_symbol: Mapping[Any, Any]) -> dict[str, list[Any]]:
    dates: list[Any] = []
    symbols: list[Any] = []
    figures: list[Any] = []
    for symbol, series in by_symbol.items():
        if not hasattr(series, "iloc") or series.index.dtype.kind in "iuf":
            raise InputError(f"A Series of {kind} has no dates. Index it by date, or give a whole frame.")
        series = series.dropna()
        if series.index.nlevels == 2:
            # As `stack` and `unstack` leave it, with the dates on either level.
            levels = [series.index.get_level_values(level).tolist() for level in (0, 1)]
            if levels[1] and isinstance(levels[1][0], dt.date):
                levels.reverse()
        elif symbol is None:
            raise InputError(f'A Series of {kind} has no name. Give it its symbol, as in .rename("SPY").')
        else:
            levels = [series.index.tolist(), [symbol] * len(series)]
        dates += levels[0]
        symbols += levels[1]
        figures += list(series.to_numpy())
    return {"date": dates, "symbol": symbols, "close" if kind == "prices" else "value": figures}


def _members(table: Any) -> Any:
    is_column = hasattr(table, "dtype") and getattr(table, "ndim", 1) == 1
    is_listed = isinstance(table, list | tuple | set) and table and all(isinstance(x, str) for x in table)
    if is_column or is_listed:
        return {"symbol": list(table)}
    if not hasattr(type(table), "iloc") or not all(kind == "bool" for kind in table.dtypes):
        return table
    # Dates by symbols, true for a member. Each change is a new list.
    flags = table.sort_index()
    changes = flags[flags.ne(flags.shift()).any(axis=1)]
    rows = [(date, symbol) for date, row in changes.iterrows() for symbol in row.index[row]]
    return {"date": [date for date, _ in rows], "symbol": [symbol for _, symbol in rows]}


def _is_undated(members: Any, options: ReadOptions) -> bool:
    if options.date or not (grid := in_memory("universe", members)).head:
        return False
    header = Sheet(grid, Label("universe", "universe"), options).header
    return not header.every("date", "day") and not header.holds_dates(0)
