"""How the daily-weight families read prices, rates and actions. Expected values are worked by hand."""

import math
import random

import pytest

from closebell.messages.events import Doubt, Rebalance
from closebell.messages.records import Action, Price, Rate
from tests.desk import Desk, day, prices, rates, sessions

# A target that no volatility here reaches, so K stays at its cap from the second day.
FULL = {
    "id": "X",
    "family": "risk-control",
    "underlying": "A",
    "target": 1,
    "windows": [1, 1],
    "lag": 0,
    "days_a_year": 1,
}
UNFUNDED = FULL | {"returns": "unfunded"}
HALF_CASH = FULL | {"rate": "R", "max_leverage": 0.5}
BLEND = {"id": "X", "family": "vol-blend", "stock": "A", "bond": "B"}
DAYS = sessions("2024-03-04", 10)


def levels(definition, *records, through=None):
    return list(Desk(definition).deliver([*records], through).levels("X").values())


def wander(count, seed=1):
    chance, closes = random.Random(seed), [100.0]
    while len(closes) < count:
        closes.append(closes[-1] * (1 + chance.gauss(0, 0.01)))
    return closes


def signals(closes, start="2020-01-02", name="initial_volatility"):
    dates = sessions(start, len(closes))
    desk = Desk(BLEND).deliver([*prices("A", dates, closes), *prices("B", dates, [50] * len(dates))])
    return [event.signals[name] for event in desk.of(Rebalance)], desk


def test_a_price_of_a_billion_leaves_no_trace_once_out_of_the_window():
    closes = wander(70)
    spiked, _ = signals([*closes[:30], 1e9, *closes[31:]])
    clean, _ = signals(closes)
    # Its returns fall on days 30 and 31, and the first signal on day 24.
    assert spiked[50 - 24] > 10
    assert spiked[51 - 24 :] == clean[51 - 24 :]


def test_a_flat_price_has_exactly_no_volatility_and_the_capped_weight():
    closes = wander(30)
    volatilities, desk = signals([*closes, *[closes[-1]] * 30], name="volatility")
    assert volatilities[0] > 0
    assert volatilities[-1] == 0.0
    assert desk.of(Rebalance)[-1].weights == {"A": 1.0, "B": 0.0}
    assert all(map(math.isfinite, desk.levels("X").values()))


def test_the_same_twenty_days_give_the_same_volatility_from_any_start():
    closes = wander(200)
    assert signals(closes)[0][-1] == signals(closes[-25:], start="2021-06-01")[0][-1]


def test_a_missing_close_is_carried_and_leaves_the_other_input_alone():
    dates, stock, bond = sessions("2020-01-02", 30), wander(30), wander(30, seed=2)
    whole = Desk(BLEND).deliver([*prices("A", dates, stock), *prices("B", dates, bond)])
    gapped = Desk(BLEND).deliver(
        [*prices("A", dates, stock), *prices("B", dates, [*bond[:27], None, *bond[28:]])]
    )
    assert [level.status for level in gapped.latest("X").values()] == ["ok", "ok", "ok", "stale", "ok", "ok"]
    assert gapped.of(Rebalance) == whole.of(Rebalance)
    weight = next(event for event in gapped.of(Rebalance) if event.effective == dates[27]).weights["A"]
    growth = gapped.levels("X")[dates[27]] / gapped.levels("X")[dates[26]]
    assert growth == pytest.approx(weight * stock[27] / stock[26] + 1 - weight, rel=1e-14)


def test_five_stale_days_in_a_row_raise_one_alert():
    desk = Desk(UNFUNDED).deliver(prices("A", DAYS[:3], [100, 100, 101]), DAYS[9])
    assert [(alert.date, alert.code) for alert in desk.alerts()] == [(DAYS[7], "stale")]
    assert "Carried today: A." in desk.alerts()[0].message


def test_a_split_and_a_dividend_on_one_day_return_nothing():
    actions = [Action(DAYS[2], "A", "dividend", amount=0.25), Action(DAYS[2], "A", "split", ratio=2.0)]
    assert levels(UNFUNDED, *prices("A", DAYS[:3], [80, 80, 39.75]), *actions) == [1000.0, 1000.0]


def test_price_return_leaves_out_the_dividend_but_not_the_split():
    actions = [Action(DAYS[2], "A", "dividend", amount=0.25), Action(DAYS[2], "A", "split", ratio=2.0)]
    found = levels(UNFUNDED | {"price_return": ["A"]}, *prices("A", DAYS[:3], [80, 80, 39.75]), *actions)
    assert found == pytest.approx([1000, 993.75])


