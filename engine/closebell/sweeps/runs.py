"""Variants by ordinary runs, several to a book and the books across the cores."""

import copy
import datetime as dt
from collections import deque
from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np
from msgspec.structs import replace

from closebell.errors import InputError
from closebell.files.definitions import Definitions
from closebell.files.local import LocalEngine
from closebell.sweeps.data import Data
from closebell.sweeps.grid import Grid, Table
from closebell.sweeps.result import Block

_MOST_IN_A_BOOK = 100
# Variants times records. Below this, starting other processes takes longer than the work.
_WORTH_SHARING_OUT = 400_000


def run_book(definitions: Definitions, data: Data) -> tuple[dict[str, dict[dt.date, float]], dict[str, str]]:
    """Each index's levels, and why any has none or stopped early. It is a back-test, so no close waits."""
    definitions = copy.copy(definitions)
    definitions.indices = [replace(each, on_doubt="flag", checks="off") for each in definitions.indices]
    with LocalEngine(None) as engine:
        deque(engine.run(definitions, data.delivery()), maxlen=0)
        statuses = {status.index: status for status in engine.book.status()}
        levels: dict[str, dict[dt.date, float]] = {index: {} for index in statuses}
        for level in engine.book.levels():
            levels[level.index][level.date] = level.level or 0.0
        reads = {index: listing.prices for index, listing in engine.book.registry.listings.items()}
    reasons = {}
    for index, status in statuses.items():
        data.require(index.partition("\N{NUMERO SIGN}")[0], status.missing, statuses)
        if status.state == "halted":
            reasons[index] = f"halted {status.waiting_for[0].removeprefix('a correction: ')}"
    while stopped := [
        (each, name) for each in reads if each not in reasons for name in reads[each] if name in reasons
    ]:
        reasons |= {index: f"reads {name}, which {reasons[name]}" for index, name in stopped}
    waiting = (status for status in statuses.values() if status.state == "warming_up")
    return levels, {status.index: no_level(status.waiting_for[0]) for status in waiting} | reasons


def no_level(lacks: str) -> str:
    return f"has no level: it is waiting for {lacks}"


def by_runs(grid: Grid, data: Data, variants: Sequence[tuple[int, Table]]) -> Iterator[Block]:
    if not variants:
        return
    from joblib import Parallel, cpu_count, delayed

    cores = min(cpu_count(), len(variants)) if len(variants) * data.rows >= _WORTH_SHARING_OUT else 1
    size = min(ceil(len(variants) / cores), _MOST_IN_A_BOOK)
    books = (variants[start : start + size] for start in range(0, len(variants), size))
    yield from Parallel(cores, return_as="generator_unordered")(
        delayed(_block)(grid, data, each) for each in books
    )


def _block(grid: Grid, data: Data, variants: Sequence[tuple[int, Table]]) -> Block:
    ids, definitions, halted = {}, [], {}
    for number, variant in variants:
        try:
            definition = grid.parse(variant)
        except InputError as error:
            halted[number] = f"cannot be defined: {error}"
            continue
        ids[number] = f"{definition.id[:100]}\N{NUMERO SIGN}{number}"
        # A total-return version would have the same id in every variant, and is not asked for.
        alone = {"total_return_id": None} if getattr(definition, "total_return_id", None) else {}
        definitions.append(replace(definition, id=ids[number], **alone))
    series, reasons = run_book(grid.with_others(definitions), data) if ids else ({}, {})
    dates = sorted({date for index in ids.values() for date in series[index]})
    levels = np.full((len(variants), len(dates)), np.nan)
    for row, (number, _) in zip(levels, variants, strict=True):
        if number in ids:
            row[:] = [series[ids[number]].get(date, np.nan) for date in dates]
    halted |= {number: reasons[index] for number, index in ids.items() if index in reasons}
    return Block([number for number, _ in variants], dates, levels, halted)
