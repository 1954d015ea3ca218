"""The next levels of many indices that read the same series, as arrays, before any of their states moves."""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np

from closebell.families.base import AnyFamily, Close
from closebell.families.daily.formula_family import FormulaFamily, FormulaState, change_over
from closebell.families.daily.tape import has_plain_actions
from closebell.families.day import Day
from closebell.formulas import Memory, Program
from closebell.formulas.operator import Array
from closebell.formulas.sums import Mask

Family = FormulaFamily[Any, Any]
_STEP = ("step", "advance", "inputs", "rebalance", "change", "holdings")
# Fewer indices with the same windows are quicker to work out one by one.
_LEAST_FOR_ARRAYS = 12


def likeness(family: AnyFamily) -> Hashable | None:
    """Families alike in this take the same inputs from a day. None if it has a step of its own."""
    if not isinstance(family, FormulaFamily) or any(
        getattr(type(family), name) is not getattr(FormulaFamily, name) for name in _STEP
    ):
        return None
    return type(family), family.plan.rulebook, family.tape_key(), family.definition.due_daily()


class _Twins:
    """Indices with one program and one memory. They differ only in parameters that no window rests on."""

    def __init__(self, family: Family, memory: Memory) -> None:
        self.plan, self.memory = family.plan, memory
        self.rows: list[int] = []
        self.parameters: list[tuple[float, ...]] = []

    @cached_property
    def _table(self) -> Array:
        return np.array(self.parameters)

    def step(self, inputs: tuple[float, ...], done: dict[Hashable, Any]) -> Mask | list[bool]:
        """Gives whether each one's formulas halt nothing. Sizes are added, so no sum in a basket overflows either."""
        plan, program, before = self.plan, self.plan.program, self.memory
        self.memory, first = program.step(before, inputs, self.parameters[0], done)
        self._values: list[Any]
        if len(self.rows) < _LEAST_FOR_ARRAYS:
            self._values = [
                first,
                *(program.step(before, inputs, each, done)[1] for each in self.parameters[1:]),
            ]
            return [
                1.0 not in plan.halts(v) and isfinite(sum(map(abs, plan.results(v)))) for v in self._values
            ]
        values: Any = program.for_each(first, self._table)
        self._values = values
        sound = np.isfinite(sum(map(np.abs, plan.results(values)), np.zeros((len(self.rows), 1))))
        for halt in plan.halts(values):
            sound &= halt != 1.0
        return np.ravel(sound)

    def values(self) -> Callable[[int], list[float]]:
        """Gives each one's at the last step, by its place among them."""
        if len(self.rows) < _LEAST_FOR_ARRAYS:
            return self._values.__getitem__
        table = np.empty((len(self.rows), len(self._values)))
        for slot, column in enumerate(self._values):
            table[:, slot] = column[:, 0]
        return lambda place: table[place].tolist()


class Forecast:
    """Make it between closes, of one index. It holds good for as long as its indices take only its own closes."""

    def __init__(self, family: Family, state: FormulaState) -> None:
        self._family, self._inputs = family, copy.deepcopy(state)
        self._indices: list[tuple[Family, FormulaState, _Twins, int]] = []
        self._twins: dict[Hashable, _Twins] = {}

    def add(self, family: Family, state: FormulaState) -> bool:
        """Give another a row, if it is past its warm-up and stands where the first does in its prices and rates."""
        first, plan, row = self._inputs, family.plan, len(self._indices)
        stands = (state.legs, state.fixings, state.count, state.funding)
        if state.count < plan.all_known or stands != (first.legs, first.fixings, first.count, first.funding):
            return False
        key: Hashable = (plan, plan.program.core_parameters(family.parameter_row))
        twins = self._twins.get(key)
        if twins is None or twins.memory != state.memory:
            key = row if twins else key
            twins = self._twins[key] = _Twins(family, state.memory)
        twins.rows.append(row)
        twins.parameters.append(family.parameter_row)
        self._indices.append((family, state, twins, len(twins.rows) - 1))
        return True

    def prepare(self) -> None:
        """Call it ahead of each close."""
        held: list[Any] = [state.allocation for _, state, _, _ in self._indices]
        self.last = np.array([state.level for _, state, _, _ in self._indices])
        self._weights = list(np.array([each.weights for each in held]).T)
        self._cash, self._fee = np.array([each.cash for each in held]), np.array([each.fee for each in held])

    def levels(self, day: Day) -> Array:
        """Those that stepping would give, or NaN where it must be left to. Ask only if the first did not halt."""
        family, state = self._family, self._inputs
        if not has_plain_actions(state, day):
            return np.full(len(self.last), np.nan)
        moves = family.advance(state, day, None)
        assert moves is not None
        inputs, sound = family.inputs(state, day, moves), np.empty(len(self.last), bool)
        state.funding, self._stale = moves.rates.get("rate", 0.0), moves.stale
        returns = [np.array(growth - 1.0) for growth in moves.growth]
        with np.errstate(all="ignore"):
            for twins in self._twins.values():
                sound[twins.rows] = twins.step(inputs, day.shared(Program, dict))
            fees = self._fee * day.days / family.definition.day_count
            change = change_over(self._weights, returns, self._cash, np.array(moves.accrual), fees)
            levels = self._levels = self.last * (1 + change)
            return np.where(sound & (levels > 0) & np.isfinite(levels), levels, np.nan)

    def closes(self, day: Day, rows: Iterable[int]) -> Iterator[Close]:
        """After `levels`, these rows' closes in place of their steps. Each one's state moves as it is taken."""
        inputs, levels = self._inputs, self._levels.tolist()
        values = {twins: twins.values() for twins in self._twins.values()}
        for row in rows:
            family, state, twins, place = self._indices[row]
            for leg, moved in zip(state.legs, inputs.legs, strict=False):
                leg.close, leg.dated = moved.close, moved.dated
            state.fixings.update(inputs.fixings)
            state.count, state.funding = inputs.count, inputs.funding
            state.memory, state.level = twins.memory, levels[row]
            yield Close(state.level, self._stale, [family.announce(state, day, values[twins](place))])