@pytest.mark.parametrize(("keys", "expected"), [({}, 990), ({"price_return": []}, 1000)])
def test_a_blend_holds_its_stock_as_price_return_unless_told_otherwise(keys, expected):
    dates = sessions("2020-01-02", 26)
    records = [*prices("A", dates, [100] * 25 + [99]), *prices("B", dates, [50] * 26)]
    dividend = Action(dates[-1], "A", "dividend", amount=1.0)
    assert levels(BLEND | keys, *records, dividend) == pytest.approx([1000, expected])


def test_actions_on_a_stale_day_are_not_counted_again_when_the_price_returns():
    actions = [Action(DAYS[2], "A", "split", ratio=2.0), Action(DAYS[2], "A", "dividend", amount=1.0)]
    assert levels(UNFUNDED, *prices("A", DAYS[:4], [80, 80, None, 39]), *actions) == [1000.0] * 3


def test_a_split_sent_twice_and_a_dividend_cancelled_and_resent_each_count_once():
    split, dividend = Action(DAYS[2], "A", "split", ratio=2.0), Action(DAYS[3], "A", "dividend", amount=2.0)
    desk = Desk(UNFUNDED)
    desk.send([split, split, dividend])
    desk.send([split])
    desk.cancel(dividend)
    desk.send([dividend])
    desk.deliver(prices("A", DAYS[:4], [80, 80, 40, 40]))
    assert list(desk.levels("X").values()) == [1000.0, 1000.0, 1050.0]


def test_a_new_ticker_is_the_same_holding():
    records = [*prices("A", DAYS[:2], [100, 100]), *prices("Z", DAYS[2:4], [55, 60.5])]
    # Another company takes the old ticker, and the split comes under both.
    records += [Price(DAYS[3], "A", 3.0), Action(DAYS[2], "A", "rename", other="Z")]
    records += [Action(DAYS[2], symbol, "split", ratio=2.0) for symbol in "AZ"]
    desk = Desk(UNFUNDED).deliver(records)
    assert list(desk.levels("X").values()) == pytest.approx([1000, 1100, 1210])
    assert {level.status for level in desk.latest("X").values()} == {"ok"}
    assert desk.baskets("X")[DAYS[1]].symbols == ["Z"]


def test_an_action_that_the_family_cannot_apply_raises_an_alert():
    spinoff = Action(DAYS[2], "A", "spinoff", ratio=1.0, other="C")
    desk = Desk(UNFUNDED).deliver([*prices("A", DAYS[:3], [100, 100, 90]), spinoff])
    assert [(alert.date, alert.code) for alert in desk.alerts()] == [(DAYS[2], "action_not_applied")]


@pytest.mark.parametrize(
    "terms",
    [{"action": "spinoff", "other": "C"}, {"action": "rights", "amount": 80.0}],
    ids=["spinoff", "rights"],
)
def test_a_live_index_waits_for_the_value_of_an_action_that_it_cannot_apply(terms):
    unapplied = Action(DAYS[2], "A", ratio=1.0, **terms)
    desk = Desk(UNFUNDED | {"launch_date": DAYS[0]})
    desk.deliver([*prices("A", DAYS[:3], [100, 100, 90]), unapplied])
    assert [(doubt.symbol, doubt.check) for doubt in desk.of(Doubt)] == [("A", "action_not_applied")]
    assert DAYS[2] not in desk.levels("X")
    desk.send([Action(DAYS[2], "A", "special_dividend", amount=10.0)])
    desk.cancel(unapplied)
    assert desk.levels("X")[DAYS[2]] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("before", "closed", "after", "days"),
    [
        ("2001-09-07", "2001-09-12", "2001-09-17", 7),
        ("2012-10-25", "2012-10-29", "2012-10-31", 5),
        ("2025-01-07", "2025-01-09", "2025-01-10", 2),
    ],
)
def test_over_a_closure_interest_accrues_and_actions_wait(before, closed, after, days):
    dates = sessions(before, 3)
    assert dates[2] == day(after)
    records = [*prices("A", dates, [100, 100, 99]), Rate(dates[0], "R", 3.6)]
    desk = Desk(HALF_CASH).deliver([*records, Action(day(closed), "A", "dividend", amount=1.0)])
    assert desk.levels("X") == pytest.approx(
        {dates[1]: 1000, dates[2]: 1000 + 500 * 0.0001 * days}, rel=1e-14
    )


