"""Simulated foreign funds, with spot and one-month forward exchange rates. Only the pairs' names are real."""

from typing import Any

import numpy as np

from closebell.quant.windows import TRADING_DAYS
from closebell.simulated.market import Market, Series, compound

# Each fund's currency and first close.
_FUNDS = {"SIM-EUROPE": ("EUR", 90.0), "SIM-LONDON": ("GBp", 750.0), "SIM-TOKYO": ("JPY", 2400.0)}
# Each pair's first rate, and by how much its second currency's interest rate exceeds its first's.
_PAIRS = {"EURUSD": (1.15, 0.015), "GBPUSD": (1.30, 0.003), "USDJPY": (120.0, -0.025)}


def tables(market: Market) -> dict[str, dict[str, list[Any]]]:
    random, days = market.random("currencies"), len(market.dates)
    closes: dict[str, Series] = {}
    for symbol, (_, first) in _FUNDS.items():
        closes[symbol] = compound(first, 0.7 * market.equity_returns + random.normal(0, 0.007, days)).round(2)
    dollar = random.normal(0, 0.004, days)
    for pair, (first, gap) in _PAIRS.items():
        moves = (
            gap / TRADING_DAYS
            + (dollar if pair.startswith("USD") else -dollar)
            + random.normal(0, 0.003, days)
        )
        spot = compound(first, moves)
        closes[pair], closes[f"{pair}1M"] = spot.round(5), (spot * (1 + gap / 12)).round(5)
    prices: dict[str, list[Any]] = {
        "date": [date for date in market.dates for _ in closes],
        "symbol": list(closes) * days,
        "close": np.column_stack(list(closes.values())).ravel().tolist(),
        "currency": [_FUNDS[symbol][0] if symbol in _FUNDS else None for symbol in closes] * days,
    }
    return {"prices": prices}
