"""Rolling statistics.

A window is a tuple of its last values, and each statistic is worked out afresh from them with
exact sums. So a result cannot drift, or remember a value that has left.
"""

from collections.abc import Sequence
from math import fsum, sqrt

from msgspec import Struct

Window = tuple[float, ...]
TRADING_DAYS = 252


def push(window: Window, value: float, size: int) -> Window:
    """The window with `value` as its newest, and no more than `size` long."""
    return (window[1:] if len(window) >= size else window) + (value,)


def mean(window: Window) -> float:
    return fsum(window) / len(window)


def squared_deviations(window: Window) -> float:
    """The sum of the squares of each value's distance from the mean. Equal values give exactly 0."""
    if window.count(window[0]) == len(window):
        return 0.0
    centre = fsum(window) / len(window)
    return fsum([(distance := value - centre) * distance for value in window])


def annual_volatility(returns: Window, days_a_year: int = TRADING_DAYS) -> float:
    """The sample standard deviation of daily returns, times the root of the days in a year."""
    squares = squared_deviations(returns)
    return sqrt(days_a_year * squares / (len(returns) - 1)) if squares else 0.0


def capped_weight(target: float, volatility: float, cap: float) -> float:
    """Target over volatility, up to the cap. Zero volatility gives the cap."""
    weight = cap if volatility <= 0.0 else target / volatility
    return weight if weight < cap or weight != weight else cap


def decayed_mean(values: Sequence[float], decay: float) -> float:
    """The mean with each value weighted by decay to the power of its age."""
    weights = [decay**age for age in reversed(range(len(values)))]
    return fsum(w * x for w, x in zip(weights, values, strict=True)) / fsum(weights)


class Ewma(Struct):
    """An exponentially weighted mean. Its first value is the decay-weighted mean of the first `seed` inputs."""

    value: float | None = None
    first: Window = ()

    def add(self, x: float, decay: float, seed: int) -> float | None:
        if self.value is not None:
            self.value = decay * self.value + (1 - decay) * x
            return self.value
        self.first = (*self.first, x)
        if len(self.first) == seed:
            self.value, self.first = decayed_mean(self.first, decay), ()
        return self.value
