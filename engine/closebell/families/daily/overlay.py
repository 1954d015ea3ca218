"""The risk-control overlay: the leverage factor K that aims an underlying at a target volatility."""

from typing import Annotated

from msgspec import Meta

from closebell.families.daily.definition import DailyDefinition
from closebell.families.definition import BadKey, Days, Decay, Fraction, Multiple
from closebell.formulas import Line, lines_of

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
