"""`closebell run`, `sweep` and `explain` as functions that take and give tables."""

import datetime as dt
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import msgspec

from closebell import sweeps
from closebell.book import Book
from closebell.book.audit import Audit, register
from closebell.book.registry import Registry
from closebell.errors import InputError
from closebell.files.definitions import Definitions, Source
from closebell.files.doubts import StandingDoubts
from closebell.files.frames import gathered
from closebell.files.local import LocalEngine, control_entry, delivery_entries
from closebell.files.reader import ReadOptions
from closebell.files.store import LocalStore, scratch_store
from closebell.messages.events import AnyEvent, Doubt, Event
from closebell.messages.explanation import Explanation
from closebell.messages.journal import Entry
from closebell.messages.outputs import Reject
from closebell.notebook import Result, Sweep
from closebell.notebook.inputs import Inputs, as_date
from closebell.sweeps.progress import progress_line

__all__ = ["ReadOptions", "Result", "Sweep", "explain", "run", "sweep"]

Location = str | PathLike[str]
# What --data takes, a frame of closes, or tables by the name that their file would have: {"rates": rows}.
Data = Location | Iterable[Location] | Mapping[str, Any] | Any
Row = dict[str, Any]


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
    end, folder = None if to is None else as_date(to, "to"), None if state is None else Path(state)
    return _run(Inputs(_definitions(definitions), gathered(data), read_options, end, folder), check)


def _run(inputs: Inputs, check: bool) -> Result:
    result, defined = Result.of(inputs), inputs.definitions
    delivery = inputs.delivery(result.warnings.append)
    with LocalEngine(inputs.state) as engine:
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
        result.levels = msgspec.to_builtins(list(engine.book.levels()), builtin_types=(dt.date,))
        result.doubts = _standing(result.events, engine.book)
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
    end, variants = None if to is None else as_date(to, "to"), sweeps.Grid(definition, grid, index)
    inputs = Inputs(variants.with_others([variants.base]), gathered(data), read_options, end)
    with progress_line(progress) as show:
        found = sweeps.calculate(
            variants, inputs.tables(warnings.append), end, keep == "levels", show, warnings
        )
    return Sweep(**vars(found), _variants=variants, _run=partial(_run_variant, inputs))


def _run_variant(inputs: Inputs, definitions: Definitions, check: bool) -> Result:
    return _run(replace(inputs, definitions=definitions), check)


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
    day = as_date(date, "date")
    if state is not None:
        with closing(LocalStore(Path(state), create=False)) as store:
            return _audit((entry for _, entry in store.journal()), store.journal(), index, day, revision)
    if definitions is None or data is None:
        raise InputError("Give a state folder, or both definitions and data.")
    defined = _definitions(definitions)
    controls = [control_entry(defined.controls())]
    entries = chain(
        controls, delivery_entries(Inputs(defined, gathered(data), read_options).delivery(), defined)
    )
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


def _standing(events: list[Row], book: Book) -> list[Row]:
    doubts = StandingDoubts()
    for event in events:
        if event["type"] == "doubt":
            doubts.add(msgspec.convert(event, Doubt))
    doubts.settle(book)
    return doubts.rows()


def _definitions(given: Source | Iterable[Source]) -> Definitions:
    return Definitions([given] if isinstance(given, str | PathLike | Mapping) else given)


def _row(struct: msgspec.Struct) -> Row:
    row: Row = msgspec.to_builtins(struct, builtin_types=(dt.date,))
    return row
