"""The common drivers of the simulated market: one equity path, its volatility, and the yield curve."""

import datetime as dt
import zlib

import numpy as np
from numpy.typing import NDArray

from closebell.quant.calendars import get_calendar
from closebell.quant.windows import TRADING_DAYS

Series = NDArray[np.float64]
SEED = 7
START = dt.date(2018, 1, 2)
END = dt.date(2025, 12, 31)


class Market:
    """Invented figures on real NYSE trading days. The same seed and dates always give the same market."""

    def __init__(self, seed: int = SEED, start: dt.date = START, end: dt.date = END) -> None:
        self.seed = seed
        self.dates = list(get_calendar().sessions(start, end))
        random = self.random("market")
        self.equity_shocks: Series = random.standard_normal(len(self.dates))
        # Volatility rises as prices fall, and now and then it jumps.
        jumps = (random.random(len(self.dates)) < 1 / 400) * 1.0
        shocks = 0.07 * (-0.7 * self.equity_shocks + 0.7 * random.standard_normal(len(self.dates))) + jumps
        # Annual, as a fraction, and known at each close.
        self.volatility: Series = 0.14 * np.exp(reverting(shocks, 0.975))
        before = np.concatenate(([0.14], self.volatility[:-1]))
        self.equity_returns: Series = 0.10 / TRADING_DAYS + before * self.equity_shocks / TRADING_DAYS**0.5
        # The price of the broad equity fund, without its dividends.
        self.equity: Series = compound(250.0, self.equity_returns)
        # Both in percent.
        cycle = np.sin(np.arange(len(self.dates)) * 2 * np.pi / (6 * TRADING_DAYS))
        self.short_rate: Series = 2.6 + 1.9 * cycle + reverting(random.normal(0, 0.02, len(self.dates)), 0.99)
        self.ten_year: Series = 3.3 + 0.9 * cycle + reverting(random.normal(0, 0.045, len(self.dates)), 0.99)

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that adding one changes no other."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


def reverting(shocks: Series, persistence: float) -> Series:
    """A path from 0 that takes each shock and decays back."""
    path, value = np.empty_like(shocks), 0.0
    for day, shock in enumerate(shocks):
        path[day] = value = persistence * value + shock
    return path


def compound(start: float, returns: Series) -> Series:
    return np.asarray(start * np.cumprod(1 + returns), dtype=np.float64)
