"""`risk-control`: one underlying and cash, in the mix that aims at a target volatility.

It follows the risk-control section of S&P Dow Jones Indices' index mathematics.
"""

from typing import Literal

from msgspec import field

from closebell.families.daily import Allocation, DailyFamily, DailyState, Moves, RateInput
from closebell.families.daily.overlay import Overlay, OverlayDefinition
from closebell.families.day import Day
from closebell.families.definition import BadKey
from closebell.families.workings import Workings
from closebell.messages.events import Rebalance
from closebell.messages.records.base import Name


class RiskControlDefinition(OverlayDefinition, kw_only=True, frozen=True):
    underlying: Name
    returns: Literal["total", "excess", "unfunded"] = "total"
    rate: RateInput | None = None

    def legs(self) -> dict[str, str]:
        return {"underlying": self.underlying}

    def rates(self) -> dict[str, RateInput]:
        return {"rate": self.rate} if self.rate and self.returns != "unfunded" else {}

    def check(self) -> None:
        super().check()
        if self.rate is None and self.returns != "unfunded":
            found = f"`returns` is {self.returns!r}, which needs a `rate`."
            raise BadKey("returns", f'{found} Name one, or set returns = "unfunded".')


class RiskControlState(DailyState, kw_only=True):
    overlay: Overlay = field(default_factory=Overlay)


class RiskControl(DailyFamily[RiskControlDefinition, RiskControlState]):
    definition_type = RiskControlDefinition
    state_type = RiskControlState

    def start(self) -> RiskControlState:
        return RiskControlState(legs=self.new_legs())

    def warm_up(self) -> int:
        return 1 + self.definition.returns_needed()

    def rebalance(
        self, state: RiskControlState, day: Day, moves: Moves, workings: Workings | None
    ) -> Rebalance | None:
        if not moves.growth:
            return None
        rules = self.definition
        if workings:
            workings.section(f"Leverage for {day.next}")
        leverage = state.overlay.leverage(rules, moves.growth[0], workings)
        if leverage is None:
            return None
        # Total return lends what is not invested. Excess return borrows all that is.
        cash = {"total": 1 - leverage, "excess": -leverage, "unfunded": 0.0}[rules.returns]
        state.allocation = Allocation((leverage,), cash)
        volatilities = state.overlay.volatilities
        return Rebalance(
            index=rules.id,
            date=day.date,
            effective=day.next,
            weights={state.legs[0].symbol: leverage},
            signals={
                "volatility": volatilities[0],
                "latest_volatility": volatilities[-1],
                "cash_weight": cash,
            },
        )
