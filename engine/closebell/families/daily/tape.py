"""The inputs of a formula family over a whole history, gathered by the code that steps it."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from closebell.errors import CalculationError
from closebell.families.day import Day
from closebell.formulas.operator import Array
from closebell.formulas.passes import Passes

if TYPE_CHECKING:
    from closebell.families.daily.formula_family import FormulaFamily


class Tape(NamedTuple):
    """Every day that an index counts. Each array is one row, and `days` are those since the last close."""

    dates: list[dt.date]
    days: Array
    inputs: Mapping[str, Array]
    passes: Passes
    # Why it ends early, if an input halts every index that reads it.
    halt: str


def record(family: "FormulaFamily[Any, Any]", days: Iterable[Day]) -> Tape:
    state, dates, rows, halt = family.start(), [], [], ""
    for day in days:
        try:
            moves = family.advance(state, day, None)
        except CalculationError as error:
            halt = f"halted on {day.date}, {error}"
            break
        if moves:
            dates.append(day.date)
            rows.append((day.days, *family.inputs(state, day, moves)))
            state.funding = moves.rates.get("rate", 0.0)
    names = family.plan.rulebook.inputs
    since, *columns = np.array(rows, dtype=float).reshape(len(rows), 1 + len(names)).T.copy()[:, None]
    inputs = dict(zip(names, columns, strict=True))
    return Tape(dates, since, inputs, Passes(inputs, len(dates)), halt)
