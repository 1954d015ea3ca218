"""A small made-up market for the checks' tests, in which every stock moves by about 1% a day."""

import random

from closebell.messages.events import Doubt
from closebell.messages.records import Action, Member, Price
from tests.book import trackers
from tests.desk import Desk, sessions

DAYS = sessions("2024-03-04", 60)
SYMBOLS = ("AAA", "BBB", "CCC", "DDD", "EEE", "FFF")
INDEX = {"id": "X", "family": "equity", "universe": "U", "weighting": "equal", "schedule": "on-change"}


def tracker(index, underlying, **keys):
    return trackers.tracker(index, underlying, checks={}, **keys)


def walks(symbols=SYMBOLS, days=40, step=0.01):
    """Each symbol's closes. No two days are alike."""
    closes = {}
    for symbol in symbols:
        draw, series = random.Random(symbol), [100.0]
        while len(series) < days:
            series.append(round(series[-1] * (1 + draw.choice((-1, 1)) * draw.uniform(0.5, 1.5) * step), 4))
        closes[symbol] = series
    return closes


def scale(closes, symbols, factor, first, last=None):
    """Multiply closes from day `first` through `last`, or for good."""
    for symbol in symbols.split() if isinstance(symbols, str) else symbols:
        series = closes[symbol]
        for number in range(first, len(series) if last is None else last + 1):
            series[number] *= factor
    return closes


def records(closes, members=None):
    listed = [Member(DAYS[0], "U", symbol) for symbol in members or closes]
    return listed + [
        Price(date, symbol, close)
        for symbol, series in closes.items()
        for date, close in zip(DAYS, series, strict=False)
        if close is not None
    ]


def action(number, symbol, kind, **terms):
    return Action(DAYS[number], symbol, kind, **terms)


def run(closes, *more, members=None, index=INDEX, **keys):
    return Desk(index | keys).deliver([*records(closes, members), *more])


def found(desk, index=None):
    """Each doubt as its day's number, its symbol and its check."""
    return [(DAYS.index(doubt.date), doubt.symbol, doubt.check) for doubt in desk.of(Doubt, index)]


def told(desk):
    (doubt,) = desk.of(Doubt)
    return doubt.message
