"""The interest that turns an excess return into a total return."""

import datetime as dt

from closebell.errors import CalculationError
from closebell.families.daily.rates import link_on, links_of
from closebell.families.day import Day
from closebell.families.futures.definition import FuturesDefinition
from closebell.families.workings import Workings
from closebell.messages.records import Rate

Fixings = dict[str, tuple[dt.date, float]]
_BILL_DAYS = 91


class Collateral:
    """With no `rate`, it earns nothing and waits for nothing."""

    def __init__(self, rules: FuturesDefinition) -> None:
        self._rules = rules
        self._links = links_of(rules.rate) if rules.rate else []
        self.symbols = sorted({link.symbol for link in self._links})

    def fix(self, fixings: Fixings, day: Day) -> None:
        for symbol in self.symbols:
            if fixing := day.rates.get(symbol):
                fixings[symbol] = fixing

    def in_force(self, date: dt.date) -> list[str]:
        return [link_on(self._links, date).symbol] if self._links else []

    def unfixed(self, fixings: Fixings, date: dt.date) -> list[str]:
        return [symbol for symbol in self.in_force(date) if symbol not in fixings]

    def interest(self, fixings: Fixings, day: Day, workings: Workings | None = None) -> float:
        """The return since the last close, at the rate of that close. Call it before `fix`."""
        if not self._links:
            return 0.0
        link, year = link_on(self._links, day.previous), self._rules.day_count
        if link.symbol not in fixings:
            raise CalculationError(
                f"`rate` passes to {link.symbol} on {link.start}, but that has had no value."
                " Send one, or give a later `from`."
            )
        dated, value = fixings[link.symbol]
        rate = (value + link.spread) / 100
        if self._rules.rate_basis == "simple":
            interest, formula = rate * day.days / year, f"{rate} × {day.days} / {year}"
        elif (bill := 1 - _BILL_DAYS / year * rate) > 0:
            interest = float((1 / bill) ** (day.days / _BILL_DAYS)) - 1
            formula = f"(1 / (1 - {_BILL_DAYS} / {year} × {rate})) ^ ({day.days} / {_BILL_DAYS}) - 1"
        else:
            raise CalculationError(
                f"{link.symbol} is {value} on {dated}, a discount at which a bill costs nothing. Send it in percent."
            )
        if workings:
            note = f"plus a spread of {link.spread}" if link.spread else ""
            workings.input("rate, previous close", Rate, (link.symbol,), dated, value, note)
            workings.step("Interest", interest, formula)
        return interest
