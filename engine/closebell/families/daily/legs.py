"""A price input, followed through missing closes, splits, dividends and changes of ticker."""

import datetime as dt
from typing import NamedTuple

from msgspec import Struct

from closebell.errors import CalculationError
from closebell.families.day import Day
from closebell.families.workings import Workings
from closebell.messages.records import Action, Price


class Opening(NamedTuple):
    """A leg after a day's actions and before its close. `cash` is the dividend a share that counts."""

    symbol: str
    prior: float
    cash: float
    actions: list[Action]


class Leg(Struct):
    """`close` is 0 until the first price. `names` has every ticker that the leg has had."""

    symbol: str
    dividends: bool
    names: list[str]
    close: float = 0.0
    dated: dt.date = dt.date.min

    def advance(self, day: Day) -> float:
        """Take the day's close, and give 1 plus the day's return. A missing close moves only with its currency."""
        prior, cash = self.close, 0.0
        if self.symbol in day.actions:
            self.symbol, prior, cash, _ = self.opening(day)
            if self.symbol not in self.names:
                self.names.append(self.symbol)
        price = day.prices.get(self.symbol)
        if price is None:
            drift = day.drift.get(self.symbol, 1.0)
            prior *= drift
            # Carry it ex-dividend, or the next real close would give the dividend back.
            if prior and prior <= cash:
                raise CalculationError(
                    f"{self.symbol} has no close, and its dividend of {cash} is not below its last, {prior}."
                    " Send the close, or correct the dividend."
                )
            self.close = prior - cash if prior else 0.0
            return drift
        self.close, self.dated = price, day.date
        return (price + cash) / prior if prior else 1.0

    def check_dividend(self, day: Day, workings: Workings | None) -> None:
        """No share pays out all that it is worth: the amount is in another unit. Call it before `advance`."""
        if self.symbol in day.actions:
            symbol, prior, cash, _ = self.opening(day)
            if prior <= cash:
                if workings:
                    workings.corrected("a dividend at or above the price halts the index")
                raise CalculationError(
                    f"{symbol}'s dividend of {cash} is not below its last close, {prior}."
                    " Correct the dividend: it is the amount a share, in the price's own unit, after any split."
                )

    def opening(self, day: Day) -> Opening:
        symbol, prior, cash = self.symbol, self.close, 0.0
        actions = day.actions.get(symbol, [])
        if any(action.action == "rename" for action in actions):
            symbol, actions = _through_renames(symbol, day)
        for action in actions:
            if action.action == "split" and action.ratio:
                prior, cash = prior / action.ratio, cash / action.ratio
            elif action.action in ("dividend", "special_dividend") and self.dividends:
                cash += action.amount or 0.0
        return Opening(symbol, prior, cash, actions)

    def explain(self, role: str, day: Day, workings: Workings) -> None:
        """Call it before `advance`."""
        symbol, prior, cash, actions = self.opening(day)
        price = day.prices.get(symbol)
        if prior:
            note = "" if self.dated == day.previous else "carried"
            workings.input(f"{role}, previous close", Price, (self.symbol,), self.dated, self.close, note)
        if sum(action.action == "rename" for action in actions) > 1:
            workings.corrected("a holding is followed through two changes of ticker between closes")
        for action in actions:
            value = action.ratio or action.other or action.amount
            workings.input(f"{role}, {action.action}", Action, action.identity, action.date, value)
        if price is None:
            workings.step(
                f"{role} return",
                day.drift.get(symbol, 1.0) - 1,
                f"{symbol} has no close, so its last is carried",
            )
            return
        workings.input(f"{role}, close", Price, (symbol,), day.date, price)
        if prior:
            worth = f"({price} + {cash})" if cash else f"{price}"
            workings.step(f"{role} return", (price + cash) / prior - 1, f"{worth} / {prior} - 1")


def _through_renames(symbol: str, day: Day) -> tuple[str, list[Action]]:
    """A holding's last ticker of the day, and its actions, which may come under its old ticker, its new, or both.

    A rename of the new ticker counts only if it is dated later: on the same date, another company is giving it up.
    """
    once: dict[object, Action] = {}
    since = dt.date.min
    while True:
        own = [each for each in day.actions.get(symbol, ()) if each.action != "rename" or each.date > since]
        once |= {(each.date, each.identity[1:]): each for each in own}
        rename = next((each for each in own if each.action == "rename"), None)
        if rename is None:
            return symbol, sorted(once.values(), key=lambda each: (each.date, each.action != "split"))
        symbol, since = rename.other or symbol, rename.date
