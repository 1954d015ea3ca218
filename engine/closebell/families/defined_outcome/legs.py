"""One option of a series, valued from the listed contracts around it (sections 13 and 15)."""

import datetime as dt
from math import fsum
from typing import NamedTuple

from msgspec import Struct, field

from closebell.families.workings import Workings
from closebell.messages.events.defined_outcome import LegRole
from closebell.messages.records import OptionQuote
from closebell.quant.options import Chain, Contract, Right, cents, intrinsic

_NAMES = {"atm_put": "ATM put", "otm_put": "OTM put", "atm_call": "ATM call", "otm_call": "OTM call"}


class Market(NamedTuple):
    """The underlying and its options at one close."""

    date: dt.date
    symbol: str
    spot: float
    chain: Chain


class OptionHolding(Struct):
    role: LegRole
    right: Right
    strike: float
    # Per equity share, and below 0 if short.
    quantity: float
    # The value that the strike was solved for.
    target: float | None = None
    # Its value when struck, and its latest with that one's date.
    cost: float = 0.0
    value: float = 0.0
    valued: dt.date = dt.date.min
    # Empty when it is due to be chosen anew.
    bracket: list[Contract] = field(default_factory=list)
    chosen: dt.date = dt.date.min

    @property
    def name(self) -> str:
        return _NAMES[self.role]

    def mark(self, market: Market, expiry: dt.date, workings: Workings | None) -> None:
        """13.a.iii. With nothing usable to value it from, its last value is carried."""
        value = market.chain.value(self.right, self.bracket)
        if value is None and market.chain.has(self.right):
            self.bracket, self.chosen = market.chain.bracket(self.right, expiry, self.strike), market.date
            value = market.chain.value(self.right, self.bracket)
        if value is not None:
            self.value, self.valued = cents(value), market.date
        if workings:
            self._explain(market, workings)

    def expire(self, market: Market, workings: Workings | None) -> None:
        self.value, self.valued = cents(intrinsic(self.right, self.strike, market.spot)), market.date
        if workings:
            gain = f"{market.spot} - {self.strike}" if self.right == "C" else f"{self.strike} - {market.spot}"
            workings.step(f"{self.name} {self.strike}", self.value, f"it expires: max({gain}, 0)")

    def split(self, ratio: float) -> None:
        self.strike, self.cost, self.value = self.strike / ratio, self.cost / ratio, self.value / ratio
        self.target = None if self.target is None else self.target / ratio
        self.bracket = []

    def is_one_sided(self, expiry: dt.date) -> bool:
        """Whether its bracket stands for another expiry or strike, for want of a contract on the far side."""
        days = fsum(weight * (listed - expiry).days for listed, _, weight in self.bracket)
        strikes = fsum(weight * abs(strike - self.strike) for _, strike, weight in self._alone())
        return abs(days) > 1e-6 or strikes > 0.01

    def _alone(self) -> list[Contract]:
        expiries = [contract.expiry for contract in self.bracket]
        return [contract for contract in self.bracket if expiries.count(contract.expiry) == 1]

    def _explain(self, market: Market, workings: Workings) -> None:
        label = f"{self.name} {self.strike}"
        if self.valued != market.date:
            workings.step(label, self.value, f"no usable quote, so it is carried from {self.valued}")
            return
        terms = []
        for contract in self.bracket:
            dated, bid, ask = market.chain.quote(self.right, contract)
            key = (market.symbol, dated, self.right, contract.strike)
            workings.input(label, OptionQuote, key, market.date, {"bid": bid, "ask": ask})
            listed = f"{contract.expiry} {self.right} {contract.strike}"
            mid = round((bid + ask) / 2, 10)
            how = f"mid of {bid} and {ask}; weight {contract.weight}"
            workings.step(f"{label}: {listed}", mid, how)
            terms.append(f"{contract.weight:.6g} × {mid:.10g}")
        workings.step(label, self.value, f"{' + '.join(terms)}, to cents; bracket chosen on {self.chosen}")
