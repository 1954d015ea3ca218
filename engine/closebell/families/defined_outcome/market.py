"""An underlying, followed from close to close, and what its market offers on one of them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from math import fsum, prod, sqrt
from typing import NamedTuple

from msgspec import Struct, field

from closebell.errors import CalculationError
from closebell.families.daily.legs import Leg
from closebell.families.day import Day
from closebell.families.workings import Workings
from closebell.messages.records import Action, OptionQuote, Price
from closebell.quant.options import RIGHTS, Chain, Right, neighbours

# Listed expiries are far from an option's own if they would misprice it by more than this share.
_FAR_TERM = 0.075


class Market(NamedTuple):
    """The underlying and its options at one close."""

    date: dt.date
    symbol: str
    spot: float
    chain: Chain
    # Whether `spot` is an earlier day's close.
    carried: bool = False
    # As `Underlying.expiries`.
    known: Mapping[Right, list[int]] = {}
    actions: Sequence[Action] = ()

    def require_close(self, why: str, workings: Workings | None) -> None:
        if self.carried:
            if workings:
                workings.corrected("nothing settles or is struck at a carried close")
            raise CalculationError(f"{why}, and {self.symbol} has no close on {self.date}. Send that close.")

    def shortfall(self, right: Right, expiry: dt.date) -> float:
        """Roughly the share by which an option is mispriced for want of expiries that earlier chains had."""
        listed = self.chain.expiries[right]
        return self._term_error(listed, expiry) - self._term_error(self.known.get(right, listed), expiry)

    def came_short(self, right: Right, expiry: dt.date) -> bool:
        return self.shortfall(right, expiry) > _FAR_TERM

    def ends_before(self, right: Right, expiry: dt.date) -> bool:
        """Whether even the last listed expiry is far nearer than `expiry`."""
        listed = self.chain.expiries[right]
        return listed[-1] < expiry.toordinal() and self._term_error(listed, expiry) > _FAR_TERM

    def _term_error(self, listed: list[int], expiry: dt.date) -> float:
        """An option near the money is worth about the root of its term."""
        today, wanted = self.date.toordinal(), expiry.toordinal()
        roots = [weight * sqrt(listed[at] - today) for at, weight in neighbours(listed, wanted)]
        return abs(fsum(roots) / sqrt(wanted - today) - 1)


class Underlying(Struct):
    price: Leg
    # Every expiry that has been quoted and is still ahead, as rising day numbers. It shows a chain to be short.
    expiries: dict[Right, list[int]] = field(default_factory=dict)

    @classmethod
    def named(cls, symbol: str) -> "Underlying":
        return cls(Leg(symbol, dividends=False, names=[symbol]))

    def advance(self, day: Day, workings: Workings | None) -> Market:
        price = self.price
        actions: Sequence[Action] = ()
        if price.symbol in day.actions:
            opening = price.opening(day)
            actions = opening.actions
            paid = fsum(each.amount or 0.0 for each in actions if each.action.endswith("dividend"))
            if 0 < opening.prior <= paid:
                if workings:
                    workings.corrected("a dividend that is not below the price halts the index")
                raise CalculationError(
                    f"{opening.symbol}'s dividend of {paid} on {day.date} is not below its last close,"
                    f" {opening.prior}. Correct the dividend, or cancel it."
                )
        price.advance(day)
        symbol, carried = price.symbol, price.dated != day.date
        close = None if carried else price.close
        chain = day.shared(
            (Chain, symbol, close),
            lambda: Chain(day.columns(OptionQuote), symbol, day.date, day.calendar.on_or_before, close),
        )
        today = day.date.toordinal()
        for right in RIGHTS:
            ahead = {each for each in self.expiries.get(right, ()) if each > today}
            self.expiries[right] = sorted(ahead.union(chain.expiries[right]))
        if workings:
            for action in actions:
                if action.action in ("split", "rename"):
                    value = action.ratio or action.other
                    workings.input(
                        f"underlying, {action.action}", Action, action.identity, action.date, value
                    )
            note = "carried" if carried else ""
            workings.input("underlying, close", Price, (symbol,), price.dated, price.close, note)
        return Market(day.date, symbol, price.close, chain, carried, self.expiries, actions)


def split_ratio(actions: Sequence[Action]) -> float:
    return prod([action.ratio for action in actions if action.action == "split" and action.ratio], start=1.0)
