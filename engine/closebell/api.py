"""`closebell run`, `sweep` and `explain` as functions that take and give plain tables."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import msgspec

from closebell import sweeps
from closebell.book.audit import Audit, register
from closebell.book.registry import Registry
from closebell.errors import InputError
from closebell.files.definitions import Definitions, Source
from closebell.files.delivery import Delivery
from closebell.files.doubts import StandingDoubts
from closebell.files.local import LocalEngine, control_entry, delivery_entries, utc_today
from closebell.files.reader import ReadOptions, read_tables
from closebell.files.store import LocalStore, scratch_store
from closebell.messages.events import AnyEvent, Doubt, Event
from closebell.messages.explanation import Explanation
from closebell.messages.journal import Entry
from closebell.messages.markers import SetAside
from closebell.messages.outputs import Level, Reject
from closebell.messages.tables import Table
from closebell.sweeps import Sweep
from closebell.sweeps.progress import progress_line

__all__ = ["ReadOptions", "Result", "Sweep", "explain", "run", "sweep"]

Location = str | PathLike[str]
# What --data takes, or tables by the name that their file would have: {"prices": rows, "rates": rows}.
Data = Location | Iterable[Location] | Mapping[str, Any]
Row = dict[str, Any]


@dataclass
class Result:
    """Each table is a list of dicts, ready for `pandas.DataFrame` or `csv.DictWriter`."""

    levels: list[Row] = field(default_factory=list)
    events: list[Row] = field(default_factory=list)
    rejects: list[Row] = field(default_factory=list)
    status: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # The rows of doubts.csv.
    doubts: list[Row] = field(default_factory=list)

    def series(self, index: str) -> dict[dt.date, float]:
        """One index's levels by date."""
        return {row["date"]: row["level"] for row in self.levels if row["index"] == index}


def run(
    definitions: Source | Iterable[Source],
    data: Data,
    *,
    to: dt.date | str | None = None,
    state: Location | None = None,
    read_options: ReadOptions | None = None,
    check: bool = True,
) -> Result:
    """Calculate indices. `definitions` are TOML files, or dicts with the keys of an `[[index]]` table.

    With `state`, only new days are calculated, and the levels and events are still those of the whole
    history. An index that halts or names an absent series raises `InputError`, unless `check` is false.
    """
    result = Result()
    defined = _definitions(definitions)
    delivery = _delivery(data, to, read_options, result.warnings.append)
    with LocalEngine(None if state is None else Path(state)) as engine:
        decoder = msgspec.json.Decoder(AnyEvent)
        result.events = [
            _row(event) for page in engine.store.logged() for event in decoder.decode_lines(page)
        ]
        for outputs in engine.run(defined, delivery):
            result.events += [_row(output) for output in outputs if isinstance(output, Event)]
            result.rejects += [_row(output) for output in outputs if isinstance(output, Reject)]
        engine.commit()
        if check and (faults := engine.faults(defined, delivery)):
            raise InputError("\n".join(faults))
        levels = list(engine.book.levels())
        result.levels = msgspec.to_builtins(levels, builtin_types=(dt.date,))
        result.doubts = _standing(result.events, levels)
        result.status = list(map(_row, engine.book.status()))
    return result


def sweep(
    definition: Source | Iterable[Source],
    grid: Mapping[str, Any],
    data: Data,
    *,
    index: str | None = None,
    to: dt.date | str | None = None,
    keep: Literal["levels", "statistics"] = "levels",
    progress: bool | sweeps.Progress = True,
    read_options: ReadOptions | None = None,
) -> Sweep:
    """Calculate one definition for every mix of the values that `grid` gives its keys and parameters.

    Each variant's levels are those of `run`, to the bit. One that halts is noted in `halted`, and spoils no other.
    `progress` shows a line once the work has lasted a while, or is a function of the variants done and of all.
    """
    if keep not in ("levels", "statistics"):
        raise InputError(f'`keep` is {keep!r}. Give "levels" or "statistics".')
    warnings: list[str] = []
    end, variants = None if to is None else _date(to, "to"), sweeps.Grid(definition, grid, index)
    with progress_line(progress) as show:
        tables = _tables(data, read_options, warnings.append)
        return sweeps.calculate(variants, tables, end, keep == "levels", show, warnings)


def explain(
    index: str,
    date: dt.date | str,
    *,
    state: Location | None = None,
    definitions: Source | Iterable[Source] | None = None,
    data: Data | None = None,
    revision: int | None = None,
    read_options: ReadOptions | None = None,
) -> Explanation:
    """The workings of a level: from a state folder, for any revision, or else from definitions and data."""
    day = _date(date, "date")
    if state is not None:
        with closing(LocalStore(Path(state), create=False)) as store:
            return _audit((entry for _, entry in store.journal()), store.journal(), index, day, revision)
    if definitions is None or data is None:
        raise InputError("Give a state folder, or both definitions and data.")
    defined = _definitions(definitions)
    controls = [control_entry(defined.controls())]
    entries = chain(controls, delivery_entries(_delivery(data, None, read_options, lambda _: None), defined))
    return _audit(controls, enumerate(entries), index, day, revision or 0)


def _audit(
    controls: Iterable[Entry],
    journal: Iterable[tuple[int, Entry]],
    index: str,
    date: dt.date,
    revision: int | None,
) -> Explanation:
    registry = Registry()
    for entry in controls:
        register(registry, entry)
    with scratch_store() as shelf:
        audit = Audit(shelf, registry.listing(index).book, index, date, revision)
        for offset, entry in journal:
            audit.take(offset, entry)
        return audit.result()


def _standing(events: list[Row], levels: list[Level]) -> list[Row]:
    doubts = StandingDoubts()
    for event in events:
        if event["type"] == "doubt":
            doubts.add(msgspec.convert(event, Doubt))
    doubts.settle(levels)
    return doubts.rows()


def _definitions(given: Source | Iterable[Source]) -> Definitions:
    return Definitions([given] if isinstance(given, str | PathLike | Mapping) else given)


def _delivery(
    data: Data, to: dt.date | str | None, options: ReadOptions | None, warn: Callable[[str], None]
) -> Delivery:
    return Delivery(
        _tables(data, options, warn), today=utc_today(), end=None if to is None else _date(to, "to")
    )


def _tables(
    data: Data, options: ReadOptions | None, warn: Callable[[str], None]
) -> Iterator[Table | SetAside]:
    given = data if isinstance(data, Mapping) else [data] if isinstance(data, str | PathLike) else list(data)
    return read_tables(given, options or ReadOptions(), warn)


def _date(given: dt.date | str, name: str) -> dt.date:
    if isinstance(given, dt.date):
        return dt.date(given.year, given.month, given.day)
    try:
        return dt.date.fromisoformat(given)
    except ValueError:
        raise InputError(f"`{name}` is {given!r}. Give a date such as 2024-01-31.") from None


def _row(struct: msgspec.Struct) -> Row:
    row: Row = msgspec.to_builtins(struct, builtin_types=(dt.date,))
    return row
