import math

from closebell.messages.records import Price
from tests.desk import sessions

# Monday 4 March 2024 on.
DAYS = sessions("2024-03-04", 10)


def quoted(symbol, closes, currency=None, dates=DAYS):
    """None stands for a missing close."""
    return [
        Price(date, symbol, float(c), None, currency) for date, c in zip(dates, closes, strict=False) if c
    ]


def holding(symbol="A", **keys):
    return {
        "id": "X",
        "family": "basket",
        "inputs": {"a": symbol},
        "weights": {"a": 1},
        "base_value": 100,
    } | keys


def stocks(**keys):
    rules = {"universe": "U", "weighting": "market-cap", "schedule": "on-change", "base_value": 100}
    return {"id": "X", "family": "equity"} | rules | keys


def levels(desk, index="X"):
    return list(desk.levels(index).values())


def statuses(desk, index="X"):
    return [level.status for level in desk.latest(index).values()]


def priced(basket, trades):
    """A basket's level at some trades, by the formula that subscribers are given."""
    held = zip(basket.symbols, basket.units, basket.prices, strict=True)
    values = {symbol: units * trades.get(symbol, last) for symbol, units, last in held}
    level = basket.constant + sum(values.values())
    for part in basket.conversions or ():
        legs = zip(part.pairs, part.closes, part.powers, strict=True)
        rise = math.prod((trades.get(pair, close) / close) ** power for pair, close, power in legs)
        level += (part.cash + sum(values[symbol] for symbol in part.symbols)) * (rise - 1)
    return level
