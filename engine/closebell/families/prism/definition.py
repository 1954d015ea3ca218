"""The keys of a `prism` index."""

from typing import Annotated

from msgspec import Meta

from closebell.families.daily import RateInput
from closebell.families.daily.overlay import OverlayDefinition
from closebell.families.definition import Days, Fraction, Multiple, SampleDays
from closebell.messages.records.base import Finite, Name


class PrismDefinition(OverlayDefinition, kw_only=True, frozen=True):
    equity: Name
    commodity: Name
    bond: Name
    rate: RateInput
    ten_year: RateInput
    three_month: RateInput
    forward_pe: RateInput
    target: Fraction = 0.055
    trend_window: Days = 200
    # A trend must last so many days in a row to change the position.
    trend_days: Days = 5
    volatility_window: SampleDays = 90
    return_window: Days = 200
    rank_window: Days = 5
    curve_window: Days = 60
    curve_lag: Annotated[int, Meta(ge=0, le=5000)] = 120
    yield_window: Days = 20
    # In percent. Bonds are cut back while the ten-year yield's average is below it.
    low_yield: Finite = 2.0
    curve_multiplier: Multiple = 5.0
    equity_multiplier: Multiple = 5.0
    bond_multiplier: Multiple = 10.0
    # What the reference index keeps of its return when equity and bond are both cut back.
    defensive_scale: Fraction = 0.75
    weight_lag: Annotated[int, Meta(ge=1, le=250)] = 2

    def legs(self) -> dict[str, str]:
        return {"equity": self.equity, "bond": self.bond, "commodity": self.commodity}

    def rates(self) -> dict[str, RateInput]:
        return {key: getattr(self, key) for key in ("rate", "ten_year", "three_month", "forward_pe")}

    def first_weights_day(self) -> int:
        return max(
            self.trend_window + self.trend_days,
            self.return_window + self.rank_window,
            self.volatility_window + 1,
            self.curve_lag + self.curve_window,
            self.yield_window,
        )
