"""What a basket holds and earns. Expected values are worked by hand."""

import pytest

from closebell.messages.events import Rebalance
from closebell.messages.records import Action, Rate
from tests.desk import Desk, day, prices, rates, sessions
from tests.families.test_daily_suite import DailySuite

ONE = {"id": "X", "family": "basket", "inputs": {"a": "A"}}
TWO = ONE | {"inputs": {"a": "A", "b": "B"}, "weights": {"a": 0.6, "b": 0.4}}
MONTHLY = TWO | {"rebalance": "month-end"}
# Monday 29 January to Monday 5 February.
DAYS = sessions("2024-01-29", 6)
A = prices("A", DAYS, [100, 110, 120, 60, 90, 90])
B = prices("B", DAYS, [50, 50, 40, 44, 44, 66])


def levels(definition, *records, through=None):
    return list(Desk(definition).deliver([*records], through).levels("X").values())


def near(*values):
    return pytest.approx(values, rel=1e-13)


def test_daily_weights_earn_the_next_day_s_return():
    assert levels(TWO, *A[:3], *B[:3]) == near(1000, 1060, 1060 * (1 + 0.6 / 11 - 0.08))


def test_units_are_held_between_rebalances():
    desk = Desk(MONTHLY).deliver([*A, *B])
    # 6 and 8 units, and from 31 January 5.2 and 10.4.
    assert list(desk.levels("X").values()) == near(1000, 1060, 1040, 769.6, 925.6, 1154.4)
    assert [(each.date, each.weights) for each in desk.of(Rebalance)] == [
        (date, {"A": 0.6, "B": 0.4}) for date in (DAYS[0], DAYS[2])
    ]
    assert [basket.units for basket in desk.baskets("X").values()] == [near(6, 8)] * 2 + [near(5.2, 10.4)] * 4


@pytest.mark.parametrize(
    ("rebalance", "start", "expected"),
    [
        ("week-end", "2024-03-25", ["2024-03-28", "2024-04-05"]),
        ("month-end", "2024-02-26", ["2024-02-29"]),
        ("quarter-end", "2024-02-26", []),
        ("quarter-end", "2024-03-25", ["2024-03-28"]),
        ("year-end", "2024-03-25", []),
        ("year-end", "2023-12-26", ["2023-12-29"]),
    ],
)
def test_a_rebalance_falls_on_the_period_s_last_trading_day(rebalance, start, expected):
    dates = sessions(start, 10)
    desk = Desk(ONE | {"weights": {"a": 1}, "rebalance": rebalance}).deliver(prices("A", dates, [1] * 10))
    assert [each.date for each in desk.of(Rebalance)] == [dates[0], *map(day, expected)]


@pytest.mark.parametrize(("returns", "cash"), [("total", -1), ("excess", -2), ("unfunded", 0)])
def test_a_leveraged_index_with_its_funding_and_fee(returns, cash):
    keys = {"weights": {"a": 2}, "rate": "R", "returns": returns, "fee": 0.018}
    assert levels(ONE | keys, *A[:2], Rate(DAYS[0], "R", 3.6)) == near(1000, 1200 + 0.1 * cash - 0.05)


def test_cash_compounds_between_rebalances():
    keys = {"weights": {"a": 0.5}, "rate": "R", "rebalance": "year-end"}
    found = levels(ONE | keys, *A[:3], Rate(DAYS[0], "R", 36.0))
    assert found == near(1000, 550 + 500.5, 600 + 500 * 1.001**2)


def test_a_cash_index_needs_no_prices():
    cash = {"id": "X", "family": "basket", "rate": "R", "day_count": 365}
    found = levels(cash, *rates("R", DAYS[3:], [3.65, 7.3, 99]), through=DAYS[5])
    assert found == near(1000, 1000.1, 1000.1 * 1.0006)


@pytest.mark.parametrize(
    "keys",
    [
        {"weights": {"a": 1}, "fee_points": 720},
        {"growth": "growth(a)", "fee_points": 720},
        {"growth": "a / lag(a) - 720 * days / 360 / previous(level)"},
    ],
)
def test_a_decrement_in_points(keys):
    assert levels(ONE | keys, *A[3:]) == near(1000, 1498, 1492)


def test_a_geometric_basket_with_weights_from_rates():
    keys = {"weights": {}, "rates": {"w": "W"}, "growth": "growth(a) ** w * growth(b) ** (1 - w)"}
    found = levels(TWO | keys, *A[:3], *B[:3], Rate(DAYS[0], "W", 0.25))
    assert found == near(1000, 1000 * 1.1**0.25, 1000 * 1.2**0.25 * 0.8**0.75)


def test_a_weight_may_read_the_index_s_own_level():
    # Twice the cushion over a floor of 750.
    found = levels(ONE | {"weights": {"a": "2 * (level - 750) / level"}}, *A[:3])
    assert found == near(1000, 1050, 1050 + 600 / 11)


def test_the_first_level_waits_for_every_weight_or_for_the_base_date():
    slow = TWO | {
        "weights": {"a": "0.5 if mean(a, 3) > 0 else 0", "b": 0.5},
        "signals": {"late": "lag(a, 4)"},
    }
    desk = Desk(slow).deliver([*A, *B])
    assert min(desk.levels("X")) == DAYS[2]
    assert [each.signals for each in desk.of(Rebalance)] == [{}, {}, {"late": 100}, {"late": 110}]
    assert levels(MONTHLY | {"base_date": DAYS[3]}, *A, *B) == near(1000, 1300, 1500)


