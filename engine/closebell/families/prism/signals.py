"""PRISM's trend, rank and multiplier rules: steps 1 to 3."""

from collections.abc import Sequence

from msgspec import Struct

from closebell.families.prism.definition import PrismDefinition
from closebell.quant.windows import Window, mean, push

LAST_RANK = 4


def settled(value: float) -> float:
    """Rounded so that binary error cannot carry a value across a threshold."""
    return round(value, 10)


class SubIndex(Struct):
    """One asset's excess-return index, from 1 on the first day, and its trend."""

    levels: Window = (1.0,)
    returns: Window = ()
    ranks: Window = ()
    up_count: int = 0
    down_count: int = 0
    position: int = 0

    def advance(self, rules: PrismDefinition, excess_return: float) -> None:
        kept = max(rules.trend_window, rules.return_window) + 1
        self.levels = push(self.levels, self.levels[-1] * (1 + excess_return), kept)
        self.returns = push(self.returns, excess_return, rules.volatility_window)
        # 1C. The counters stand at 0 on the day of the first average, and run from the next.
        if len(self.levels) <= rules.trend_window:
            return
        if settled(self.levels[-1] / self.moving_average(rules) - 1) > 0:
            self.up_count, self.down_count = self.up_count + 1, 0
        else:
            self.up_count, self.down_count = 0, self.down_count + 1
        # 1D.
        if self.up_count >= rules.trend_days:
            self.position = 1
        elif self.down_count >= rules.trend_days:
            self.position = 0

    def moving_average(self, rules: PrismDefinition) -> float:
        """1A. Today is in it."""
        return mean(self.levels[-rules.trend_window :])

    def long_return(self, rules: PrismDefinition) -> float:
        """2A."""
        return self.levels[-1] / self.levels[-1 - rules.return_window] - 1


def rank_with_cash(returns: Sequence[float]) -> list[int]:
    """2B. The highest is 1. Cash takes part with a return of 0, and ties share the better rank."""
    rounded = [settled(value) for value in returns]
    return [1 + sum(other > value for other in (*rounded, 0.0)) for value in rounded]


def equity_multiplier(
    rules: PrismDefinition, curve: float, average_rank: float, yield_gap: float, position: int
) -> tuple[int, float]:
    """3D, first table: its scenario and multiplier. `yield_gap` is the ten-year less the earnings yield."""
    if settled(curve) <= 0:
        return 5, rules.curve_multiplier
    if average_rank == LAST_RANK:
        return 1, rules.equity_multiplier
    if settled(yield_gap) > 0:
        return 2, rules.equity_multiplier
    return (3, 1.0) if position == 1 else (4, rules.equity_multiplier)


def bond_multiplier(
    rules: PrismDefinition, average_rank: float, average_yield: float, spread: float, position: int
) -> tuple[int, float]:
    """3D, second table: its scenario and multiplier. `spread` is today's ten-year less three-month rate."""
    if average_rank == LAST_RANK:
        return 1, rules.bond_multiplier
    if settled(average_yield) < rules.low_yield:
        return 2, rules.bond_multiplier
    # 3B. A falling bond counts against it only while the curve is inverted.
    return (4, rules.bond_multiplier) if position == 0 and settled(spread) < 0 else (3, 1.0)
