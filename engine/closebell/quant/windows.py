"""Rolling statistics.

A window is a tuple of its last values, and each statistic is worked out afresh from them with
exact sums. So a result cannot drift, or remember a value that has left.
"""

from functools import lru_cache
from math import fsum, sqrt

from msgspec import Struct

Window = tuple[float, ...]
TRADING_DAYS = 252


def push(window: Window, value: float, size: int) -> Window:
    """The window with `value` as its newest, and no more than `size` long."""
    return (window[1:] if len(window) >= size else window) + (value,)


def mean(window: Window) -> float:
    return fsum(window) / len(window)


# Variants of an index see the same window on the same day, and share the answer.
@lru_cache(maxsize=1024)
def annual_volatility(returns: Window, days_a_year: int = TRADING_DAYS) -> float:
    """The sample standard deviation of daily returns, times the root of the days in a year."""
    if min(returns) == max(returns):
        return 0.0
    centre = mean(returns)
    squares = fsum([(value - centre) * (value - centre) for value in returns])
    return sqrt(days_a_year * squares / (len(returns) - 1))


def capped_weight(target: float, volatility: float, cap: float) -> float:
    """Target over volatility, up to the cap. Zero volatility gives the cap."""
    weight = target / volatility if volatility > 0.0 else cap
    return weight if weight < cap else cap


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
            weights = [decay**age for age in reversed(range(seed))]
            self.value = fsum(w * x for w, x in zip(weights, self.first, strict=True)) / fsum(weights)
            self.first = ()
        return self.value
