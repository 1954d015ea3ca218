"""What the optimiser reads besides the accounts: past returns, liquidity, and any supplied risk model."""

from collections.abc import Mapping
from itertools import repeat
from typing import TypeVar

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from closebell.families.day import Day
from closebell.families.equity.portfolio import Portfolio, Vector
from closebell.messages.records import Exposure, FactorCovariance, Price, SpecificRisk

# The value traded is a mean in which each day counts this much less than the next.
LIQUIDITY_DECAY = 0.97
# A larger move is more often a missing action than news, and either would swamp a year of other days.
LARGEST_RETURN = 0.25

M = TypeVar("M", Exposure, FactorCovariance, SpecificRisk)


class History(Struct):
    """`returns` is a ring of days by slots, with NaN for a missing close. Single precision halves a checkpoint."""

    returns: NDArray[np.float32]
    traded_value: Vector = field(default_factory=lambda: np.zeros(0))
    days: int = 0

    def add(self, stocks: Portfolio, prior: Vector, paid: Mapping[int, float], day: Day) -> None:
        """`prior` is the last close after today's adjustments, and `paid` what a share paid out today."""
        count = len(stocks.symbols)
        self.widen(count)
        traded = stocks.dated == day.date.toordinal()
        if len(self.returns):
            worth = stocks.price.copy()
            for slot, amount in paid.items():
                worth[slot] += amount
            growth = np.divide(worth, prior, out=np.full(count, np.nan), where=traded & (prior > 0))
            self.returns[self.days % len(self.returns)] = (growth - 1).clip(-LARGEST_RETURN, LARGEST_RETURN)
        self.days += 1
        if volumes := day.shared("equity volumes", lambda: _volumes(day)):
            volume = np.fromiter(map(volumes.get, stocks.symbols, repeat(np.nan)), np.float64, count)
            today, mean = volume * stocks.price, self.traded_value
            updated = np.where(mean > 0, LIQUIDITY_DECAY * mean + (1 - LIQUIDITY_DECAY) * today, today)
            np.copyto(mean, updated, where=~np.isnan(today))

    def widen(self, count: int) -> None:
        if more := count - len(self.traded_value):
            self.traded_value = np.concatenate((self.traded_value, np.zeros(more)))
            self.returns = np.pad(self.returns, ((0, 0), (0, more)), constant_values=np.nan)

    def window(self, slots: list[int]) -> NDArray[np.float64]:
        """The stocks' returns, oldest day first."""
        size = len(self.returns)
        rows = np.arange(max(self.days - size, 0), self.days) % size
        return self.returns[np.ix_(rows, np.array(slots, np.intp))].astype(np.float64)


class SuppliedModel(Struct):
    """The latest of each of a supplied risk model's three tables."""

    factors: list[str] = field(default_factory=list)
    # The row of `exposures` for each slot.
    rows: dict[int, int] = field(default_factory=dict)
    exposures: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 0)))
    covariances: list[tuple[str, str, float]] = field(default_factory=list)
    specific: dict[int, float] = field(default_factory=dict)

    def take(self, model: str, stocks: Portfolio, day: Day) -> None:
        if exposures := _latest(day, Exposure, model):
            symbols = {symbol: row for row, symbol in enumerate(sorted({e.symbol for e in exposures}))}
            self.factors = sorted({each.factor for each in exposures})
            columns = {factor: column for column, factor in enumerate(self.factors)}
            self.rows = dict(zip(stocks.find(symbols, day), symbols.values(), strict=True))
            self.exposures = np.zeros((len(symbols), len(columns)))
            for each in exposures:
                self.exposures[symbols[each.symbol], columns[each.factor]] = each.exposure
        if covariances := _latest(day, FactorCovariance, model):
            self.covariances = sorted((each.factor, each.other, each.covariance) for each in covariances)
        if risks := sorted((each.symbol, each.specific_risk) for each in _latest(day, SpecificRisk, model)):
            slots = stocks.find((symbol for symbol, _ in risks), day)
            self.specific = {slot: risk for slot, (_, risk) in zip(slots, risks, strict=True)}


def _latest(day: Day, kind: type[M], model: str) -> list[M]:
    lines = [line for line in day.records(kind) if line.model == model]
    return [line for line in lines if line.date == lines[-1].date]


def _volumes(day: Day) -> dict[str, float]:
    columns = day.columns(Price)
    pairs = zip(columns.get("symbol", ()), columns.get("volume", ()), strict=False)
    return {symbol: volume for symbol, volume in pairs if volume is not None}