def test_an_input_s_name_is_its_close_adjusted_for_actions():
    signals = {"adjusted": "a", "quoted": "close(a)", "today": "fresh(a)"}
    actions = [Action(DAYS[1], "A", "split", ratio=2.0), Action(DAYS[2], "A", "dividend", amount=10.0)]
    desk = Desk(ONE | {"weights": {"a": 1}, "signals": signals})
    desk.deliver([*prices("A", DAYS[:4], [100, 50, None, 44]), *actions])
    found = [tuple(each.signals.values()) for each in desk.of(Rebalance)]
    assert found == [near(100, 100, 1), near(100, 50, 1), near(100, 40, 0), near(110, 44, 1)]


def test_a_division_by_zero_halts_the_index_until_its_input_is_corrected():
    keys = {"signals": {"calm": "1 / stdev(a, 2)"}, "weights": {"a": "min(1, calm)"}}
    desk = Desk(ONE | keys).deliver(A)
    (alert,) = desk.alerts("halted")
    assert alert.date == DAYS[5]
    assert "The formula `calm` has no finite value, since `1 / stdev(a, 2)` divides by zero." in alert.message
    desk.send(prices("A", DAYS[5:], [91]))
    assert max(desk.levels("X")) == DAYS[5]


def test_a_fault_that_is_over_before_the_base_date_does_no_harm():
    keys = {"weights": {"a": "min(1, 1 / stdev(a, 2))"}, "base_date": DAYS[2]}
    assert len(levels(ONE | keys, *prices("A", DAYS, [1, 1, 2, 3, 4, 5]))) == 4


def test_explain_gives_each_formula_with_its_value():
    keys = {"parameters": {"k": 2}, "signals": {"up": "change(a) * k"}, "weights": {"a": "1 - up"}}
    steps = {step.name: step for step in Desk(ONE | keys).deliver(A).explain("X", DAYS[3]).steps}
    assert (steps["k"].value, steps["change(a)"].value) == (2, -0.5)
    assert (steps["up"].value, steps["up"].formula) == (-1, "change(a) * k")
    assert (steps["weights.a"].value, steps["weights.a"].formula) == (2, "1 - up")


def changed(keys, *more, effective=DAYS[2], old=MONTHLY):
    return Desk(old, MONTHLY | keys | {"effective": effective}).deliver([*A, *B, *more])


def test_a_changed_definition_governs_from_its_next_rebalance():
    desk = changed({"weights": {"a": 0, "b": 1}})
    assert list(desk.levels("X").values()) == near(1000, 1060, 1040, 1144, 1144, 1716)
    assert [each.date for each in desk.of(Rebalance)] == [DAYS[0], DAYS[2]]


def test_a_change_at_a_rebalance_is_announced_once():
    desk = changed({"weights": {"a": 0, "b": 1}}, effective=DAYS[3])
    assert [each.weights for each in desk.of(Rebalance)] == [{"A": 0.6, "B": 0.4}, {"A": 0, "B": 1}]


def test_an_input_that_a_change_drops_is_held_until_that_rebalance():
    desk = changed({"inputs": {"a": "A", "b": "C"}}, *prices("C", DAYS, [10] * 6))
    assert list(desk.levels("X").values()) == near(1000, 1060, 1040, 728, 884, 884)
    assert desk.of(Rebalance)[-1].weights == {"A": 0.6, "C": 0.4, "B": 0}
    assert [desk.baskets("X")[date].symbols for date in DAYS[1:3]] == [["A", "C", "B"], ["A", "C"]]
    assert desk.explain("X", DAYS[2]).steps[-1].value == pytest.approx(1040)


def test_holdings_that_cannot_be_kept_are_swapped_with_an_event():
    desk = changed({}, old=ONE | {"growth": "growth(a)"})
    assert list(desk.levels("X").values())[:3] == near(1000, 1100, 660 * 12 / 11 + 440 * 0.8)
    assert [each.date for each in desk.of(Rebalance)] == [DAYS[1], DAYS[2]]


def test_a_change_to_cash_sells_at_once_with_an_event():
    desk = changed({"inputs": {}, "weights": {}, "rate": "R"}, Rate(DAYS[0], "R", 3.6))
    assert list(desk.levels("X").values())[:3] == near(1000, 1060, 1060.106)
    assert [(each.date, each.weights) for each in desk.of(Rebalance)][1:] == [(DAYS[1], {"A": 0, "B": 0})]


def test_a_change_keeps_what_the_index_remembers_of_its_own_levels():
    keys = {"signals": {"top": "peak(level)"}, "rebalance": "daily"}
    desk = changed(keys | {"weights": {"a": 0, "b": 1}}, old=MONTHLY | keys)
    assert desk.of(Rebalance)[2].signals == {"top": pytest.approx(1060)}


class TestBasket(DailySuite):
    inputs = (("stock", "SIM-EQUITY"), ("bond", "SIM-BOND-10Y"))
    keys = (("family", "basket"), ("inputs", dict(inputs)), ("rate", "SIM-CASH"))
    definitions = (
        dict(
            keys,
            id="TREND",
            rebalance="week-end",
            fee=0.01,
            signals={
                "share": "capped(0.1, volatility(log_return(stock), 20), 1) * (stock > mean(stock, 50))"
            },
            weights={"stock": "share", "bond": "0.9 - share"},
        ),
        dict(
            keys, id="SLOW", signals={"w": "0.9 * previous(w) + 0.1"}, weights={"stock": "w"}, fee_points=20
        ),
        dict(keys, id="RATIO", growth="growth(stock / bond) + accrual"),
    )
