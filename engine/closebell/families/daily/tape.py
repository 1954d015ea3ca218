"""The inputs of a formula family over many days, gathered by the code that steps it."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from closebell.errors import CalculationError
from closebell.families.daily.family import DailyState, Moves
from closebell.families.day import Day
from closebell.formulas.operator import Array
from closebell.formulas.passes import Passes

if TYPE_CHECKING:
    from closebell.families.daily.formula_family import FormulaFamily, FormulaState

_PLAIN_ACTIONS = ("split", "dividend", "special_dividend")


def has_plain_actions(state: DailyState, day: Day) -> bool:
    """Whether the day raises no alert about the legs' actions, and leaves their tickers as they are."""
    return not day.actions or all(
        each.action in _PLAIN_ACTIONS for leg in state.legs for each in day.actions.get(leg.symbol, ())
    )


class Tape(NamedTuple):
    """Days that an index counts. Each array is one row, and `days` are those since the last close."""

    dates: list[dt.date]
    days: Array
    inputs: Mapping[str, Array]
    passes: Passes
    # Why it ends early, if an input halts every index that reads it.
    halt: str


class Recorder:
    """Moves the inputs' part of `state` on, and leaves its memory, level and allocation as they are."""

    def __init__(self, family: "FormulaFamily[Any, Any]", state: "FormulaState") -> None:
        self._family, self.state = family, state
        self._dates: list[dt.date] = []
        self._rows: list[tuple[float, ...]] = []
        self.halt = ""

    def add(self, day: Day) -> Moves | None:
        """Add no more once there is a `halt`."""
        try:
            moves = self._family.advance(self.state, day, None)
        except CalculationError as error:
            self.halt = f"halted on {day.date}, {error}"
            return None
        if moves:
            self._dates.append(day.date)
            self._rows.append((day.days, *self._family.inputs(self.state, day, moves)))
            self.state.funding = moves.rates.get("rate", 0.0)
        return moves

    def tape(self) -> Tape:
        names, count = self._family.plan.rulebook.inputs, len(self._dates)
        since, *columns = np.array(self._rows, dtype=float).reshape(count, 1 + len(names)).T.copy()[:, None]
        inputs = dict(zip(names, columns, strict=True))
        return Tape(self._dates, since, inputs, Passes(inputs, count), self.halt)


def record(family: "FormulaFamily[Any, Any]", days: Iterable[Day]) -> Tape:
    recorder = Recorder(family, family.start())
    for day in days:
        recorder.add(day)
        if recorder.halt:
            break
    return recorder.tape()
