"""Chooses the stocks and fixes their shares, at one day's closes."""

from collections.abc import Callable
from math import fsum
from typing import NamedTuple

import numpy as np

from closebell.errors import CalculationError
from closebell.families.day import Day
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.portfolio import Portfolio, Vector
from closebell.families.equity.screen import Screen
from closebell.families.equity.state import EquityState
from closebell.families.workings import Workings
from closebell.messages.events.equity import Optimisation
from closebell.quant.capping import capped_weights

# What an index that sets weights is worth on its base date. It scales the shares and the divisor alike.
FIRST_VALUE = 1e9
NO_CLOSE = "no recent close"
NO_SIZE = "no market cap or share count"


class Chosen(NamedTuple):
    """The new shares by slot. `caps_raised` is above 1 if the caps could not be met."""

    shares: Vector
    optimisation: Optimisation | None = None
    caps_raised: float = 1.0


def select(
    rules: EquityDefinition, state: EquityState, screen: Screen, day: Day, workings: Workings | None
) -> Chosen | None:
    """None if too few members are eligible."""
    stocks, members = state.stocks, state.universe.members
    _require_data(rules, state, screen, day)
    if screen.is_short():
        return None
    shares, value = np.zeros(len(stocks.symbols)), stocks.value() or FIRST_VALUE
    if rules.weighting == "optimised":
        # Imported here, since the other weightings need neither scipy nor the solver.
        from closebell.families.equity.optimised import optimised_weights

        if (found := optimised_weights(rules, state, screen, day, workings)) is None:
            return None
        slots, weights, optimisation = found
        shares[slots] = value * weights / stocks.price[slots]
        return Chosen(shares, optimisation)

    def size(slot: int) -> float:
        if rules.weighting == "supplied":
            return members[slot].weight or 0.0
        cap = state.universe.market_cap(stocks, slot)
        return cap * (members[slot].free_float or 0.0) if rules.free_float else cap

    if rules.top:
        top = _largest(rules, rules.top, stocks, screen.slots, size, workings)
        screen.require(top.__contains__, f"a rank outside the top {rules.top}", "never")
    slots = screen.slots
    if rules.weighting == "price":
        shares[slots] = 1.0
        return Chosen(shares)

    # What the index would hold of each stock with no caps. By market cap, that is the company's own shares.
    if rules.weighting == "equal":
        values = np.full(len(slots), value / len(slots))
    else:
        values = np.array([size(slot) for slot in slots])
    if rules.weighting == "supplied":
        values *= value / fsum(values.tolist())
    values, raised = _capped(rules, state, slots, values, workings)
    shares[slots] = values / stocks.price[slots]
    return Chosen(shares, caps_raised=raised)


def _require_data(rules: EquityDefinition, state: EquityState, screen: Screen, day: Day) -> None:
    stocks, universe, members = state.stocks, state.universe, state.universe.members
    if rules.weighting == "supplied":
        _require_figure(rules, state, screen, "weight", "weight", float("inf"))
    if rules.free_float:
        _require_figure(rules, state, screen, "free_float", "free-float factor", 1.0)
    oldest = day.calendar.shift(day.date, -rules.max_carry).toordinal()
    priced = ((stocks.price > 0) & ((stocks.dated >= oldest) | (stocks.shares > 0))).tolist()
    screen.require(priced.__getitem__, NO_CLOSE, "always")
    if rules.is_sized:
        screen.require(lambda slot: universe.market_cap(stocks, slot), NO_SIZE, "always")
    # A stock that names no issuer is its own.
    if rules.group_cap is not None and rules.group_by != "issuer":
        screen.require(lambda slot: getattr(members[slot], rules.group_by), f"no {rules.group_by}", "always")


def _require_figure(
    rules: EquityDefinition, state: EquityState, screen: Screen, column: str, name: str, most: float
) -> None:
    """A figure of the list that every member needs. With 0, a member is left out on purpose."""
    figures = {slot: getattr(state.universe.members[slot], column) for slot in screen.slots}
    for slot, figure in figures.items():
        if figure is not None and not 0 <= figure <= most:
            remedy = "Write 85% as 0.85" if figure > 0 else "The index is long only"
            raise CalculationError(
                f"The {name} of {state.stocks.symbols[slot]} is {figure}, in the list of {rules.universe} dated"
                f" {state.universe.listed_on}. {remedy}: send that line again."
            )
    screen.require(lambda slot: figures[slot] is not None, f"no {name}", "always")
    screen.require(figures.__getitem__, f"a {name} of 0", "never")


def _largest(
    rules: EquityDefinition,
    count: int,
    stocks: Portfolio,
    slots: list[int],
    size: Callable[[int], float],
    workings: Workings | None,
) -> set[int]:
    """Every stock down to `enter_rank`, then those held down to `keep_rank`, then the rest, until there are enough."""
    ranked = sorted(slots, key=lambda slot: (-size(slot), not stocks.shares[slot]))
    enter, keep = rules.enter_rank or count, rules.keep_rank or count
    kept = [slot for slot in ranked[enter:keep] if stocks.shares[slot]]
    top = set(list(dict.fromkeys([*ranked[:enter], *kept, *ranked]))[:count])
    if workings:
        for rank, slot in enumerate(ranked[:keep], 1):
            how = f"size {size(slot)}, {'' if stocks.shares[slot] else 'not '}held, {'in' if slot in top else 'out'}"
            workings.step(f"{stocks.symbols[slot]} rank", rank, how)
    return top


def _capped(
    rules: EquityDefinition, state: EquityState, slots: list[int], values: Vector, workings: Workings | None
) -> tuple[Vector, float]:
    """The same total value, within the caps."""
    if rules.stock_cap is None and rules.group_cap is None:
        return values, 1.0
    symbols, total = state.stocks.symbols, fsum(values.tolist())
    groups = [getattr(state.universe.members[slot], rules.group_by) or symbols[slot] for slot in slots]
    table = rules.group_cap if isinstance(rules.group_cap, dict) else {"default": rules.group_cap or 1.0}
    caps = {group: cap for group in groups if (cap := table.get(group, table.get("default", 1.0))) < 1}
    weights, raised = capped_weights(values, rules.stock_cap or 1.0, groups, caps)
    if workings:
        for slot, group, before, weight in zip(slots, groups, values.tolist(), weights.tolist(), strict=True):
            within = f", in {group}" if group in caps else ""
            workings.step(f"{symbols[slot]} weight", weight, f"{before / total:.6g} before capping{within}")
    return weights * total, raised
