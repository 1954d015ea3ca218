"""Variants on the operators' array passes.

Variants that differ only in plain numbers, such as a target, are the rows of one pass. A window or any other key
makes a pass of its own, and passes on the same inputs share each subexpression that they have in common.
"""

from collections.abc import Hashable, Iterator
from itertools import product
from typing import Any, NamedTuple

import msgspec
import numpy as np

from closebell.errors import InputError
from closebell.families.base import AnyFamily
from closebell.families.daily.formula_family import FormulaFamily
from closebell.families.daily.tape import Tape, record
from closebell.families.definition import Definition
from closebell.families.registry import family_of
from closebell.messages.records import Rate
from closebell.quant.calendars import get_calendar
from closebell.sweeps.data import Data
from closebell.sweeps.grid import Grid, Table
from closebell.sweeps.result import Block
from closebell.sweeps.runs import run_book

# Cells in a block. A small one stays in the processor's cache, but a pass that loops over days wants many rows.
_CELLS, _CELLS_IF_IT_LOOPS = 2**16, 2**19
_TAPES_KEPT = 8
# The keys of every index that the arrays allow for. With any other, such as a currency, only a book has its days.
_PLAIN_KEYS = {
    *("id", "family", "name", "base_value", "base_date", "decimals", "calendar", "book", "feeds"),
    *("restate_within", "launch_date", "on_doubt", "checks"),
}
_BARE = Definition(id="X", family="X")
_OTHER_KEYS = [each.name for each in msgspec.structs.fields(Definition) if each.name not in _PLAIN_KEYS]


class Group(NamedTuple):
    """Variants that differ only in parameters: their numbers, and each such key's values."""

    fixed: Table
    numbers: Any
    varying: dict[str, Any]

    def variant(self, row: int) -> tuple[int, Table]:
        return int(self.numbers[row]), self.fixed | {
            key: float(each[row]) for key, each in self.varying.items()
        }


def free_keys(grid: Grid, family: AnyFamily) -> list[str]:
    """The axes whose values a pass can take as rows."""
    if not isinstance(family, FormulaFamily):
        return []
    free = [key for key in grid.axes if family.parameter_of(grid.paths[key])]
    # A formula that changes may make a window of what was a plain number.
    rewritten = any(
        path.partition(".")[0] in ("signals", "weights", "growth") for path in grid.paths.values()
    )
    return [] if rewritten else free


def groups(grid: Grid, free: list[str]) -> Iterator[Group]:
    numbers = np.arange(grid.count).reshape([len(values) for values in grid.axes.values()])
    columns = np.meshgrid(*(np.array(grid.axes[key], dtype=float) for key in free), indexing="ij")
    varying = {key: column.ravel() for key, column in zip(free, columns, strict=True)}
    choices: list[Any] = [
        [slice(None)] if key in free else range(len(values)) for key, values in grid.axes.items()
    ]
    for choice in product(*choices):
        fixed = {
            key: grid.axes[key][at] for key, at in zip(grid.axes, choice, strict=True) if isinstance(at, int)
        }
        yield Group(fixed, np.ravel(numbers[choice]), varying)


class Arrays:
    """`left` gathers the variants that only an ordinary run can calculate, or say why they halt."""

    def __init__(self, grid: Grid, data: Data) -> None:
        self._grid, self._data = grid, data
        self._tapes: dict[Hashable, Tape | None] = {}
        self.left: list[tuple[int, Table]] = []
        # Having freed a block this large, glibc keeps smaller ones for reuse (mallopt(3), M_MMAP_THRESHOLD).
        # Otherwise each pass takes its arrays from the kernel afresh, which costs more than the arithmetic.
        np.empty(31 * 2**20, dtype=np.uint8)

    def blocks(self, group: Group) -> Iterator[Block]:
        family = self._family(group)
        tape = self._tape(family) if family else None
        names = {key: family and family.parameter_of(self._grid.paths[key]) for key in group.varying}
        if not family or not tape or not family.starts_on(tape) or not all(names.values()):
            self.left += map(group.variant, range(len(group.numbers)))
            return
        varying = {str(names[key]): column[:, None] for key, column in group.varying.items()}
        cells = _CELLS_IF_IT_LOOPS if family.loops_over_days(set(varying)) else _CELLS
        size = min(max(cells // len(tape.dates), 1), len(group.numbers))
        for start in range(0, len(group.numbers), size):
            numbers = group.numbers[start : start + size]
            levels = np.empty((len(numbers), len(tape.dates)))
            sound = family.levels_over(
                tape, {name: each[start : start + size] for name, each in varying.items()}, levels
            )
            if not sound.all():
                self.left += (group.variant(start + row) for row in np.flatnonzero(~sound).tolist())
                numbers, levels = numbers[sound], levels[sound]
            yield Block(
                numbers, tape.dates, levels, dict.fromkeys(numbers.tolist(), tape.halt) if tape.halt else {}
            )

    def _family(self, group: Group) -> FormulaFamily[Any, Any] | None:
        try:
            definition = self._grid.parse(group.variant(0)[1])
        except InputError:
            return None
        family = family_of(definition)
        is_plain = all(getattr(definition, key) == getattr(_BARE, key) for key in _OTHER_KEYS)
        return family if is_plain and isinstance(family, FormulaFamily) and family.has_pass else None

    def _tape(self, family: FormulaFamily[Any, Any]) -> Tape | None:
        key = (family.definition.calendar, family.tape_key())
        if key not in self._tapes:
            if len(self._tapes) == _TAPES_KEPT:
                del self._tapes[next(iter(self._tapes))]
            self._tapes[key] = self._record(family)
        return self._tapes[key]

    def _record(self, family: FormulaFamily[Any, Any]) -> Tape | None:
        definitions, needs = self._grid.with_others([family.definition]), family.needs()
        try:
            calendar = get_calendar(family.definition.calendar)
        except InputError:
            return None
        if definitions.calendars or definitions.closures or self._data.cancels:
            return None
        upstream = {}
        if others := definitions.indices[1:]:
            definitions.indices = others
            levels, reasons = run_book(definitions, self._data)
            if reasons or any(each.calendar != calendar.name for each in others):
                return None
            upstream = {name: levels[name] for name in needs.prices if name in levels}
        return record(
            family, self._data.days(calendar, needs.prices, needs.records.get(Rate) or (), upstream)
        )
