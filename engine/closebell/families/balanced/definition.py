"""The keys of a `balanced` index."""

from typing import Annotated, Literal

from msgspec import Meta

from closebell.families.daily import DailyDefinition, RateInput
from closebell.families.daily.definition import Fee
from closebell.families.definition import BadKey, Days, Decay, Fraction, Multiple
from closebell.messages.records.base import Name
from closebell.quant.realised import correlation_symbol, volatility_symbol

# The rate series that `supplied` and `har` read, besides `rate`.
RISK_SERIES = ("equity_vol", "bond_vol", "correlation")


class BalancedDefinition(DailyDefinition, kw_only=True, frozen=True):
    equity: Name
    bond: Name
    rate: RateInput
    equity_target: Fraction = 0.05
    target: Fraction = 0.0425
    max_leverage: Multiple = 1.5
    fee: Fee = 0.005
    # The weights of one close earn the return of so many days later.
    lag: Annotated[int, Meta(ge=1, le=250)] = 2
    risk: Literal["ewma", "supplied", "har"] = "ewma"
    decay: Decay = 0.94
    seed_days: Days = 60
    # The days in each of HAR's means, and the most days that its regression is fitted on.
    har_spans: tuple[Days, Days, Days] = (1, 5, 22)
    har_window: Days = 504
    # Annual volatilities in percent, and a correlation from -1 to 1: forecasts if supplied, or else the day's own.
    equity_vol: RateInput | None = None
    bond_vol: RateInput | None = None
    correlation: RateInput | None = None

    def legs(self) -> dict[str, str]:
        return {"equity": self.equity, "bond": self.bond}

    def rates(self) -> dict[str, RateInput]:
        if self.risk == "ewma":
            return {"rate": self.rate}
        # These are the names that `closebell realised` gives.
        realised = (
            volatility_symbol(self.equity),
            volatility_symbol(self.bond),
            correlation_symbol(self.equity, self.bond),
        )
        series = zip(RISK_SERIES, realised, strict=True)
        return {"rate": self.rate} | {key: getattr(self, key) or name for key, name in series}

    def due_daily(self) -> tuple[str, ...]:
        return () if self.risk == "ewma" else RISK_SERIES

    def check(self) -> None:
        for key in RISK_SERIES:
            if self.risk == "supplied" and getattr(self, key) is None:
                raise BadKey("risk", f"`risk` is 'supplied', which needs `{key}`. Name its rate series.")
            if self.risk == "ewma" and getattr(self, key) is not None:
                raise BadKey(
                    key, f'`{key}` is given, but `risk` is {self.risk!r}. Set risk = "supplied" or "har".'
                )
        if self.risk == "har" and self.seed_days <= len(self.har_spans) + 1:
            found = f"`seed_days` is {self.seed_days}, too few to fit HAR's four coefficients."
            raise BadKey("seed_days", f"{found} Give at least 5.")
        if self.risk == "har" and self.har_window < self.seed_days:
            found = f"`har_window` is {self.har_window}, but the first fit takes {self.seed_days} days."
            raise BadKey("har_window", f"{found} Give at least `seed_days`.")
        super().check()
