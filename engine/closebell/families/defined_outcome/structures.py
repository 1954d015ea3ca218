"""The three option structures, struck so that the bonds' credit pays for them."""

import datetime as dt
from math import fsum

from closebell.families.defined_outcome.definition import DefinedOutcomeDefinition
from closebell.families.defined_outcome.legs import OptionHolding, cite_impossible, right_of
from closebell.families.defined_outcome.market import Market
from closebell.families.workings import Workings
from closebell.messages.events.defined_outcome import LegRole
from closebell.quant.options import BINARY_ERROR, cents


class Structurer:
    """Strikes one series' options. The chain must have both puts and calls."""

    def __init__(
        self,
        rules: DefinedOutcomeDefinition,
        market: Market,
        expiry: dt.date,
        credit: float,
        workings: Workings | None,
    ) -> None:
        self._rules, self._market, self._expiry, self._credit = rules, market, expiry, credit
        self._workings = workings

    def legs(self) -> list[OptionHolding]:
        rules, spot = self._rules, self._market.spot
        if rules.shape == "protection":
            return self._protection()
        if rules.shape == "hedge":
            put = self._at_strike("otm_put", spot * (1 - rules.buffer), -1)  # Hedge (13)
        else:
            put = self._at_strike("atm_put", spot, -1)  # Enhancement (13)
        atm_call = self._at_strike("atm_call", spot, rules.calls)  # Both (14)
        return [put, atm_call, *self._sell_call(self._call_target([put, atm_call]))]  # Both (15)

    def _protection(self) -> list[OptionHolding]:
        rules, spot, calls = self._rules, self._market.spot, self._rules.calls
        atm_put = self._at_strike("atm_put", spot, -1)  # (13)
        otm_put = self._at_strike("otm_put", spot * (1 - rules.floor), 1)  # (14)
        atm_call = self._at_strike("atm_call", spot, calls)  # (15)
        target = self._call_target([atm_put, otm_put, atm_call])  # (16)
        highest = spot * (1 + rules.max_cap / calls)
        sold = self._sell_call(target)
        if sold and sold[0].strike <= highest + BINARY_ERROR:
            return [atm_put, otm_put, atm_call, *sold]

        # The cap would pass its maximum. Hold it there, and spend the surplus on a higher floor.
        self._note("Highest call strike", cents(highest), f"(17a) {spot} × (1 + {rules.max_cap} / {calls})")
        otm_call = self._at_strike("otm_call", highest, -calls)  # (17a)
        addl_floor = calls * (otm_call.value - target)  # (17b, 17c)
        self._note("AddlFloor", addl_floor, f"(17c) {calls} × ({otm_call.value} - {target})")
        put_target = cents(otm_put.value + addl_floor)  # (17d)
        self._note("OTM put target", put_target, f"(17d) {otm_put.value} + AddlFloor")
        raised = self._at_value("otm_put", put_target, 1)
        if raised.strike <= atm_put.strike:
            return [atm_put, raised, atm_call, otm_call]

        # The floor has reached zero, and what is still left over goes back to the cap.
        addl_cap = addl_floor - (atm_put.value - otm_put.value)  # (17f), with the put from before 17d
        self._note("AddlCap", addl_cap, f"(17f) AddlFloor - ({atm_put.value} - {otm_put.value})")
        raised = self._at_strike("otm_put", atm_put.strike, 1)  # (17e, 17g)
        # 17h adds the surplus. But a series with money to spare needs less for its call, not more.
        target = cents(otm_call.value - addl_cap / calls)
        self._note("OTM call target", target, f"(17h) {otm_call.value} - AddlCap / {calls}")
        return [atm_put, raised, atm_call, *self._sell_call(target)]

    def _call_target(self, others: list[OptionHolding]) -> float:
        """What each short call must fetch for the whole structure to cost the credit."""
        spot, calls = self._market.spot, self._rules.calls
        target = cents((fsum(leg.quantity * leg.value for leg in others) - self._credit * spot) / calls)
        cost = " + ".join(f"{leg.quantity} × {leg.value}" for leg in others)
        self._note("OTM call target", target, f"({cost} - {self._credit} × {spot}) / {calls}, to cents")
        return target

    def _sell_call(self, target: float) -> list[OptionHolding]:
        """None is sold if the credit alone pays for the rest."""
        return [self._at_value("otm_call", target, -self._rules.calls)] if target > 0 else []

    def _at_strike(self, role: LegRole, strike: float, quantity: float) -> OptionHolding:
        leg = OptionHolding(role, cents(strike), float(quantity))
        leg.mark(self._market, self._expiry, self._workings)
        leg.cost = leg.value
        return leg

    def _at_value(self, role: LegRole, target: float, quantity: float) -> OptionHolding:
        """13.a.iv. The leg is then valued at its strike like any other, which may miss the target by a little."""
        market, right = self._market, right_of(role)
        found = market.chain.strikes_for(right, self._expiry, target)
        strike = fsum(each.weight * each.strike for each in found)
        if workings := self._workings:
            cite_impossible(market, right, [each.expiry for each in found], workings)
            if any(each.strike != min(market.chain.crossings(right, each.expiry, target)) for each in found):
                workings.corrected("the strike for a value is sought outward from the spot")
            how = " + ".join(f"{each.weight} × {each.strike} ({each.expiry})" for each in found)
            workings.step(f"Strike worth {target}", cents(strike), f"{how}, to cents")
        leg = self._at_strike(role, strike, quantity)
        leg.target = target
        return leg

    def _note(self, name: str, value: float, formula: str) -> None:
        if self._workings:
            self._workings.step(name, value, formula)
