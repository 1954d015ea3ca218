"""Simulated funds, index levels and rates for the families that set weights every day."""

from typing import Any

import numpy as np

from closebell.quant.windows import TRADING_DAYS
from closebell.simulated.market import Market, Series, compound, reverting

_DIVIDEND_YIELD = 0.016
_DAYS_A_QUARTER = 63


def tables(market: Market) -> dict[str, dict[str, list[Any]]]:
    random, days = market.random("multi-asset"), len(market.dates)
    equity = market.equity.round(2)
    ex_days = range(_DAYS_A_QUARTER - 10, days, _DAYS_A_QUARTER)
    dividends = np.zeros(days)
    dividends[ex_days] = (equity[ex_days] * _DIVIDEND_YIELD / 4).round(2)
    total_returns = np.concatenate(([0.0], (equity[1:] + dividends[1:]) / equity[:-1] - 1))

    def bond_returns(rate: Series, duration: float) -> Series:
        returns: Series = (rate / TRADING_DAYS - duration * np.diff(rate, prepend=rate[0])) / 100
        return returns

    long_bond = bond_returns(market.ten_year, 7.5) - 0.06 * market.equity_returns
    defensive = 0.65 * market.equity_returns + random.normal(0.0001, 0.004, days)
    commodity = 0.25 * market.equity_returns + reverting(random.normal(0, 1e-4, days), 0.99)
    earnings = compound(250 / 17, np.full(days, 0.07 / TRADING_DAYS))
    prices = {
        "SIM-EQUITY": equity,
        "SIM-EQUITY-TR": compound(5000, total_returns).round(2),
        "SIM-DEFENSIVE": compound(60, defensive).round(2),
        "SIM-BOND-2Y": compound(85, bond_returns(market.short_rate, 1.9)).round(3),
        "SIM-BOND-10Y": compound(105, long_bond).round(2),
        "SIM-NOTE-FUTURE": compound(200, long_bond - market.short_rate / 100 / TRADING_DAYS).round(3),
        "SIM-COMMODITY": compound(300, commodity + random.normal(0, 0.012, days)).round(2),
    }
    rates = {
        "SIM-CASH": (market.short_rate + 0.15).round(4),
        "SIM-YIELD-3M": market.short_rate.round(2),
        "SIM-YIELD-10Y": market.ten_year.round(2),
        "SIM-FORWARD-PE": (equity / earnings).round(2),
    }
    actions: dict[str, list[Any]] = {
        "date": [market.dates[day] for day in ex_days],
        "symbol": ["SIM-EQUITY"] * len(ex_days),
        "action": ["dividend"] * len(ex_days),
        "amount": dividends[ex_days].tolist(),
    }
    return {
        "prices": _long(market, prices, "close"),
        "rates": _long(market, rates, "value"),
        "actions": actions,
    }


def _long(market: Market, series: dict[str, Series], field: str) -> dict[str, list[Any]]:
    return {
        "date": [date for date in market.dates for _ in series],
        "symbol": list(series) * len(market.dates),
        field: np.column_stack(list(series.values())).ravel().tolist(),
    }
