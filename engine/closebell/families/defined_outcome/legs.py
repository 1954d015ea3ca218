"""One option of a series, valued from the listed contracts around it (sections 13 and 15)."""

import datetime as dt
from collections.abc import Sequence
from math import fsum
from typing import NamedTuple

from msgspec import Struct, field

from closebell.families.defined_outcome.market import Market
from closebell.families.workings import Cited, Workings
from closebell.messages.events.defined_outcome import LegRole
from closebell.messages.records import OptionQuote
from closebell.quant.options import Contract, Quote, Right, cents, intrinsic

_NAMES = {"atm_put": "ATM put", "otm_put": "OTM put", "atm_call": "ATM call", "otm_call": "OTM call"}
# A chain has come short if its strikes draw back from a leg's, at one go, by more than this share of it.
_FAR_STRIKE = 0.10
SHORT_CHAIN = "no option is valued or struck from a chain that came short"


class Valuation(NamedTuple):
    date: dt.date
    spot: float
    value: float


class OptionHolding(Struct):
    role: LegRole
    strike: float
    # Per equity share, and below 0 if short.
    quantity: float
    # The value that the strike was solved for.
    target: float | None = None
    # Its value when struck, and its latest with that one's date.
    cost: float = 0.0
    value: float = 0.0
    valued: dt.date = dt.date.min
    # The contracts that it keeps to, and whether they are due to be chosen anew.
    bracket: list[Contract] = field(default_factory=list)
    due: bool = True
    # Those that gave its latest value, since when, and whether they only stand in for missing quotes.
    used: list[Contract] = field(default_factory=list)
    chosen: dt.date = dt.date.min
    forced: bool = False
    # What its next value is checked against: its last undoubted one, then any doubted one since.
    seen: list[Valuation] = field(default_factory=list)

    @property
    def name(self) -> str:
        return _NAMES[self.role]

    @property
    def right(self) -> Right:
        return right_of(self.role)

    def mark(self, market: Market, expiry: dt.date, workings: Workings | None) -> None:
        """13.a.iii. With nothing fit to value it from, its last value is carried."""
        contracts, forced = self.bracket, False
        value = None if self.due else market.chain.value(self.right, contracts)
        if value is None:
            contracts = self._choose(market, expiry, workings)
            value = market.chain.value(self.right, contracts)
            forced = value is None or self._is_forced(market, expiry, contracts)
            if not forced:
                self.bracket, self.due, self.chosen = contracts, False, market.date
        if value is not None:
            if contracts != self.used:
                self.chosen = market.date
                if workings and self.forced:
                    workings.corrected("a bracket forced by missing quotes lasts only while they are missing")
            self.used, self.forced, self.value, self.valued = contracts, forced, cents(value), market.date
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
        self.bracket, self.due, self.forced = [], True, False
        self.used = [contract._replace(strike=contract.strike / ratio) for contract in self.used]
        self.seen = [Valuation(date, spot / ratio, value / ratio) for date, spot, value in self.seen]

    def strike_miss(self, contracts: Sequence[Contract]) -> float:
        """How far their strikes are from its own, in the expiries that have none on the far side."""
        return fsum(weight * abs(strike - self.strike) for _, strike, weight in alone(contracts))

    def is_one_sided(self, expiry: dt.date) -> bool:
        """Whether its contracts stand for another expiry or strike, for want of one on the far side."""
        days = fsum(weight * (listed - expiry).days for listed, _, weight in self.used)
        return abs(days) > 1e-6 or self.strike_miss(self.used) > 0.01

    def _choose(self, market: Market, expiry: dt.date, workings: Workings | None) -> list[Contract]:
        """The best contracts of today's chain, or none if it has come too short."""
        contracts = market.chain.bracket(self.right, expiry, self.strike)
        if not contracts:
            return []
        if workings:
            listed = {contract.expiry for contract in (*contracts, *self.bracket)}
            cite_impossible(market, self.right, sorted(listed), workings)
        drawn_back = self.strike_miss(contracts) - self.strike_miss(self.used) if self.used else 0.0
        if market.came_short(self.right, expiry) or drawn_back > _FAR_STRIKE * self.strike:
            if workings:
                workings.corrected(SHORT_CHAIN)
            return []
        return contracts

    def _is_forced(self, market: Market, expiry: dt.date, contracts: Sequence[Contract]) -> bool:
        """Whether better contracts exist, and only lack a usable quote today."""
        chain, right = market.chain, self.right
        live = (contract for contract in self.bracket if contract.expiry > market.date)
        return (
            any(chain.mid(right, listed, strike) is None for listed, strike, _ in live)
            or any(chain.passes_over(right, contract.expiry, self.strike) for contract in contracts)
            or market.shortfall(right, expiry) != 0
            or market.ends_before(right, expiry)
        )

    def _explain(self, market: Market, workings: Workings) -> None:
        label = f"{self.name} {self.strike}"
        if self.valued != market.date:
            workings.step(
                label, self.value, f"no usable quote is near it, so it is carried from {self.valued}"
            )
            return
        terms = []
        for contract in self.used:
            quote = market.chain.quote(self.right, contract)
            _cite(label, market, self.right, contract.strike, quote, workings)
            listed = f"{contract.expiry} {self.right} {contract.strike}"
            mid = round((quote.bid + quote.ask) / 2, 10)
            how = f"mid of {quote.bid} and {quote.ask}; weight {contract.weight}"
            workings.step(f"{label}: {listed}", mid, how)
            terms.append(f"{contract.weight:.6g} × {mid:.10g}")
        since = "standing in for missing quotes since" if self.forced else "chosen on"
        workings.step(label, self.value, f"{' + '.join(terms)}, to cents; bracket {since} {self.chosen}")


def alone(contracts: Sequence[Contract]) -> list[Contract]:
    """Those that are the only one of their expiry."""
    expiries = [contract.expiry for contract in contracts]
    return [contract for contract in contracts if expiries.count(contract.expiry) == 1]


def right_of(role: LegRole) -> Right:
    return "P" if role.endswith("put") else "C"


def cite_impossible(market: Market, right: Right, expiries: Sequence[dt.date], workings: Workings) -> None:
    """Show what was set aside in the expiries that contracts are being chosen from."""
    for listed in expiries:
        for strike, quote in market.chain.impossible(right, listed).items():
            workings.corrected("a plainly impossible option quote is not usable")
            _cite("impossible quote", market, right, strike, quote, workings, "set aside")


def _cite(
    label: str, market: Market, right: Right, strike: float, quote: Quote, workings: Workings, note: str = ""
) -> None:
    key, value = (market.symbol, quote.dated, right, strike), {"bid": quote.bid, "ask": quote.ask}
    if Cited(label, OptionQuote, key, market.date, value, note) not in workings.inputs:
        workings.input(label, OptionQuote, key, market.date, value, note)
