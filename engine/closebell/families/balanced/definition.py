"""The keys of a `balanced` index."""

from typing import Annotated, Literal

from msgspec import Meta

from closebell.families.daily import DailyDefinition, RateInput
from closebell.families.definition import BadKey, Days, Decay, Fraction, Multiple
from closebell.messages.records.base import Name

# The rate series that each risk model reads, besides `rate`.
_RISK_SERIES = {"ewma": (), "supplied": ("equity_vol", "bond_vol", "correlation")}


class BalancedDefinition(DailyDefinition, kw_only=True, frozen=True):
    equity: Name
    bond: Name
    rate: RateInput
    equity_target: Fraction = 0.05
    target: Fraction = 0.0425
    max_leverage: Multiple = 1.5
    fee: Annotated[float, Meta(ge=0, lt=0.25)] = 0.005
    # The weights of one close earn the return of so many days later.
    lag: Annotated[int, Meta(ge=1, le=250)] = 2
    risk: Literal["ewma", "supplied"] = "ewma"
    decay: Decay = 0.94
    seed_days: Days = 60
    # Annual volatilities in percent, and a correlation from -1 to 1.
    equity_vol: RateInput | None = None
    bond_vol: RateInput | None = None
    correlation: RateInput | None = None

    def legs(self) -> dict[str, str]:
        return {"equity": self.equity, "bond": self.bond}

    def rates(self) -> dict[str, RateInput]:
        return {"rate": self.rate} | {key: getattr(self, key) for key in _RISK_SERIES[self.risk]}

    def check(self) -> None:
        for risk, keys in _RISK_SERIES.items():
            for key in keys:
                if risk == self.risk and getattr(self, key) is None:
                    raise BadKey("risk", f"`risk` is {risk!r}, which needs `{key}`. Name its rate series.")
                if risk != self.risk and getattr(self, key) is not None:
                    raise BadKey(key, f'`{key}` is given, but `risk` is {self.risk!r}. Set risk = "{risk}".')
        super().check()
