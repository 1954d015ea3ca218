"""Finds the last close of a stock that the index has not followed so far.

Following every stock in the feeds would cost each small index as much as a large one. So the few days before are
read again, on the rare day when a stock joins and its close that day is not enough.
"""

from collections.abc import Iterable

from closebell.families.day import Day
from closebell.families.equity.actions import Actions, actions_of
from closebell.families.equity.closes import closes_of
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.leavers import remove_leavers
from closebell.families.equity.portfolio import Portfolio


def catch_up(
    rules: EquityDefinition, stocks: Portfolio, symbols: Iterable[str], day: Day, *, everyone: bool = False
) -> bool:
    """Before the open, follow those of `symbols` that have no close today or that leave today, or `everyone`.

    Each gets its last close, after the actions since. Gives whether any had one.
    """
    leaving = {action.symbol for action in actions_of(day) if action.action in ("merger", "delete")}
    old = _old_tickers(day)
    wanted = {
        old.get(symbol, symbol)
        for symbol in symbols
        if everyone or symbol not in day.prices or symbol in leaving
    }
    wanted = {name for name in wanted if name not in stocks.former and not _was_priced(stocks, name)}
    if not wanted:
        return False
    past, found = _replay(rules, wanted, day), False
    for name in sorted(wanted):
        source = past.slots.get(name, past.former.get(name))
        ticker = name if source is None else past.symbols[source] or name
        stocks.follow([ticker])
        slot = stocks.slots[ticker]
        if ticker != name and name not in stocks.slots:
            stocks.former[name] = slot
        if source is None or not past.price[source] or _was_priced(stocks, ticker) or stocks.matters(slot):
            continue
        # Earlier days come at today's exchange rates, and before the open every price stands at the last close's.
        stocks.price[slot] = past.price[source] / day.drift.get(ticker, 1.0)
        stocks.dated[slot], found = past.dated[source], True
        for stake in (each for each in past.stakes if each.parent == source):
            stocks.follow([child := past.symbols[stake.child]])
            stocks.stakes.append(stake._replace(parent=slot, child=stocks.slots[child]))
    return found


def _was_priced(stocks: Portfolio, symbol: str) -> bool:
    return symbol in stocks.slots and bool(stocks.dated[stocks.slots[symbol]])


def _old_tickers(day: Day) -> dict[str, str]:
    return {each.other or "": each.symbol for each in actions_of(day) if each.action == "rename"}


def _replay(rules: EquityDefinition, wanted: set[str], day: Day) -> Portfolio:
    """A portfolio of no shares that has followed these stocks from their last closes to the day before."""
    days: list[Day] = []
    names, sought = set(wanted), wanted
    while (
        sought and len(days) < max(rules.max_carry, 1) and (earlier := (days[-1] if days else day).before())
    ):
        days.append(earlier)
        old = _old_tickers(earlier)
        sought = {old.get(name, name) for name in sought if name not in earlier.prices}
        names |= sought
    past = Portfolio()
    for earlier in reversed(days):
        actions = Actions(rules, past, earlier)
        past.follow(name for name in names if name in earlier.prices and name not in _old_tickers(earlier))
        actions.open()
        past.follow(name for name in names if name in earlier.prices)
        actions.settle(past.mark(closes_of(past.symbols, earlier), earlier))
        remove_leavers(actions)
    return past
