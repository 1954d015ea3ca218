"""Starting from holdings that are already there: an earlier definition's, or another calculation agent's."""

import numpy as np

from closebell.errors import CalculationError
from closebell.families.day import Day
from closebell.families.equity.definition import EquityDefinition, Start
from closebell.families.equity.reviews import next_review
from closebell.families.equity.schedule import Review
from closebell.families.equity.state import EquityState
from closebell.families.spelling import Spellings
from closebell.messages.events import Doubt


def carry_on(rules: EquityDefinition, state: EquityState, held: EquityState, day: Day) -> None:
    """Give `state`, which has gathered the new definition's data, what the old one holds and has fixed."""
    old, stocks = held.stocks, state.stocks
    assert held.level is not None
    holdings = np.flatnonzero(old.shares + old.pending).tolist()
    stakes = [stake for stake in old.stakes if stake.parent in holdings]
    sources = sorted({*holdings, *(stake.child for stake in stakes)})
    stocks.follow(old.symbols[slot] for slot in sources)
    moved = {slot: stocks.slots[old.symbols[slot]] for slot in sources}
    for name in ("price", "dated", "shares", "pending"):
        getattr(stocks, name)[list(moved.values())] = getattr(old, name)[sources]
    stocks.passing = [moved[slot] for slot in old.passing if slot in moved]
    stocks.young = [slot for slot in stocks.young if slot not in moved.values()]
    stocks.young += [moved[slot] for slot in old.young if slot in moved]
    stocks.stakes = [each for each in stocks.stakes if each.parent not in moved.values()]
    stocks.stakes += [each._replace(parent=moved[each.parent], child=moved[each.child]) for each in stakes]
    stocks.by_price, stocks.pending_by_price = old.by_price, old.pending_by_price
    stocks.countries = {
        moved[slot]: old.countries[slot] for slot in moved.keys() & old.countries
    } | stocks.countries
    for symbol, slot in old.former.items():
        if slot in moved and symbol not in stocks.slots:
            stocks.former.setdefault(symbol, moved[slot])

    state.level, stocks.divisor = held.level, stocks.value() / held.level
    state.review = held.review if held.review and held.review.selected_on else next_review(rules, day)
    state.rebalance_due, state.inherited = held.rebalance_due, True
    doubted = (old.symbols[slot] for slot in held.doubted)
    state.doubted = [stocks.slots[symbol] for symbol in doubted if symbol in stocks.slots]


def take_over(rules: EquityDefinition, start: Start, state: EquityState, day: Day) -> list[Doubt]:
    """Hold `start`'s shares at its level. Gives doubts about closes that differ from the old agent's."""
    stocks, pending, doubts, limits = state.stocks, start.pending or {}, [], rules.limits()
    symbols = sorted({*start.shares, *pending})
    for symbol, slot in zip(symbols, stocks.find(symbols, day), strict=True):
        ours, theirs = stocks.price.item(slot), start.prices.get(symbol)
        if not ours and theirs is None:
            alike = sorted(Spellings(day.prices).like(symbol))
            hint = (
                f" The prices have {alike[0]}: if that is the same stock, spell it that way." if alike else ""
            )
            raise CalculationError(
                f"`start` holds {symbol}, which has no close. Send its close of {day.date}, or give it in"
                f" `start.prices`.{hint}"
            )
        if theirs is not None:
            stocks.price[slot] = theirs
            stocks.dated[slot] = stocks.dated[slot] or (day.previous.toordinal() if theirs else 0)
            if theirs and not ours:
                doubts.append(
                    (symbol, f"but there is no close of {symbol} here. Send it, or check the ticker.")
                )
            elif abs(ours - theirs) > limits.of("start_price", symbol) * (theirs or ours) and ours:
                found = f"but its close here is {ours}. The difference would go into the next day's return."
                doubts.append((symbol, f"{found} Check the ticker, the unit and `base_date`."))
        stocks.shares[slot], stocks.pending[slot] = start.shares.get(symbol, 0.0), pending.get(symbol, 0.0)
    if not stocks.value():
        raise CalculationError("The shares in `start` are worth nothing. Correct `start.prices`.")

    stocks.by_price = stocks.pending_by_price = rules.weighting == "price"
    unpriced = [symbol for symbol in start.shares if start.prices.get(symbol) == 0]
    stocks.passing = stocks.find(sorted({*start.leaving, *(unpriced if stocks.by_price else ())}), day)
    state.level, stocks.divisor = start.level, stocks.value() / start.level
    under_way = Review.under_way(day.date, day.calendar, rules.review_months) if pending else None
    state.review = under_way or next_review(rules, day)
    return [
        Doubt(
            index=rules.id,
            date=day.date,
            symbol=symbol,
            check="start_price",
            message=f"`start` has {symbol} at {start.prices[symbol]}, {text}",
        )
        for symbol, text in doubts
    ]
