"""Chooses the stocks and fixes their shares, at one day's closes."""

import numpy as np

from closebell.families.day import Day
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.portfolio import Vector
from closebell.families.equity.screen import Screen
from closebell.families.equity.state import EquityState
from closebell.families.workings import Workings
from closebell.messages.events.equity import Optimisation

# What an index that sets weights is worth on its base date. It scales the shares and the divisor alike.
FIRST_VALUE = 1e9


def select(
    rules: EquityDefinition, state: EquityState, screen: Screen, day: Day, workings: Workings | None
) -> tuple[Vector, Optimisation | None] | None:
    """The new shares by slot, or None if too few members are eligible."""
    stocks, universe = state.stocks, state.universe
    oldest = day.calendar.shift(day.date, -rules.max_carry).toordinal()
    priced = ((stocks.price > 0) & ((stocks.dated >= oldest) | (stocks.shares > 0))).tolist()
    screen.require(priced.__getitem__, "no recent close")
    if rules.weighting in ("market-cap", "optimised"):
        screen.require(lambda slot: universe.market_cap(stocks, slot), "no market cap or share count")
    if screen.is_short():
        return None

    shares, optimisation = np.zeros(len(stocks.symbols)), None
    slots, value = screen.slots, stocks.value() or FIRST_VALUE
    match rules.weighting:
        case "price":
            shares[slots] = 1.0
        case "equal":
            shares[slots] = value / len(slots) / stocks.price[slots]
        case "market-cap":
            shares[slots] = (
                np.array([universe.market_cap(stocks, slot) for slot in slots]) / stocks.price[slots]
            )
        case "optimised":
            # Imported here, since the other weightings need neither scipy nor the solver.
            from closebell.families.equity.optimised import optimised_weights

            if (found := optimised_weights(rules, state, screen, day, workings)) is None:
                return None
            slots, weights, optimisation = found
            shares[slots] = value * weights / stocks.price[slots]
    return shares, optimisation
