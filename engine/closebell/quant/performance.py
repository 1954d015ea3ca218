"""An index's return, volatility and drawdown, gathered as its levels go by."""

import datetime as dt
from math import log, sqrt

import numpy as np
from numpy.typing import ArrayLike

from closebell.quant.windows import TRADING_DAYS

_DAYS_A_YEAR = 365.25


class Performance:
    def __init__(self, date: dt.date, level: float) -> None:
        self.first_date = self.last_date = date
        self.first_level = self.last_level = self._peak = level
        self.days = 1
        # The worst fall from a peak, as a negative fraction.
        self.drawdown = 0.0
        self._squares = 0.0

    def extend(self, last_date: dt.date, levels: ArrayLike) -> None:
        """Add the levels that follow, in order."""
        series = np.concatenate(([self.last_level], levels))
        if len(series) == 1:
            return
        returns = np.log(series[1:] / series[:-1])
        self._squares += float(np.square(returns).sum())
        series[0] = self._peak
        peaks = np.maximum.accumulate(series)
        self.drawdown = min(self.drawdown, float((series / peaks).min()) - 1)
        self.last_date, self.last_level, self._peak = last_date, float(series[-1]), float(peaks[-1])
        self.days += len(returns)

    @property
    def total_return(self) -> float:
        return self.last_level / self.first_level - 1

    @property
    def annual_return(self) -> float | None:
        """Compounded. None for less than a year, where annualising would mislead."""
        years = (self.last_date - self.first_date).days / _DAYS_A_YEAR
        return float((1 + self.total_return) ** (1 / years) - 1) if years >= 1 else None

    @property
    def volatility(self) -> float | None:
        """The annualised sample deviation of daily log returns."""
        count = self.days - 1
        if count < 2:
            return None
        total = log(self.last_level / self.first_level)
        return sqrt(max(0.0, TRADING_DAYS * (self._squares - total * total / count) / (count - 1)))
