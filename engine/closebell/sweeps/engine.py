"""Shares a grid's variants out between the array passes and ordinary runs."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator

from closebell.families.registry import family_of
from closebell.messages.markers import SetAside
from closebell.messages.tables import Table
from closebell.sweeps.arrays import Arrays, free_keys, groups
from closebell.sweeps.data import Data
from closebell.sweeps.grid import Grid, describe
from closebell.sweeps.result import Block, Sweep, gather
from closebell.sweeps.runs import by_runs

# It is given the count of variants done, and of all.
Progress = Callable[[int, int], None]


def calculate(
    grid: Grid,
    tables: Iterable[Table | SetAside],
    end: dt.date | None,
    keeps_levels: bool,
    progress: Progress,
    warnings: list[str],
) -> Sweep:
    """The grid is checked before `tables` is read."""
    first = grid.checked({key: values[0] for key, values in grid.axes.items()})
    free = free_keys(grid, family_of(first))
    for key in grid.axes:
        grid.check(key, key in free)
    data = Data(tables, end)
    warnings += data.warnings

    def blocks() -> Iterator[Block]:
        arrays = Arrays(grid, data)
        for group in groups(grid, free):
            yield from arrays.blocks(group)
        yield from by_runs(grid, data, arrays.left)

    def counted() -> Iterator[Block]:
        done = 0
        for block in blocks():
            yield block
            progress(done := done + len(block.numbers), grid.count)

    result = gather(grid, counted(), keeps_levels, warnings)
    if result.halted:
        number, reason = next(iter(result.halted.items()))
        which = f"{len(result.halted):,} of {grid.count:,} variants did not reach the last day."
        warnings.append(
            f"{which} The first, with {describe(result.variants[number]) or 'no change'}, {reason}"
        )
    return result
