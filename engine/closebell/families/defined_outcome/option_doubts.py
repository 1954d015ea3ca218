"""Reasons to doubt the quotes that a close used. None of this changes a value."""

import datetime as dt
from collections.abc import Iterator, Sequence
from math import fsum, sqrt
from typing import NamedTuple

import msgspec

from closebell.families.defined_outcome.legs import OptionHolding, Valuation, alone
from closebell.families.defined_outcome.market import Market
from closebell.families.defined_outcome.series import Options, Series
from closebell.families.limits import Limits
from closebell.messages.events import Doubt
from closebell.messages.records import OptionQuote, Record
from closebell.quant.options import Right

# Interest less dividends can put a forward price so far from the spot, in a year.
_CARRY = 0.08
# Volatility moves most when the underlying does, so a leg may move by this share of that move too.
_VOLATILITY_MOVE = 0.25
# A jump in volatility moves calls and puts alike. Where both are quoted, the limit is so many times as wide.
_BORNE_OUT = 3
_OTHER: dict[Right, Right] = {"C": "P", "P": "C"}
OR_APPROVE = "or approve the day if it is right."


class _Held(NamedTuple):
    number: int
    options: Options
    leg: OptionHolding

    def __str__(self) -> str:
        return f"series {self.number}'s {self.leg.name} ({self.options.expiry}, {self.leg.strike:.10g})"


class OptionChecks:
    """For one underlying's series, after the day's rolls."""

    def __init__(
        self, index: str, limits: Limits, market: Market, running: Sequence[tuple[Series, Options]]
    ) -> None:
        self._index, self._limits, self._market = index, limits, market
        legs = (_Held(series.number, options, leg) for series, options in running for leg in options.legs)
        self._valued = [held for held in legs if held.leg.valued == market.date]

    def doubts(self) -> list[Doubt]:
        """A fault that has a name accounts for the legs' moves, so those are not doubted as well."""
        moves = list(self._moves())
        return [*self._spot(), *self._quotes(), *self._reach()] or moves

    def _spot(self) -> Iterator[Doubt]:
        market = self._market
        if market.carried or not (implied := market.chain.implied):
            return
        if abs(implied.spot / market.spot - 1) > self._limit("option_spot") + _CARRY * implied.years:
            yield self._doubt(
                "option_spot",
                f"{market.symbol} closed at {market.spot:.10g}, but its calls and puts are priced for about"
                f" {implied.spot:.2f}. The close may be wrong or adjusted, or the chain from another day or in"
                f" another unit. Correct the one that is wrong, {OR_APPROVE}",
            )

    def _quotes(self) -> Iterator[Doubt]:
        market, limit = self._market, self._limit("option_quote")
        gaps = [
            (gap, held, contract)
            for held in self._valued
            for contract in held.leg.used
            if abs(gap := market.chain.parity_gap(contract.expiry, contract.strike)) > limit * contract.strike
        ]
        for gap, held, contract in sorted(gaps, key=lambda found: -abs(found[0])):
            right = held.leg.right
            # Parity cannot tell a call's fault from its put's. The smile that is kinked can.
            if market.chain.kink(_OTHER[right], contract) > 2 * market.chain.kink(right, contract):
                continue
            dated, bid, ask = market.chain.quote(right, contract)
            kind, twin = ("call", "put") if right == "C" else ("put", "call")
            yield self._doubt(
                "option_quote",
                f"{market.symbol}'s {contract.strike:.10g} {kind} of {contract.expiry} is quoted {bid:.10g} to"
                f" {ask:.10g}. That is {abs(gap):.2f} too {'dear' if (gap > 0) == (right == 'C') else 'cheap'}"
                f" beside its {twin} and the strikes around it, and it values {held}. That quote or the {twin}'s"
                f" may be mistyped or old. Correct or cancel it, {OR_APPROVE}",
                record=OptionQuote(market.date, market.symbol, dated, right, contract.strike, bid, ask),
            )
            return

    def _moves(self) -> Iterator[Doubt]:
        market, limit = self._market, self._limit("option_move")
        spot = implied.spot if market.carried and (implied := market.chain.implied) else market.spot
        moved = []
        for held in self._valued:
            leg = held.leg
            now = Valuation(market.date, spot, leg.value)
            excess = min((_excess(held, then, now, limit) for then in leg.seen), default=0.0)
            if excess > 0 and self._is_borne_out(leg):
                excess = min(_excess(held, then, now, _BORNE_OUT * limit) for then in leg.seen)
            if excess > 0:
                moved.append((excess, held, leg.seen[-1]))
            leg.seen = [leg.seen[0], now] if excess > 0 else [now]
        if moved:
            _, held, then = max(moved, key=lambda found: found[0])
            others = f" So did {len(moved) - 1} other legs." if len(moved) > 1 else ""
            yield self._doubt(
                "option_move",
                f"The value of {held} went from {then.value:.10g} to {held.leg.value:.10g}, more than"
                f" {market.symbol}'s move from {then.spot:.10g} to {spot:.10g} explains.{others} Quotes may be"
                f" missing, mistyped or in another unit. Send the right ones, {OR_APPROVE}",
                [(then.date, then.value), (market.date, held.leg.value)],
            )

    def _is_borne_out(self, leg: OptionHolding) -> bool:
        twins = self._market.chain.value(_OTHER[leg.right], leg.used)
        return twins is not None and not leg.forced

    def _reach(self) -> Iterator[Doubt]:
        """Legs that are struck today, or that take a new stand-in, beyond the end of the chain."""
        market, limit = self._market, self._limit("option_reach")
        for held in self._valued:
            leg, options = held.leg, held.options
            struck = options.struck == market.date
            if not (struck or (leg.forced and leg.chosen == market.date)):
                continue
            miss = fsum(
                each.weight * market.chain.slope(leg.right, each) * abs(each.strike - leg.strike)
                for each in alone(leg.used)
            )
            sought = ""
            if struck and leg.target is not None:
                miss, sought = max(miss, abs(leg.value - leg.target)), f", where {leg.target:.10g} was sought"
            if miss > limit * market.spot or (struck and market.ends_before(leg.right, options.expiry)):
                yield self._doubt(
                    "option_reach",
                    f"{market.symbol}'s chain ends well short of {held}, which is {'struck' if struck else 'valued'}"
                    f" today at {leg.value:.10g}{sought}. The delivery may have been cut off. Send the missing"
                    f" quotes, {OR_APPROVE}",
                )
                return

    def _limit(self, check: str) -> float:
        return self._limits.of(check, self._market.symbol)

    def _doubt(
        self,
        check: str,
        message: str,
        recent: Sequence[tuple[dt.date, float]] = (),
        record: Record | None = None,
    ) -> Doubt:
        return Doubt(
            index=self._index,
            date=self._market.date,
            symbol=self._market.symbol,
            check=check,
            message=message,
            recent=list(recent),
            record=msgspec.to_builtins(record),
        )


def _excess(held: _Held, then: Valuation, now: Valuation, limit: float) -> float:
    """How far a leg moved beyond what the underlying, the passing of time and the limit allow."""
    expiry, move = held.options.expiry, now.spot - then.spot
    gain = move if held.leg.right == "C" else -move
    decay = then.value * (1 - sqrt((expiry - now.date).days / (expiry - then.date).days))
    change = now.value - then.value
    allowed = limit * then.spot + _VOLATILITY_MOVE * abs(move)
    return max(change - max(gain, 0), min(gain, 0) - decay - change) - allowed
