"""What an index of any family held at each close, and what it traded there."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from math import fsum, nan

import numpy as np

from closebell.book.recall import Rehearsal
from closebell.book.runner import Runner
from closebell.families import Day, Holdings
from closebell.quant.returns import Floats

# A share of the level that is only rounding.
_NOTHING = 1e-12


@dataclass(frozen=True, eq=False)
class Positions:
    """`weights` has a row for each of `dates` and a column for each of `symbols`, after that close's trades."""

    dates: list[dt.date]
    symbols: list[str]
    weights: Floats
    # What the weights leave over. NaN where a formula gives the level, and nothing is said to be held.
    rest: Floats
    # One way: the larger of what was bought and what was sold, as a share of the level. 0 on the first date.
    turnover: Floats

    def annual_turnover(self) -> float | None:
        """None for less than a year, as with returns."""
        years = (self.dates[-1] - self.dates[0]).days / 365.25
        return float(self.turnover.sum()) / years if years >= 1 else None


def positions_of(rehearsal: Rehearsal, dates: list[dt.date]) -> Positions:
    """Step the index through `dates`, which are closes in a row that have a level."""
    columns: dict[str, int] = {}
    rows, rest, turnover = [], [], []
    for last, date in zip([None, *dates], dates, strict=False):
        # These units allow for the day's splits and other actions, which are no trades.
        opening = _in_own_currency(rehearsal.runner, rehearsal.view.after(last)) if last else None
        closes = [each.day.prices for each in rehearsal.through(date)][-1]
        runner, calendar = rehearsal.runner, rehearsal.view.calendar
        level = runner.progress.level or nan
        # A next day with no actions leaves the holdings as they stand at the close.
        quiet = Day(calendar.next(date), calendar, lambda _: [])
        held = runner.held(quiet).holdings
        weights = np.multiply(held.units, held.prices) / level
        rows.append(
            (np.array([columns.setdefault(each, len(columns)) for each in held.symbols], int), weights)
        )
        rest.append(1 - fsum(weights) if held.symbols or held.intraday else nan)
        if opening is None:
            turnover.append(0.0)
        elif runner.foreign:
            # The family knows nothing of a hedge, which scales all that it holds.
            closing = _in_own_currency(runner, quiet)
            scale = _gross(held) / _gross(closing) if _gross(closing) else 1.0
            turnover.append(_traded(opening, closing, {}) * scale / level)
        else:
            turnover.append(_traded(opening, held, closes) / level)
    table = np.zeros((len(dates), len(columns)))
    for row, (places, weights) in zip(table, rows, strict=True):
        row[places] = weights
    return Positions(dates, list(columns), table, _tidy(rest), _tidy(turnover))


def _in_own_currency(runner: Runner, next_day: Day) -> Holdings:
    return runner.version.family.holdings(runner.state, runner.ahead(next_day))


def _gross(held: Holdings) -> float:
    return float(np.abs(np.multiply(held.units, held.prices)).sum())


def _traded(before: Holdings, after: Holdings, closes: Mapping[str, float]) -> float:
    """What has gone altogether is valued at its close, or else at its last price."""
    units = dict(zip(before.symbols, before.units, strict=True))
    trades = [
        (count - units.pop(symbol, 0.0)) * price
        for symbol, count, price in zip(after.symbols, after.units, after.prices, strict=True)
    ]
    last = dict(zip(before.symbols, before.prices, strict=True)) if units else {}
    trades += [-count * closes.get(symbol, last[symbol]) for symbol, count in units.items()]
    return max(fsum(each for each in trades if each > 0), -fsum(each for each in trades if each < 0))


def _tidy(shares: list[float]) -> Floats:
    return np.where(np.abs(shares) < _NOTHING, 0.0, shares)
