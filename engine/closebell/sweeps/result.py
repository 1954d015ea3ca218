"""What a sweep gives, and how it is gathered from blocks of variants."""

import datetime as dt
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from closebell.formulas.operator import Array
from closebell.quant.performance import Performance
from closebell.sweeps.grid import Grid, Table, with_values
from closebell.sweeps.memory import check_room

STATISTICS = (
    *("first_date", "last_date", "days", "last_level"),
    *("total_return", "annual_return", "volatility", "drawdown"),
)


class Block(NamedTuple):
    """Some variants' levels: a row for each of `numbers` and a column for each date, NaN where there is none."""

    numbers: Sequence[int]
    dates: list[dt.date]
    levels: Array
    # Why a variant has no level or stopped early, by its number.
    halted: dict[int, str]


@dataclass(eq=False, repr=False)
class Sweep:
    """`levels` has a row for each of `dates` and a column for each of `variants`.

    A level is NaN before a variant's first, and from the day that it halts. `halted` says why, by column.
    With keep="statistics", `levels` is None.
    """

    dates: list[dt.date]
    variants: list[Table]
    levels: Array | None
    halted: dict[int, str]
    warnings: list[str]
    # The values of each key that was varied.
    grid: dict[str, list[Any]]
    _table: Table
    _paths: dict[str, str]
    _figures: list[Table] = field(default_factory=list)

    def __repr__(self) -> str:
        span = f"from {self.dates[0]} to {self.dates[-1]}" if self.dates else "with no level"
        return f"<Sweep of {self._table['id']}: {len(self.variants):,} variants {span}, {len(self.halted):,} halted>"

    @cached_property
    def statistics(self) -> list[Table]:
        """Each variant's span, return, volatility and drawdown, as `closebell run` prints them, or None."""
        if self.levels is None:
            return self._figures
        return [figures_of(self.dates, column) for column in self.levels.T]

    def definition(self, variant: int) -> Table:
        """The whole `[[index]]` table of a variant, by its column, as `closebell.run` takes it."""
        return with_values(
            self._table, {self._paths[key]: value for key, value in self.variants[variant].items()}
        )


def figures_of(dates: list[dt.date], levels: Array) -> Table:
    known = np.flatnonzero(levels == levels)
    if not known.size:
        return dict.fromkeys(STATISTICS) | {"days": 0}
    past = Performance(dates[known[0]], float(levels[known[0]]))
    past.extend(dates[known[-1]], levels[known[1:]])
    return {name: getattr(past, name) for name in STATISTICS}


def gather(grid: Grid, blocks: Iterable[Block], keeps_levels: bool, warnings: list[str]) -> Sweep:
    store, halted = _Store(grid.count if keeps_levels else 0), dict[int, str]()
    figures: list[Table] = [] if keeps_levels else [{}] * grid.count

    def take(block: Block) -> None:
        halted.update(block.halted)
        store.add(block)
        if not keeps_levels:
            for number, levels in zip(block.numbers, block.levels, strict=True):
                figures[number] = figures_of(block.dates, levels)

    # Filling fresh memory takes as long as the arithmetic, so a second core stores one block during the next.
    # A lone variant is stored sooner than it is handed over.
    with ThreadPoolExecutor(1) as helper:
        taken: Future[Any] = helper.submit(int)
        for block in blocks:
            taken.result()
            if len(block.numbers) == 1:
                take(block)
            else:
                taken = helper.submit(take, block)
        taken.result()
    dates, levels = store.trimmed()
    kept = levels.T if keeps_levels else None
    return Sweep(
        dates,
        grid.variants(),
        kept,
        dict(sorted(halted.items())),
        warnings,
        grid.axes,
        grid.table,
        grid.paths,
        figures,
    )


class _Store:
    """A row for each variant, or none. It widens if a block brings new dates, as another input or calendar may."""

    def __init__(self, rows: int) -> None:
        self._dates: list[dt.date] = []
        self._levels = np.empty((rows, 0))
        self._has_level = np.zeros(0, dtype=bool)
        self._filled = np.zeros(rows, dtype=bool)
        self._placed: tuple[list[dt.date] | None, Any] = (None, None)

    def add(self, block: Block) -> None:
        if block.dates is not self._placed[0]:
            self._placed = (block.dates, self._columns(block.dates))
        columns = self._placed[1]
        unseen = np.flatnonzero(~self._has_level[columns])
        self._has_level[columns[unseen]] = ~np.isnan(block.levels[:, unseen]).all(axis=0)
        if not len(self._levels):
            return
        self._filled[block.numbers] = True
        if len(columns) == len(self._dates):
            self._levels[block.numbers] = block.levels
        else:
            self._levels[block.numbers] = np.nan
            self._levels[np.ix_(block.numbers, columns)] = block.levels

    def trimmed(self) -> tuple[list[dt.date], Array]:
        """Only the dates on which some variant has a level."""
        kept = np.flatnonzero(self._has_level)
        is_one_run = kept.size and kept[-1] - kept[0] + 1 == kept.size
        levels = self._levels[:, kept[0] : kept[-1] + 1] if is_one_run else self._levels[:, kept]
        return [self._dates[column] for column in kept.tolist()], levels

    def _columns(self, dates: list[dt.date]) -> Any:
        if not set(dates).issubset(self._dates):
            old, self._dates = self._dates, sorted({*self._dates, *dates})
            check_room(len(self._levels), len(self._dates))
            moved = self._columns(old)
            levels, has_level = (
                np.empty((len(self._levels), len(self._dates))),
                np.zeros(len(self._dates), bool),
            )
            for row in np.flatnonzero(self._filled):
                levels[row] = np.nan
                levels[row, moved] = self._levels[row]
            has_level[moved] = self._has_level
            self._levels, self._has_level = levels, has_level
        place = {date: column for column, date in enumerate(self._dates)}
        return np.array([place[date] for date in dates], dtype=np.intp)
