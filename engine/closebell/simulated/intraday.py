"""A simulated day of trades that carries on from the last closes. No figure in it is real."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from closebell.messages.records import Trade
from closebell.quant.windows import TRADING_DAYS
from closebell.simulated.market import Market

# By a word in the symbol: its beta to the equity market, and its own annual volatility. The rest are stocks.
_KINDS = {
    "EQUITY": (1.0, 0.0),
    "DEFENSIVE": (0.65, 0.06),
    "BOND-2Y": (0.0, 0.012),
    "BOND": (-0.06, 0.055),
    "NOTE": (-0.06, 0.055),
    "COMMODITY": (0.25, 0.19),
    "SIM-ES": (1.0, 0.0),
    "SIM-TY": (-0.06, 0.045),
    "SIM-CL": (0.25, 0.23),
    "SIM-VX": (-3.0, 0.2),
}
_STOCK = (1.0, 0.22)


def simulate_trades(
    market: Market, closes: Mapping[str, float], times: Sequence[dt.datetime]
) -> Iterator[list[Trade]]:
    """For each of a session's times, one trade in every symbol, a moment before it."""
    random = market.random("intraday")
    symbols = sorted(symbol for symbol, close in closes.items() if close > 0)
    kinds = [next((kind for word, kind in _KINDS.items() if word in symbol), _STOCK) for symbol in symbols]
    betas, own = np.array(kinds).reshape(-1, 2).T
    # Trading is busiest just after the open and just before the close.
    shares = 1 + 2 * np.linspace(-1, 0.8, len(times)) ** 4
    steps = np.sqrt(shares / shares.sum() / TRADING_DAYS)
    prices = np.array([closes[symbol] for symbol in symbols])
    for time, step in zip(times, steps, strict=True):
        common = market.volatility[-1] * random.standard_normal()
        prices = prices * np.exp(step * (betas * common + own * random.standard_normal(len(symbols))))
        lags = random.integers(0, 3000, len(symbols)).tolist()
        yield [
            Trade(max(times[0], time - dt.timedelta(milliseconds=lag)), symbol, round(price, 4))
            for symbol, price, lag in zip(symbols, prices.tolist(), lags, strict=True)
        ]
