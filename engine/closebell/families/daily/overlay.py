"""The risk-control overlay: the leverage factor K that aims an underlying at a target volatility."""

from math import log, sqrt
from typing import Annotated

from msgspec import Meta, Struct, field

from closebell.errors import CalculationError
from closebell.families.daily.family import DailyDefinition
from closebell.families.definition import BadKey, Days, Decay, Fraction, Multiple
from closebell.families.workings import Workings
from closebell.quant.windows import Ewma, Window, capped_weight, mean, push

USUAL_DECAYS = (0.94, 0.97)


class OverlayDefinition(DailyDefinition, kw_only=True, frozen=True):
    target: Fraction
    max_leverage: Multiple = 1.0
    decays: tuple[Decay, Decay] | None = None
    windows: tuple[Days, Days] | None = None
    # The returns that start an exponentially weighted variance.
    seed_days: Days = 60
    # The K of one close uses the volatility of so many days before.
    lag: Annotated[int, Meta(ge=0, le=250)] = 2

    def check(self) -> None:
        super().check()
        if self.decays and self.windows:
            raise BadKey(
                "windows", f"`windows` is {list(self.windows)}, and `decays` is given too. Keep one."
            )

    def returns_needed(self) -> int:
        """How many of the underlying's returns come before the first K."""
        return (max(self.windows) if self.windows else self.seed_days) + self.lag


class Overlay(Struct):
    squares: Window = ()
    short: Ewma = field(default_factory=Ewma)
    long: Ewma = field(default_factory=Ewma)
    # The oldest is the one that sets K.
    volatilities: Window = ()

    def leverage(self, rules: OverlayDefinition, growth: float, workings: Workings | None) -> float | None:
        """Take the underlying's day, and give the K that earns the next one."""
        if growth <= 0:
            raise CalculationError(f"The underlying's return is {growth - 1:.2%}. Check the day's prices.")
        log_return = log(growth)
        short, long = self._variances(rules, log_return * log_return)
        if short is None or long is None:
            return None
        volatility = sqrt(rules.days_a_year * max(short, long))
        self.volatilities = push(self.volatilities, volatility, rules.lag + 1)
        if len(self.volatilities) <= rules.lag:
            return None
        lagged = self.volatilities[0]
        leverage = capped_weight(rules.target, lagged, rules.max_leverage)
        if workings:
            workings.step("Log return", log_return, f"ln({growth})")
            how = (
                "mean of the last {} squared log returns" if rules.windows else "EWMA of its square, decay {}"
            )
            spans = rules.windows or rules.decays or USUAL_DECAYS
            workings.step("Short-term variance", short, how.format(spans[0]))
            workings.step("Long-term variance", long, how.format(spans[1]))
            workings.step("Realized volatility", volatility, f"√({rules.days_a_year} × max({short}, {long}))")
            workings.step("Lagged volatility", lagged, f"that of {rules.lag} trading days ago")
            workings.step(
                "Leverage factor K", leverage, f"min({rules.max_leverage}, {rules.target} / {lagged})"
            )
        return leverage

    def _variances(self, rules: OverlayDefinition, square: float) -> tuple[float | None, float | None]:
        if rules.windows is None:
            short, long = rules.decays or USUAL_DECAYS
            return self.short.add(square, short, rules.seed_days), self.long.add(
                square, long, rules.seed_days
            )
        self.squares = push(self.squares, square, max(rules.windows))
        if len(self.squares) < max(rules.windows):
            return None, None
        return mean(self.squares[-rules.windows[0] :]), mean(self.squares[-rules.windows[1] :])
