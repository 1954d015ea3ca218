"""The end-of-day rows of a `defined-outcome` index: what it holds after the close, in index points."""

import datetime as dt
from collections.abc import Iterator
from math import fsum
from typing import Any

from closebell.families.defined_outcome.basket import accrued
from closebell.families.defined_outcome.state import DefinedOutcomeState

SERIES_COLUMNS = {
    "series.csv": "date,index,series,value,fixed_income,underlying,shape,participation,struck,expiry,spot,"
    "equity_shares,bond_yield,credit,cap,floor,buffer",
    "legs.csv": "date,index,series,role,right,strike,quantity,value,value_date,cost,bracket",
    "bond_basket.csv": "date,index,bond,face,price,accrued,market_value,weight,price_date",
}
_TERMS = SERIES_COLUMNS["series.csv"].split(",")[3:]


def series_rows(
    index: str, date: dt.date, state: DefinedOutcomeState
) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Each row with its file's name."""
    basket = state.basket
    for series in state.series:
        if not series.options:
            value = series.value(basket.level)
            yield "series.csv", (index, series.number, value, value, *[None] * (len(_TERMS) - 2))
            continue
        roll = state.terms(index, date, series, "definition")
        yield "series.csv", (index, series.number, *(getattr(roll, name) for name in _TERMS))
        for leg in series.options.legs:
            bracket = "; ".join(f"{listed} {strike}" for listed, strike, _ in leg.bracket)
            # A value that came with `start` has no date.
            valued = None if leg.valued == dt.date.min else leg.valued
            figures = (leg.role, leg.right, leg.strike, leg.quantity, leg.value, valued)
            yield "legs.csv", (index, series.number, *figures, leg.cost, None if leg.due else bracket)
    held = fsum(series.bond_shares for series in state.series)
    for name, value in basket.values(date).items():
        mark, face = basket.marks[name], 100 * held * basket.units[name]
        position = (face, mark.price, accrued(mark, date), held * value, value / basket.level, mark.date)
        yield "bond_basket.csv", (index, name, *position)
    if cash := held * basket.cash:
        yield "bond_basket.csv", (index, None, cash, None, None, cash, basket.cash / basket.level, None)
