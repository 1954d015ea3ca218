"""One series: shares of the bond basket, and of a structure of options that expire together."""

import datetime as dt
from math import fsum

from msgspec import Struct

from closebell.families.defined_outcome.legs import OptionHolding
from closebell.families.workings import Workings
from closebell.messages.events.defined_outcome import OptionLeg, Roll, RollCause, Shape
from closebell.quant.options import intrinsic

# The payoff line goes on to this multiple of the highest strike.
_PAYOFF_REACH = 1.25


class Options(Struct):
    """A series' equity component, and the terms on which it was struck."""

    # A key of the state's underlyings.
    underlying: str
    shape: Shape
    struck: dt.date
    expiry: dt.date
    spot: float
    bond_yield: float
    credit: float
    legs: list[OptionHolding]
    # EShares
    shares: float

    @property
    def per_share(self) -> float:
        return fsum([leg.quantity * leg.value for leg in self.legs])

    def payoff(self, price: float) -> float:
        """The return at expiry, on the spot at which they were struck."""
        return fsum(leg.quantity * intrinsic(leg.right, leg.strike, price) for leg in self.legs) / self.spot

    def split(self, ratio: float) -> None:
        self.spot, self.shares = self.spot / ratio, self.shares * ratio
        for leg in self.legs:
            leg.split(ratio)


class Series(Struct):
    number: int
    # FShares
    bond_shares: float
    # None while it waits in fixed income for a chain.
    options: Options | None = None
    # Whether it has yet to take its first term.
    launching: bool = True

    def equity(self) -> float:
        """EQ (7)."""
        return self.options.shares * self.options.per_share if self.options else 0.0

    def value(self, basket: float) -> float:
        """S = FI + EQ (5, 6)."""
        return self.bond_shares * basket + self.equity()

    def scale(self, factor: float) -> None:
        self.bond_shares *= factor
        if self.options:
            self.options.shares *= factor

    def explain(self, basket: float, workings: Workings) -> None:
        if options := self.options:
            legs = " + ".join(f"{leg.quantity} × {leg.value}" for leg in options.legs)
            workings.step("EQ", self.equity(), f"(7) EShares {options.shares} × ({legs})")
        workings.step("FI", self.bond_shares * basket, f"(6) FShares {self.bond_shares} × {basket}")
        workings.step(f"Series {self.number}", self.value(basket), "(5) FI + EQ")

    def terms(self, index: str, date: dt.date, symbol: str, basket: float, cause: RollCause) -> Roll:
        options = self.options
        assert options is not None
        spot, strikes = options.spot, {leg.role: leg.strike for leg in options.legs}
        calls = next(leg.quantity for leg in options.legs if leg.role == "atm_call")
        cap = calls * (strikes["otm_call"] / spot - 1) if "otm_call" in strikes else None  # (18)
        fall = 1 - strikes["otm_put"] / spot if "otm_put" in strikes else None  # (19)
        corners = [0.0, *sorted(set(strikes.values())), max(strikes.values()) * _PAYOFF_REACH]
        return Roll(
            index=index,
            date=date,
            series=self.number,
            cause=cause,
            shape=options.shape,
            underlying=symbol,
            struck=options.struck,
            expiry=options.expiry,
            spot=spot,
            legs=[_as_struck(leg) for leg in options.legs],
            bond_yield=options.bond_yield,
            credit=options.credit,
            participation=calls,
            cap=cap,
            floor=fall if options.shape == "protection" else None,
            buffer=fall if options.shape == "hedge" else None,
            payoff=[(price / spot - 1, options.payoff(price)) for price in corners],
            value=self.value(basket),
            fixed_income=self.bond_shares * basket,
            equity_shares=options.shares,
        )


def _as_struck(leg: OptionHolding) -> OptionLeg:
    return OptionLeg(
        role=leg.role,
        right=leg.right,
        strike=leg.strike,
        quantity=leg.quantity,
        value=leg.cost,
        target=leg.target,
    )
