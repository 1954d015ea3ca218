"""Simulated futures on equity, a ten-year note, crude oil and volatility: their contracts and settlements."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable
from math import exp
from typing import Any

import numpy as np

from closebell.families.futures.definition import MONTH_CODES
from closebell.quant.calendars import get_calendar
from closebell.quant.windows import TRADING_DAYS
from closebell.simulated.market import Market, compound, reverting

_QUOTED = 3
_LISTED_AHEAD = dt.timedelta(days=365)
_DIVIDEND_YIELD = 0.016
_USUAL_VOLATILITY = 0.19


def tables(market: Market) -> dict[str, dict[str, list[Any]]]:
    random, days, calendar = market.random("futures"), len(market.dates), get_calendar()
    short, ten_year = (market.short_rate / 100).tolist(), (market.ten_year / 100).tolist()
    equity, volatility = market.equity.tolist(), market.volatility.tolist()
    note = compound(
        125, -6.5 * np.diff(ten_year, prepend=ten_year[0]) - 0.06 * market.equity_returns
    ).tolist()
    oil = compound(
        65, 0.25 * market.equity_returns + random.normal(0.02 / TRADING_DAYS, 0.015, days)
    ).tolist()
    contango = (0.02 + reverting(random.normal(0, 0.006, days), 0.99)).tolist()

    def implied(day: int, years: float) -> float:
        return 100 * float(_USUAL_VOLATILITY + (volatility[day] + 0.02 - _USUAL_VOLATILITY) * exp(-5 * years))

    # Each root's months, the expiry of a month's contract, and its price on a day with so many years to run.
    roots: dict[str, tuple[str, Callable[[dt.date], dt.date], Callable[[int, float], float]]] = {
        "SIM-ES": (
            "HMUZ",
            lambda month: calendar.friday(month.year, month.month, 3),
            lambda day, years: 10 * equity[day] * exp((short[day] - _DIVIDEND_YIELD) * years),
        ),
        "SIM-TY": (
            "HMUZ",
            lambda month: calendar.shift(calendar.month_end(month.year, month.month), -7),
            lambda day, years: note[day] * exp((short[day] - ten_year[day]) * years),
        ),
        "SIM-CL": (
            MONTH_CODES,
            lambda month: calendar.on_or_before(month - dt.timedelta(days=10)),
            lambda day, years: oil[day] * exp(contango[day] * years),
        ),
        "SIM-VX": (
            MONTH_CODES,
            lambda month: calendar.shift(calendar.friday(month.year, month.month, 3), -2),
            implied,
        ),
    }
    first, last = market.dates[0], market.dates[-1]
    months = [
        dt.date(year, month, 1) for year in range(first.year - 1, last.year + 2) for month in range(1, 13)
    ]
    contracts: dict[str, list[Any]] = defaultdict(list)
    prices: dict[str, list[Any]] = defaultdict(list)
    for root, (codes, expiry_of, price) in roots.items():
        chain = [
            (expiry_of(month), f"{root}{code}{month.year}")
            for month in months
            if (code := MONTH_CODES[month.month - 1]) in codes
        ]
        for expiry, symbol in chain:
            if first - _LISTED_AHEAD / 3 <= expiry <= last + _LISTED_AHEAD:
                known = max(first, expiry - _LISTED_AHEAD)
                _add(contracts, date=known, root=root, symbol=symbol, expiry=expiry)
        for day, date in enumerate(market.dates):
            while chain[0][0] < date:
                del chain[0]
            for expiry, symbol in chain[:_QUOTED]:
                _add(prices, date=date, symbol=symbol, close=round(price(day, (expiry - date).days / 365), 3))
    return {"contracts": dict(contracts), "prices": dict(prices)}


def _add(table: dict[str, list[Any]], **cells: Any) -> None:
    for name, value in cells.items():
        table[name].append(value)
