"""A symbol's recent moves, through gaps, changes of ticker and corporate actions, and those of its peers."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from math import log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from closebell.checks.market import WINDOW, Market, Sheet
from closebell.messages.records import Action
from closebell.messages.records.market import ACTION_ORDER

_REPRICING = ("split", "special_dividend", "rights", "spinoff", "dividend")
# What is left of a close after a payment that is not below it.
_NEXT_TO_NOTHING = 1e-9
_FEWEST_FOR_A_SPREAD = 6
# The median distance from the median, in standard deviations of a normal distribution.
_MEDIAN_DISTANCE = 0.6745


class Move(NamedTuple):
    """From one close of a symbol to its next, `days` trading days later."""

    since: Sheet
    sheet: Sheet
    days: int
    symbol: str
    prior: float
    close: float
    actions: list[Action]
    # The log of the factor by which those actions should have moved the close.
    effect: float

    @property
    def size(self) -> float:
        """The log move, after the actions."""
        return log(self.close) - log(self.prior) - self.effect


def recent_moves(market: Market, today: Sheet, symbol: str, *, adjusted: bool) -> Iterator[Move]:
    """Today's first. There are none if it has no close today, or no earlier one in the window."""
    if (close := today.close(symbol)) is None:
        return
    sheet, end, name, days = today, today, symbol, 0
    pending: list[tuple[Action, Sheet]] = []
    for _ in range(WINDOW):
        if adjusted and name in market.actions(sheet):
            name, actions = _under_either_ticker(market.actions(sheet), name)
            if not name or (sheet is not today and any(a.action in ("merger", "delete") for a in actions)):
                break
            pending = [(action, sheet) for action in actions if action.action in _REPRICING] + pending
        sheet, days = market.before(sheet), days + 1
        if (prior := sheet.close(name)) is not None:
            effect = _effect(prior, close, pending) if pending else 0.0
            yield Move(sheet, end, days, symbol, prior, close, [pair[0] for pair in pending], effect)
            end, close, symbol, days, pending = sheet, prior, name, 0, []


def _under_either_ticker(actions: dict[str, list[Action]], symbol: str) -> tuple[str, list[Action]]:
    """Its ticker before the day's actions, and those actions. No ticker if it has passed to another company."""
    renames = [action for action in actions[symbol] if action.action == "rename"]
    if not renames:
        return symbol, actions[symbol]
    former = next((action.symbol for action in renames if action.other == symbol), "")
    once = {(each.date, each.identity[1:]): each for each in (*actions.get(former, ()), *actions[symbol])}
    return former, sorted(once.values(), key=lambda action: (action.date, ACTION_ORDER[action.action]))


def _effect(prior: float, close: float, actions: Sequence[tuple[Action, Sheet]]) -> float:
    effect = 0.0
    for action, sheet in actions:
        ratio, amount = action.ratio or 1.0, action.amount or 0.0
        if action.action == "split":
            effect, prior = effect - log(ratio), prior / ratio
            continue
        if action.action == "rights":
            after = min(prior, (prior + ratio * amount) / (1 + ratio))
        elif action.action != "spinoff":
            after = prior - amount
        elif child := sheet.close(action.other or ""):
            after = prior - ratio * child
        else:
            # With no price for the child, any fall may be its worth.
            after = min(prior, close)
        left = after / prior if after > 0 else _NEXT_TO_NOTHING
        left = left if left > _NEXT_TO_NOTHING else _NEXT_TO_NOTHING
        effect, prior = effect + log(left), prior * left
    return effect


class Peers:
    """How a group of symbols moved over one span. Moves beyond `largest` are no market's, and are left out."""

    def __init__(self, moves: NDArray[np.float64], largest: float) -> None:
        usual = np.sort(moves[np.abs(moves) < largest])
        self._moves: list[float] = usual.tolist()
        self.spread = 0.0
        if len(usual) >= _FEWEST_FOR_A_SPREAD:
            distances = np.sort(np.abs(usual - usual[len(usual) // 2]))
            self.spread = distances.item((len(usual) - 1) // 2) / _MEDIAN_DISTANCE

    def median(self, own: float) -> float | None:
        """That of the others, for a member that moved by `own`. Of two in the middle, it is the smaller move."""
        moves = self._moves
        at = bisect_left(moves, own)
        among = at < len(moves) and moves[at] == own
        if (count := len(moves) - among) == 0:
            return None
        return min((moves[n + (among and n >= at)] for n in ((count - 1) // 2, count // 2)), key=abs)
