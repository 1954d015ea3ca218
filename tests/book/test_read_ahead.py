import random

import pytest

from closebell.book import read_ahead
from closebell.messages.events import Doubt
from closebell.messages.records import Member, Price
from tests.desk import Desk, sessions

DATES = sessions("2024-01-02", 70)
SYMBOLS = [f"S{number}" for number in range(120)]
INDEX = {"id": "EQ", "family": "equity", "universe": "U", "weighting": "equal", "schedule": "on-change"}


def closes():
    """S1 is ten times too high on day 30, and S2 stands still from day 40 through day 46."""
    chance, last = random.Random(1), dict.fromkeys(SYMBOLS, 100.0)
    for number, date in enumerate(DATES):
        for symbol in SYMBOLS:
            if not (symbol == "S2" and 40 < number <= 46):
                last[symbol] *= 1 + chance.uniform(-0.01, 0.01)
        yield [
            Price(date, each, last[each] * (10 if (each, number) == ("S1", 30) else 1)) for each in SYMBOLS
        ]


def outputs(step):
    desk, days = Desk(INDEX), list(closes())
    desk.send([Member(DATES[0], universe="U", symbol=symbol) for symbol in SYMBOLS])
    desk.mark(DATES[-1], ("reference", "actions"))
    for start in range(0, len(DATES), step):
        desk.send([price for day in days[start : start + step] for price in day])
        desk.mark(DATES[start : start + step][-1], ("prices",))
    return desk.outputs


@pytest.mark.parametrize("step", [25, 70])
def test_a_backlog_is_read_ahead_and_gives_what_single_days_give(monkeypatch, step):
    stretches, large_days = [], read_ahead._large_days
    monkeypatch.setattr(
        read_ahead,
        "_large_days",
        lambda *arguments: stretches.append(large_days(*arguments)) or stretches[-1],
    )
    singly = outputs(1)
    assert not stretches
    assert outputs(step) == singly
    assert max(map(len, stretches)) >= 14
    doubts = {(each.symbol, each.date) for each in singly if isinstance(each, Doubt)}
    assert {("S1", DATES[30]), ("S2", DATES[45])} <= doubts
