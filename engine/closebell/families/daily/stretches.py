"""Works out a stretch of closes at once, on the array passes, for indices that have a long way to go.

Each gets the closes and the state that stepping would give it. Where a stretch holds anything out of the ordinary,
such as a halt, a first level or a new ticker, the index is left to step through it.
"""

import copy
import datetime as dt
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import msgspec
import numpy as np

from closebell.families.base import AnyFamily, Close
from closebell.families.daily.family import Allocation, Moves
from closebell.families.daily.formula_family import FormulaFamily, FormulaState
from closebell.families.daily.legs import Leg
from closebell.families.daily.tape import Recorder, Tape, has_plain_actions
from closebell.families.day import Day
from closebell.formulas.passes import resume
from closebell.messages.events import Rebalance

Closes = Iterator[Close | None]


def operations(family: AnyFamily, state: Any) -> int:
    """The size of its page, as a guide to what a stretch would save. It is 0 if it must step for now."""
    if not isinstance(family, FormulaFamily) or not family.has_stretches:
        return 0
    is_steady = state.level is not None and state.count >= family.plan.all_known
    return len(family.plan.program.nodes) if is_steady or not state.count else 0


def foresee(
    indices: Sequence[tuple[Any, FormulaState]], days: Iterable[Day], baskets: bool
) -> list[Closes | None]:
    """Each family's closes of these days, or None. A state that gets them is moved to the last day at once.

    With `baskets`, what `holdings` reads of a state is instead that of the latest close taken.
    """
    readers: dict[Hashable, _Reader] = {}
    keys = []
    for family, state in indices:
        read = msgspec.msgpack.encode((state.legs, state.fixings, state.count, state.funding))
        keys.append(key := (family.plan.rulebook, family.tape_key(), family.lag(), read))
        if key not in readers:
            readers[key] = _Reader(family, state, baskets)
    reading = list(readers.values())
    for day in days:
        if not (reading := [reader for reader in reading if reader.take(day)]):
            break
    done: dict[Hashable, Any] = {}
    with np.errstate(all="ignore"):
        return [_closes(*index, readers[key], done) for index, key in zip(indices, keys, strict=True)]


class _Reader:
    """The inputs of the indices that read the same series, from the same state."""

    def __init__(self, family: FormulaFamily[Any, Any], state: FormulaState, baskets: bool) -> None:
        self.recorder = Recorder(family, copy.deepcopy(state))
        self._lag, self._is_counting = family.lag(), bool(state.count)
        self.is_ordinary = True
        self.first: tuple[Day, Moves] | None = None
        self.stale: list[Sequence[str]] = []
        self.effective: list[dt.date] = []
        # Each day's legs and rate, if baskets are to be made of them.
        self.priced: list[tuple[list[Leg], float]] | None = [] if baskets else None

    def take(self, day: Day) -> bool:
        is_plain = has_plain_actions(self.recorder.state, day)
        moves = self.recorder.add(day)
        self.is_ordinary = is_plain and not self.recorder.halt and bool(moves) == self._is_counting
        self.stale.append(moves.stale if moves else ())
        if moves:
            self.first = self.first or (day, moves)
            self.effective.append(day.ahead(self._lag))
            if self.priced is not None:
                state = self.recorder.state
                self.priced.append((list(map(msgspec.structs.replace, state.legs)), state.funding))
        return self.is_ordinary

    @cached_property
    def tape(self) -> Tape:
        return self.recorder.tape()

    def move_on(self, state: FormulaState) -> None:
        read = self.recorder.state
        state.legs = [msgspec.structs.replace(leg, names=list(leg.names)) for leg in read.legs]
        state.fixings, state.count, state.funding = dict(read.fixings), read.count, read.funding


def _closes(
    family: FormulaFamily[Any, Any], state: FormulaState, reader: _Reader, done: dict[Hashable, Any]
) -> Closes | None:
    if not reader.is_ordinary:
        return None
    if reader.first is None:
        reader.move_on(state)
        return repeat(None, len(reader.stale))
    assert state.level is not None
    assert state.allocation is not None
    plan, tape, line = family.plan, reader.tape, family.plan.rulebook.line
    memory, values = resume(plan.program, state.memory, tape.inputs, family.parameter_values, done)
    levels = np.empty(tape.days.shape)
    levels[0, 0] = state.level * (1 + family.change(state.allocation, *reader.first))
    family.chain_over(tape, values, 0, levels)
    if not family.is_sound(values, levels, 0, state.count + 1).all():
        return None

    def column(formula: str) -> Iterable[float]:
        row = values[line(formula)][0]
        return row.data if len(row) > 1 else repeat(float(row[0]), len(tape.dates))

    def last(formula: str) -> float:
        return float(values[line(formula)][0, -1])

    rulebook, index, symbols = plan.rulebook, family.definition.id, [leg.symbol for leg in state.legs]
    reader.move_on(state)
    state.memory, state.level = memory, float(levels[0, -1])
    state.allocation = Allocation(tuple(map(last, plan.held_lines)), last(rulebook.cash), last(rulebook.fee))
    # Made a day at a time as they are asked for, so that a stretch takes no more memory than its arrays.
    weights = _dicts(symbols, list(map(column, rulebook.weights)))
    signals = _dicts(list(rulebook.signals), list(map(column, rulebook.signals.values())))
    closes = (
        Close(
            level, stale, [Rebalance(index=index, date=date, effective=effective, weights=held, signals=told)]
        )
        for level, stale, date, effective, held, told in zip(
            levels[0].data, reader.stale, tape.dates, reader.effective, weights, signals, strict=False
        )
    )
    if reader.priced is None:
        return closes
    held = zip(*map(column, plan.held_lines), strict=True)
    allocations = map(Allocation, held, column(rulebook.cash), column(rulebook.fee))
    # The last day's legs must be the index's own, since it goes on to step them.
    return _with_holdings(state, closes, allocations, [*reader.priced[:-1], (state.legs, state.funding)])


def _with_holdings(
    state: FormulaState,
    closes: Iterable[Close],
    allocations: Iterable[Allocation],
    priced: list[tuple[list[Leg], float]],
) -> Closes:
    for close, state.allocation, (state.legs, state.funding) in zip(closes, allocations, priced, strict=True):
        state.level = close.level
        yield close


def _dicts(keys: list[str], columns: list[Iterable[float]]) -> Iterator[dict[str, float]]:
    """Each day's values by key."""
    if len(keys) == 2:
        # The usual count, for which a literal takes half the time.
        first, second = keys
        return ({first: a, second: b} for a, b in zip(*columns, strict=True))
    return map(dict, map(zip, repeat(keys), zip(*columns, strict=True) if keys else repeat(())))
