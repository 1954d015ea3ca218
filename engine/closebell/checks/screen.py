"""The quick pass over all of a day's closes and actions, which picks out the few that need a closer look."""

import datetime as dt
from collections.abc import Iterable
from itertools import combinations
from math import inf, log, log1p
from typing import NamedTuple

import numpy as np

from closebell.checks.market import Market, Sheet
from closebell.families import Day
from closebell.families.limits import Limits
from closebell.messages.records import Action, Price

_FEWEST_REPEATED = 5
_NONE: frozenset[str] = frozenset()


class Disagreement(NamedTuple):
    """Two feeds' closes of one symbol. The first is the one that wins."""

    feed: str
    close: float
    other_feed: str
    other_close: float

    @property
    def gap(self) -> float:
        return log(self.close) - log(self.other_close)


class Suspects(NamedTuple):
    # Those that moved far, had no close the day before, or have an action that matters.
    moved: frozenset[str]
    frozen: frozenset[str]
    # If most of the day's closes repeat the day before's, those that do.
    repeated: frozenset[str]
    disagreeing: dict[str, Disagreement]
    # Actions with no prices, by the symbols that they may be meant for.
    unmatched: dict[str, Action]
    symbols: frozenset[str]


def screen(market: Market, day: Day, limits: Limits, *, actions: bool, feeds: bool) -> Suspects | None:
    """None on a quiet day."""
    today = market.today(day)
    before = market.before(today)
    if not (before.symbols.names or feeds or market.has_past(today)):
        return None
    large = min(log1p(limits.tightest("price_move")), log(limits.tightest("price_unit")))
    # A move is never smaller than its log, so this passes nothing that the arrays would stop.
    if not feeds and today.all_moved_within(before, large) and not (actions and day.records(Action)):
        return None
    sizes = np.abs(today.moves_since(before))
    # A symbol with no close the day before has NaN, and so fails this too.
    moved, today.unchanged = today.named(~(sizes <= large)), today.named(sizes == 0)
    frozen = repeated = _NONE
    if today.unchanged:
        frozen = _frozen(market, today, limits)
        repeated = today.unchanged if is_repeat(market, today) else _NONE
    unmatched: dict[str, Action] = {}
    if actions and (records := day.records(Action)):
        # A new child has no past to search for. Its first close is checked against its parent's fall.
        born = [
            each.other for each in records if each.action == "spinoff" and not before.close(each.other or "")
        ]
        moved = moved.difference(born).union(_acted_on(records, today, limits))
        unmatched = _unmatched(records, today, before)
    disagreeing = _newly_disagreeing(market, today, limits) if feeds else {}
    if not (moved or frozen or repeated or unmatched or disagreeing):
        return None
    return Suspects(
        moved, frozen, repeated, disagreeing, unmatched, moved.union(frozen, repeated, unmatched, disagreeing)
    )


def is_repeat(market: Market, sheet: Sheet) -> bool:
    """Whether most of a day's closes stand still, though they moved on each of the two days before."""
    still = market.unchanged(sheet)
    needed = max(_FEWEST_REPEATED, len(sheet.symbols.names) // 2 + 1)
    for _ in range(2):
        if len(still) < needed:
            return False
        sheet = market.before(sheet)
        still = (still - market.unchanged(sheet)).intersection(market.before(sheet).symbols.names)
    return len(still) >= needed


def _frozen(market: Market, today: Sheet, limits: Limits) -> frozenset[str]:
    """Those whose run of unchanged closes reaches its limit on this very day."""
    frozen: list[str] = []
    sheet, still, days = today, market.unchanged(today), 1
    longest = max(limits.in_use("price_frozen") - {inf}, default=0)
    while still and days <= longest:
        sheet = market.before(sheet)
        longer = still & market.unchanged(sheet)
        frozen += [symbol for symbol in still - longer if limits.of("price_frozen", symbol) // 1 == days]
        still, days = longer, days + 1
    return frozenset(frozen)


def _acted_on(actions: Iterable[Action], today: Sheet, limits: Limits) -> list[str]:
    # Halved, since today's close stands in for the last.
    small = min(limits.tightest("action_contradicted"), limits.tightest("price_move")) / 2
    symbols = []
    for action in actions:
        if action.action != "dividend" or (action.amount or 0.0) > small * (
            today.close(action.symbol) or inf
        ):
            symbols.append(action.symbol)
        if action.action == "rename" and action.other:
            symbols.append(action.other)
    return symbols


def _unmatched(actions: list[Action], today: Sheet, before: Sheet) -> dict[str, Action]:
    unmatched = {}
    orphans = [each for each in actions if not (today.close(each.symbol) or before.close(each.symbol))]
    if orphans:
        sent = {(action.symbol, action.action) for action in actions}
        renamed = {action.other for action in actions if action.action == "rename"}
        for action in sorted(orphans, key=lambda action: (action.date, action.identity)):
            for symbol in () if action.symbol in renamed else today.symbols.spellings.like(action.symbol):
                if (symbol, action.action) not in sent and symbol != action.other:
                    unmatched[symbol] = action
    return unmatched


def _newly_disagreeing(market: Market, today: Sheet, limits: Limits) -> dict[str, Disagreement]:
    """Two feeds that stay the same distance apart are doubted on the first day only."""
    found = _disagreeing(market, today.date, limits)
    known = _disagreeing(market, today.previous, limits) if found else {}
    return {
        symbol: each
        for symbol, each in found.items()
        # A close that an operator has set is neither feed's.
        if each.close == today.close(symbol)
        and (symbol not in known or abs(each.gap - known[symbol].gap) > limits.of("feeds_disagree", symbol))
    }


def _disagreeing(market: Market, date: dt.date, limits: Limits) -> dict[str, Disagreement]:
    feeds = [
        (feed, dict(zip(columns["symbol"], columns["close"], strict=True)))
        for feed, columns in market.by_feed(Price, date)
    ]
    found: dict[str, Disagreement] = {}
    for (feed, closes), (other_feed, others) in combinations(feeds, 2):
        for symbol, close in () if closes == others else closes.items() - others.items():
            if symbol in others and abs(close / others[symbol] - 1) > limits.of("feeds_disagree", symbol):
                found.setdefault(symbol, Disagreement(feed, close, other_feed, others[symbol]))
    return found