def test_a_price_dated_on_a_closed_day_is_set_aside_with_a_warning():
    friday, saturday, monday = DAYS[4], day("2024-03-09"), DAYS[5]
    desk = Desk(UNFUNDED).deliver(prices("A", [DAYS[3], friday, saturday], [100, 100, 7]), monday)
    assert desk.levels("X") == {friday: 1000.0, monday: 1000.0}
    assert [alert.message for alert in desk.alerts("closed_day")] == [
        "The price of A dated 2024-03-09 is set aside: XNYS was closed."
    ]


@pytest.mark.parametrize(("rate", "expected"), [(0.0, 1000.0), (-0.72, 999.99), (7.2, 1000.1)])
def test_a_rate_of_zero_or_below_is_used_as_it_is(rate, expected):
    found = levels(HALF_CASH, *prices("A", DAYS[:3], [100] * 3), Rate(DAYS[0], "R", rate))
    assert found == pytest.approx([1000, expected], rel=1e-14)


def test_a_day_earns_the_latest_rate_up_to_the_day_before_even_a_weekend_one():
    fixings = rates("R", [day("1971-05-05"), day("2024-03-10"), DAYS[6]], [3.6, 7.2, 99])
    desk = Desk(HALF_CASH).deliver([*prices("A", DAYS[3:7], [100] * 4), *fixings])
    # Friday's 3.6% for three days, and then Sunday's 7.2% for one.
    assert list(desk.levels("X").values()) == pytest.approx([1000, 1000.15, 1000.15 * 1.0001], rel=1e-14)
    assert {level.status for level in desk.latest("X").values()} == {"ok"}


def test_a_successor_rate_takes_over_with_its_spread():
    chain = [{"symbol": "OLD"}, {"symbol": "NEW", "from": DAYS[2], "spread": 0.2}]
    fixings = [Rate(DAYS[0], "OLD", 3.6), Rate(DAYS[1], "NEW", 7.0), Rate(DAYS[2], "OLD", 50.0)]
    found = levels(HALF_CASH | {"rate": chain}, *prices("A", DAYS[:4], [100] * 4), *fixings)
    assert found == pytest.approx([1000, 1000.05, 1000.05 * 1.0001], rel=1e-14)


def test_a_successor_with_no_value_halts_the_index_until_one_comes():
    chain = [{"symbol": "OLD"}, {"symbol": "NEW", "from": DAYS[2]}]
    desk = Desk(HALF_CASH | {"rate": chain}).deliver(
        [*prices("A", DAYS[:4], [100] * 4), Rate(DAYS[0], "OLD", 0.0)]
    )
    assert "passes to NEW on 2024-03-06" in desk.alerts("halted")[0].message
    assert list(desk.levels("X")) == [DAYS[1]]
    desk.send([Rate(DAYS[2], "NEW", 7.2)])
    assert list(desk.levels("X").values()) == pytest.approx([1000, 1000, 1000.1], rel=1e-14)


def test_counting_starts_when_every_input_has_had_a_value():
    desk = Desk(HALF_CASH).deliver([*prices("A", DAYS, [100] * 10), Rate(DAYS[4], "R", 1.0)])
    assert min(desk.levels("X")) == DAYS[5]


def test_a_base_date_in_1990():
    dates = sessions("1989-12-26", 7)
    desk = Desk(UNFUNDED | {"base_date": "1990-01-02", "base_value": 50, "checks": "off"}).deliver(
        prices("A", dates, range(6, 13))
    )
    assert desk.levels("X") == pytest.approx(dict(zip(dates[4:], [50, 55, 60], strict=True)))
    assert min(event.date for event in desk.events()) == day("1990-01-02")


def test_a_base_date_inside_the_warm_up_names_the_earliest():
    desk = Desk(UNFUNDED | {"base_date": DAYS[1], "lag": 3}).deliver(prices("A", DAYS, [100] * 10))
    assert desk.levels("X") == {}
    assert f"The earliest possible base date is {DAYS[4]}." in desk.alerts("halted")[0].message


@pytest.mark.parametrize("close", ["0", "-1", "1e999", '"NaN"', "null"])
def test_an_impossible_price_is_set_aside_and_the_level_is_stale(close):
    desk = Desk(UNFUNDED)
    desk.message("prices", b'{"date": "2024-03-06", "symbol": "A", "close": %s}' % close.encode())
    desk.deliver(prices("A", DAYS[:2], [100, 100]), DAYS[2])
    assert [(reject.source, reject.at) for reject in desk.rejects()] == [("prices/0", 0)]
    assert desk.rejects()[0].reason.endswith("Give a finite number that is above 0.")
    assert (desk.latest("X")[DAYS[2]].level, desk.latest("X")[DAYS[2]].status) == (1000.0, "stale")
