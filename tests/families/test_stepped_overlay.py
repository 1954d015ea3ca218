"""Other packages' families step the overlay by hand, as 0.1.0's example did."""

import random

import pytest

from closebell.families.daily.overlay import Overlay
from closebell.families.registry import parse_definition
from closebell.messages.events import Rebalance
from tests.book.trackers import DAYS
from tests.desk import Desk, prices


@pytest.mark.parametrize("keys", [{"seed_days": 5}, {"windows": [3, 8], "lag": 1}])
def test_it_gives_the_leverage_of_the_formulas(keys):
    table = {
        "id": "X",
        "family": "risk-control",
        "underlying": "A",
        "target": 0.05,
        "returns": "unfunded",
    } | keys
    draw, rules, overlay = random.Random(1), parse_definition(table), Overlay()
    closes = [100 + draw.random() for _ in range(30)]
    stepped = [overlay.leverage(rules, close / closes[day], None) for day, close in enumerate(closes[1:])]
    announced = Desk(table).deliver(prices("A", DAYS[:30], closes)).of(Rebalance)
    assert stepped == [None] * (rules.returns_needed() - 1) + [event.weights["A"] for event in announced]
