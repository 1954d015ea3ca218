"""The risk-control overlay: the leverage factor K that aims an underlying at a target volatility."""

from math import log, sqrt
from typing import Annotated

from msgspec import Meta, Struct, field

from closebell.errors import CalculationError
from closebell.families.daily.definition import DailyDefinition
from closebell.families.definition import BadKey, Days, Decay, Fraction, Multiple
from closebell.families.workings import Workings
from closebell.formulas import Line, lines_of
from closebell.quant.windows import Ewma, Window, capped_weight, mean, push

USUAL_DECAYS = (0.94, 0.97)

# These follow a line that gives the underlying's log return as `r`.
_DECAYED = """
Short-term variance:  short = ewma(r ** 2, short_decay, seed_days)
Long-term variance:   long = ewma(r ** 2, long_decay, seed_days)
"""
_PLAIN = """
Short-term variance:  short = mean(r ** 2, short_window)
Long-term variance:   long = mean(r ** 2, long_window)
"""
_LEVERAGE = """
Realized volatility:  realized = sqrt(days_a_year * max(short, long))
Lagged volatility:    lagged = lag(realized, lag)
Leverage factor K:    leverage = capped(target, lagged, max_leverage)
"""


def with_overlay(page: str, plain_means: bool) -> list[Line]:
    return lines_of(page + (_PLAIN if plain_means else _DECAYED) + _LEVERAGE)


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

    def spans(self) -> dict[str, float]:
        """The parameters of the two variances."""
        if self.windows:
            return {"short_window": float(self.windows[0]), "long_window": float(self.windows[1])}
        return dict(zip(("short_decay", "long_decay"), self.decays or USUAL_DECAYS, strict=True))

    def returns_needed(self) -> int:
        """How many of the underlying's returns come before the first K."""
        return (max(self.windows) if self.windows else self.seed_days) + self.lag


class Overlay(Struct):
    """The same rule for a `DailyFamily` from another package that steps by hand. Its fields are in that one's state."""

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
