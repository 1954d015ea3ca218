"""A day's dividends: what comes off each price, and what the index earns."""

from math import fsum

from msgspec import Struct

from closebell.errors import CalculationError
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.portfolio import Portfolio
from closebell.families.equity.recorder import Recorder
from closebell.messages.records import Action


class Dividend(Struct):
    slot: int
    action: Action
    # What the index's shares earn, after any tax.
    cash: float


class Dividends:
    def __init__(self, rules: EquityDefinition, stocks: Portfolio) -> None:
        self._rules, self._stocks = rules, stocks
        self._earned: list[Dividend] = []
        # The tax on special dividends, which a net index must find from its holdings.
        self._withheld: list[float] = []
        # By slot, what goes ex today for each share as it stands now. The prior close still includes it.
        self.due: dict[int, float] = {}

    def pay(self, slot: int, action: Action, amount: float) -> None:
        cash = self._stocks.shares.item(slot) * amount
        self._earned.append(Dividend(slot, action, cash - self._tax(slot, cash)))
        self.due[slot] = self.due.get(slot, 0.0) + amount

    def withhold(self, slot: int, amount: float) -> float:
        """Take the tax on a special dividend, and give it."""
        self._withheld.append(tax := self._tax(slot, self._stocks.shares.item(slot) * amount))
        return tax

    def dilute(self, slot: int, ratio: float, factor: float) -> None:
        """Each share has become `ratio` shares, and the index's were multiplied by `factor`."""
        if slot in self.due:
            self.due[slot] /= ratio
            for each in self._earned:
                if each.slot == slot:
                    each.cash *= factor / ratio

    def cash(self) -> float:
        """What counts toward the level."""
        if self._rules.returns == "price":
            return 0.0
        return fsum([each.cash for each in self._earned]) - fsum(self._withheld)

    def reinvest(self, value: float, record: Recorder) -> None:
        """A total-return index puts its dividends back into all its stocks, which are worth `value`."""
        stocks, cash = self._stocks, self.cash()
        divisor, waiting = stocks.divisor, [each.cash for each in self._earned]
        for number, each in enumerate(self._earned, 1):
            if event := record.event(each.slot, each.action):
                if cash:
                    stocks.divisor = divisor * ((value + fsum(waiting[number:])) / (value + cash))
                event.divisor_after, event.points = stocks.divisor, each.cash / divisor
        if cash:
            stocks.divisor = divisor * (value / (value + cash))

    def _tax(self, slot: int, cash: float) -> float:
        rates = self._rules.withholding
        if self._rules.returns != "net" or rates is None or not cash:
            return 0.0
        if not isinstance(rates, dict):
            return cash * rates
        symbol, country = self._stocks.symbols[slot], self._stocks.countries.get(slot)
        if (rate := rates.get(country or "", rates.get("default"))) is None:
            found = f"has no rate for its country, {country}" if country else "cannot tell its country"
            raise CalculationError(
                f"{symbol} pays a dividend, and `withholding` {found}. Correct its `country` in an earlier list"
                f" of {self._rules.universe}, or define the index again with that rate or a `default`."
            )
        return cash * rate
