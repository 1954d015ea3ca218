"""The daily families on imperfect data: a holder's wealth is conserved, and no lost input passes as `ok`."""

import datetime as dt
import random

import pytest
from msgspec.structs import replace

from closebell.messages.records import Action, Price
from tests.desk import Desk, prices, rates, sessions
from tests.families.test_daily_inputs import UNFUNDED, wander
from tests.families.test_daily_weights import SUPPLIED

DAYS = sessions("2024-03-04", 16)
TWO = {"inputs": {"a": "A", "b": "B"}, "weights": {"a": 0.7, "b": 0.5}, "family": "basket"}
SHORT = dict.fromkeys(
    ("trend_window", "trend_days", "return_window", "rank_window", "curve_window", "yield_window"), 1
)
PRISM = SHORT | {"volatility_window": 2, "curve_lag": 0, "seed_days": 1, "lag": 0, "weight_lag": 1}
PRISM |= {"rate": "R", "ten_year": "VB", "three_month": "R", "forward_pe": "VA"}
TABLES = [
    UNFUNDED | {"id": "CONTROL"},
    {
        "id": "BLEND",
        "family": "vol-blend",
        "stock": "A",
        "bond": "B",
        "window": 2,
        "max_window": 1,
        "price_return": [],
    },
    SUPPLIED | {"id": "BALANCED", "fee": 0},
    PRISM | {"id": "PRISM", "family": "prism", "equity": "A", "bond": "B", "commodity": "K"},
    TWO | {"id": "DAILY"},
    TWO | {"id": "WEEKLY", "rebalance": "week-end"},
    TWO | {"id": "GROWTH", "weights": {}, "growth": "a / lag(a) * lag(b) / b"},
]
FIGURES = [
    record
    for pair in (("R", 0), ("VA", 20), ("VB", 4), ("C", 0.1))
    for record in rates(pair[0], DAYS, [pair[1]] * 16)
]


def as_traded(chance, symbol):
    """A share whose price moves just as its actions imply, on any day of the week, with or without a close."""
    price, records = 100.0, [Price(DAYS[0], symbol, 100.0)]
    for age in range(1, (DAYS[-1] - DAYS[0]).days + 1):
        date, names = DAYS[0] + dt.timedelta(age), [symbol]
        if chance.random() < 0.25:
            # The new ticker may sort before the old or after it.
            names.append(symbol := f"{chance.choice('0Z')}{records[0].symbol}{age}")
            records.append(Action(date, names[0], "rename", other=symbol))
        today = []
        if chance.random() < 0.3:
            today.append(Action(date, symbol, "split", ratio=(ratio := chance.choice((0.1, 1.5, 7.0)))))
            price /= ratio
        for kind, label in (("special_dividend", None), ("dividend", "first"), ("dividend", "second")):
            if chance.random() < 0.3:
                today.append(
                    Action(date, symbol, kind, amount=(amount := price * chance.uniform(0, 0.3)), id=label)
                )
                price -= amount
        for action in today:
            records += [
                replace(action, symbol=name) for name in chance.sample(names, chance.randint(1, len(names)))
            ]
        if date in DAYS and chance.random() < 0.7:
            records.append(Price(date, symbol, price))
    return records


@pytest.mark.parametrize("seed", range(12))
def test_if_prices_move_just_as_the_actions_imply_no_level_moves(seed):
    chance = random.Random(seed)
    records = [*FIGURES, *(record for symbol in "ABK" for record in as_traded(chance, symbol))]
    desk = Desk(*TABLES).deliver(chance.sample(records, len(records)), DAYS[-1])
    assert not desk.rejects()
    for table in TABLES:
        levels = desk.levels(table["id"])
        assert max(levels) == DAYS[-1]
        assert levels == pytest.approx(dict.fromkeys(levels, 1000), rel=1e-13)
        for basket in desk.baskets(table["id"]).values():
            worth = sum(units * price for units, price in zip(basket.units, basket.prices, strict=True))
            assert basket.constant + worth == pytest.approx(1000, rel=1e-13)


MARKET = [*(each for n, symbol in enumerate("ABK") for each in prices(symbol, DAYS, wander(16, n))), *FIGURES]


@pytest.mark.parametrize(
    ("symbol", "readers"),
    [
        ("A", {table["id"] for table in TABLES}),
        ("K", {"PRISM"}),
        ("VA", {"BALANCED"}),
        ("C", {"BALANCED"}),
        ("R", set()),
    ],
)
def test_a_lost_close_or_risk_figure_makes_its_readers_stale_until_it_comes(symbol, readers):
    lost = next(record for record in MARKET if (record.symbol, record.date) == (symbol, DAYS[10]))
    desk, whole = (
        Desk(*TABLES).deliver([each for each in MARKET if each != lost]),
        Desk(*TABLES).deliver(MARKET),
    )
    assert {(each.index, each.date) for each in desk.book.levels() if each.status == "stale"} == {
        (index, DAYS[10]) for index in readers
    }
    desk.send([lost])
    assert [replace(each, revision=0) for each in desk.book.levels()] == list(whole.book.levels())


@pytest.mark.parametrize("close", [99, None])
def test_a_dividend_at_or_above_the_price_halts_until_it_is_corrected(close):
    # After the split, the last close is 100.
    actions = [Action(DAYS[2], "A", "split", ratio=2.0), Action(DAYS[2], "A", "dividend", amount=100.0)]
    desk = Desk(UNFUNDED).deliver([*prices("A", DAYS[:4], [200, 200, close, 99]), *actions])
    assert "A's dividend of 100.0 is not below its last close, 100.0." in desk.alerts("halted")[0].message
    assert list(desk.levels("X")) == [DAYS[1]]
    desk.send([replace(actions[1], amount=1.0)])
    assert list(desk.levels("X").values()) == [1000] * 3


def test_a_ticker_that_another_company_gives_up_that_day_is_not_followed_further():
    renames = [Action(DAYS[2], "A", "rename", other="B"), Action(DAYS[2], "B", "rename", other="C")]
    closes = [*prices("A", DAYS[:2], [100, 100]), Price(DAYS[2], "B", 110.0), Price(DAYS[2], "C", 5.0)]
    assert list(Desk(UNFUNDED).deliver([*closes, *renames]).levels("X").values()) == pytest.approx(
        [1000, 1100]
    )
