"""Each corporate action, worked by hand.

Unless a test says otherwise the index holds 100 A at 80 and 300 B at 40. That is 20,000, so the divisor is 20.
"""

from itertools import chain

import pytest
from msgspec.structs import replace

from closebell.families import Day, Workings
from closebell.families.equity import Equity
from closebell.families.registry import parse_definition
from closebell.messages.columns import to_columns
from closebell.messages.control import Closure
from closebell.messages.events.equity import CorporateAction
from closebell.quant.calendars import get_calendar
from tests.desk import Desk
from tests.families.equity.markets import DAYS, action, closes, index, listed

START = [*listed(DAYS[0], A=8000.0, B=12000.0), *closes(DAYS[0], A=80, B=40)]


def run(actions, *days, weighting="market-cap", start=START):
    later = [price for date, each in zip(DAYS[1:], days, strict=False) for price in closes(date, **each)]
    return Desk(index(weighting, total_return_id="TR")).deliver([*start, *later, *actions])


def levels(desk, name="X"):
    return pytest.approx(list(desk.levels(name).values())[1:], rel=1e-13)


def changes(desk, name="X"):
    """Price, shares and divisor, each before and after, of the only action."""
    (event,) = desk.of(CorporateAction, name)
    figures = [
        getattr(event, f"{what}_{when}")
        for what in ("price", "shares", "divisor")
        for when in ("before", "after")
    ]
    return pytest.approx(figures, rel=1e-13)


def test_a_split_multiplies_the_shares_and_leaves_the_divisor():
    desk = run([action(1, "A", "split", ratio=4.0)], {"A": 21, "B": 40})
    assert changes(desk) == [80, 20, 100, 400, 20, 20]
    assert levels(desk) == [(400 * 21 + 12000) / 20]


def test_a_split_under_price_weighting_goes_through_the_divisor():
    desk = run([action(1, "A", "split", ratio=4.0)], {"A": 23, "B": 40}, weighting="price")
    assert changes(desk) == [80, 20, 1, 1, 0.12, 0.06]
    assert levels(desk) == [63 / 0.06]


def test_a_dividend_counts_only_in_total_return_and_is_reinvested_in_every_stock():
    desk = run([action(1, "A", "dividend", amount=2.0)], {"A": 78, "B": 40}, {"A": 78, "B": 46.6})
    assert levels(desk) == [990, 1089]
    assert levels(desk, "TR") == [1000 * (990 + 10) / 1000, 1000 * 1089 / 990]
    assert changes(desk) == [78, 78, 100, 100, 20, 20]
    assert changes(desk, "TR") == [78, 78, 100, 100, 20, 19.8]
    assert [event.points for event in desk.of(CorporateAction)] == [10, 10]


def test_a_special_dividend_goes_through_the_divisor_and_earns_no_points():
    desk = run([action(1, "A", "special_dividend", amount=20.0)], {"A": 69, "B": 40})
    assert changes(desk) == [80, 60, 100, 100, 20, 18]
    assert levels(desk) == [18900 / 18]
    assert desk.levels("TR") == desk.levels("X")


@pytest.mark.parametrize(
    ("weighting", "subscription", "expected", "level"),
    [
        # One new share for four at 30: (80 + 7.5) / 1.25 is 70.
        ("market-cap", 30.0, [80, 70, 100, 8000 / 70, 20, 20], (8800 + 12000) / 20),
        ("price", 30.0, [80, 70, 1, 1, 0.12, 0.11], 117 / 0.11),
        ("market-cap", 80.0, [80, 80, 100, 100, 20, 20], (7700 + 12000) / 20),
    ],
)
def test_rights_count_only_in_the_money(weighting, subscription, expected, level):
    desk = run(
        [action(1, "A", "rights", ratio=0.25, amount=subscription)], {"A": 77, "B": 40}, weighting=weighting
    )
    assert changes(desk) == expected
    assert levels(desk) == [level]


SPINOFF = action(1, "A", "spinoff", ratio=0.5, other="C")


def test_a_child_joins_at_zero_and_stays_until_the_next_rebalance():
    after = [
        *closes(DAYS[1], A=60, B=40, C=40),
        *closes(DAYS[2], A=60, B=40, C=48),
        *closes(DAYS[3], A=60, B=40, C=9),
    ]
    desk = Desk(index(schedule="on-change")).deliver(
        [*START, SPINOFF, *after, *listed(DAYS[2], A=6000.0, B=12000.0)]
    )
    assert changes(desk) == [80, 80, 100, 100, 20, 20]
    basket = desk.baskets("X")[DAYS[0]]
    assert (basket.symbols, basket.units, basket.prices) == (["A", "B", "C"], [5, 15, 2.5], [80, 40, 0])
    assert levels(desk) == [1000, 1020, 1020]


def test_a_child_with_no_price_stays_at_zero():
    desk = run([SPINOFF], {"A": 60, "B": 40}, {"A": 60, "B": 40, "C": 40})
    assert levels(desk) == [900, 1000]
    assert [level.status for level in desk.latest("X").values()] == ["ok", "stale", "ok"]


def test_a_parent_with_no_close_is_carried_without_its_child():
    assert levels(run([SPINOFF], {"B": 40, "C": 40}, {"A": 60, "B": 40, "C": 40})) == [1000, 1000]


def test_under_price_weighting_a_child_leaves_through_the_divisor_at_its_first_close():
    desk = run([SPINOFF], {"A": 60, "B": 40, "C": 40}, {"A": 70, "B": 40, "C": 1}, weighting="price")
    assert desk.baskets("X")[DAYS[1]].symbols == ["A", "B"]
    assert levels(desk) == [1000, 110 / 0.1]


def test_shares_of_another_constituent_are_handed_out_at_its_price():
    desk = run([replace(SPINOFF, other="B")], {"A": 60, "B": 44})
    assert changes(desk) == [80, 60, 100, 100, 20, 20]
    assert levels(desk) == [(6000 + 350 * 44) / 20]


@pytest.mark.parametrize("tickers", [["A"], ["Z"], ["A", "Z"]])
def test_a_new_ticker_is_the_same_holding_whichever_ticker_the_days_split_comes_under(tickers):
    splits = [action(1, ticker, "split", ratio=2.0) for ticker in tickers]
    desk = run([action(1, "A", "rename", other="Z"), *splits], {"Z": 40, "B": 40}, {"Z": 41, "B": 40, "A": 5})
    assert levels(desk) == [1000, 1010]
    assert {level.status for level in desk.latest("X").values()} == {"ok"}


def test_a_child_may_take_the_ticker_that_its_parent_gives_up():
    actions = [action(1, "A", "rename", other="Z"), action(1, "Z", "spinoff", ratio=1.0, other="A")]
    assert levels(run(actions, {"Z": 41, "A": 39, "B": 40}, {"Z": 41, "A": 41, "B": 40})) == [1000, 1010]


def test_two_constituents_may_swap_tickers():
    swap = [action(1, "A", "rename", other="B"), action(1, "B", "rename", other="A")]
    assert levels(run(swap, {"B": 82, "A": 40})) == [1010]


def test_a_deleted_stock_leaves_after_the_close_and_its_weight_spreads():
    desk = run([action(1, "A", "delete")], {"A": 120, "B": 40}, {"A": 1, "B": 44})
    assert changes(desk) == [120, 120, 100, 0, 20, 10]
    assert levels(desk) == [1200, 1320]


@pytest.mark.parametrize("quoted", [{"A": 75}, {}])
def test_a_deletion_at_zero_sets_that_days_close(quoted):
    desk = run([action(1, "A", "delete", amount=0.0)], {"B": 40, **quoted}, {"B": 44})
    assert changes(desk) == [0, 0, 100, 0, 20, 20]
    assert levels(desk) == [600, 660]
    assert desk.latest("X")[DAYS[1]].status == "ok"


@pytest.mark.parametrize(("acquirer", "gained", "divisor"), [("B", 150, 18), ("OUTSIDER", 0, 12)])
def test_a_member_acquirer_gains_the_stock_part_of_a_merger(acquirer, gained, divisor):
    desk = run([action(1, "A", "merger", ratio=1.5, other=acquirer)], {"A": 80, "B": 40}, {"B": 44})
    assert changes(desk) == [80, 80, 100, 0, 20, divisor]
    assert desk.of(CorporateAction, "X")[0].other_shares == gained
    assert levels(desk) == [1000, (300 + gained) * 44 / divisor]


def test_one_days_actions_apply_in_their_order_whatever_order_they_came_in():
    actions = [
        action(1, "A", "dividend", amount=1.0),
        action(1, "A", "spinoff", ratio=0.1, other="C"),
        action(1, "A", "rights", ratio=1.0, amount=10.0),
        action(1, "A", "special_dividend", amount=10.0),
        action(1, "A", "split", ratio=2.0),
    ]
    desk = run(actions, {"A": 18.5, "B": 40, "C": 10})
    # 200 at 40, then at 30 with a divisor of 18, then 300 at 20, which bring 30 of C. The old 200 bring 200 in cash.
    assert levels(desk) == [(300 * 18.5 + 30 * 10 + 12000) / 18]
    assert levels(desk, "TR") == [1000]


def test_a_split_and_a_dividend_on_one_day_give_a_total_return_of_zero():
    actions = [action(1, "A", "split", ratio=2.0), action(1, "A", "dividend", amount=0.25)]
    assert levels(run(actions, {"A": 39.75, "B": 40}), "TR") == [1000]


def test_an_action_sent_twice_or_cancelled_and_sent_again_counts_once():
    split, dividend = action(1, "A", "split", ratio=2.0), action(1, "B", "dividend", amount=1.0)
    desk = run([split, split, dividend], {"A": 40, "B": 39})
    desk.send([split])
    desk.cancel(dividend)
    assert levels(desk, "TR") == [985]
    desk.send([dividend])
    assert (levels(desk), levels(desk, "TR")) == ([985], [1000])


def test_a_stock_that_stops_trading_is_carried_and_then_deleted_with_no_jump():
    desk = run([action(6, "A", "delete")], *[{"B": 40}] * 7, {"B": 44})
    assert levels(desk) == [*[1000] * 7, 1100]
    assert [level.status for level in desk.latest("X").values()] == ["ok", *["stale"] * 6, "ok", "ok"]
    assert [alert.date for alert in desk.alerts("stale") if alert.index == "X"] == [DAYS[5]]


@pytest.mark.parametrize("bad", ["0", "-3", "NaN", "1e999"])
def test_an_impossible_price_is_set_aside_and_the_stock_is_carried(bad):
    desk = Desk(index())
    desk.message("prices", f'{{"type":"price","date":"{DAYS[1]}","symbol":"A","close":{bad}}}'.encode())
    desk.deliver([*START, *closes(DAYS[1], B=42)])
    assert len(desk.rejects()) == 1
    assert (desk.latest("X")[DAYS[1]].level, desk.latest("X")[DAYS[1]].status) == (1030, "stale")


def test_an_action_on_a_closed_day_moves_to_the_next_trading_day():
    desk = Desk(index())
    desk.control(Closure(DAYS[1], "a storm"))
    desk.deliver([*START, action(1, "A", "split", ratio=2.0), *closes(DAYS[2], A=40, B=40)])
    assert desk.levels("X") == {DAYS[0]: 1000, DAYS[2]: 1000}


def test_a_late_action_reissues_the_basket():
    desk = run([], {"A": 80, "B": 40})
    desk.send([action(2, "A", "split", ratio=2.0)])
    basket = desk.baskets("X")[DAYS[1]]
    assert (basket.revision, basket.units, basket.prices) == (1, [10, 15], [40, 40])


@pytest.mark.parametrize(
    ("actions", "words"),
    [
        ([action(2, "A", "special_dividend", amount=80.0)], "not below its last close, 80.0"),
        ([action(2, "A", "dividend", amount=80.0)], "not below its last close, 80.0"),
        (
            [action(2, "A", "merger", ratio=2.0, other="B"), action(2, "B", "merger", ratio=0.5, other="A")],
            "form a circle",
        ),
        ([action(2, "A", "rename", other="B")], "another constituent's ticker"),
        ([action(2, "A", "spinoff", ratio=1.0, other="A")], "spins off itself"),
        ([action(2, "A", "delete"), action(2, "B", "delete")], "no constituent of any value left"),
    ],
)
def test_an_impossible_action_halts_the_index_on_its_own_day_until_it_is_cancelled(actions, words):
    desk = run(actions, *[{"A": 80, "B": 40}] * 3)
    assert words in desk.alerts("halted")[0].message
    assert list(desk.levels("X")) == DAYS[:2]
    desk.cancel(actions[0])
    assert levels(desk) == [1000] * 3


def test_a_correction_to_a_stock_that_was_never_a_member_restates_nothing():
    desk = run([], {"A": 80, "B": 40, "OTHER": 5}, *[{"A": 80, "B": 40}] * 13)
    assert desk.send(closes(DAYS[1], OTHER=6)) == []
    assert [alert.code for alert in desk.send(closes(DAYS[1], A=81))] == ["held", "held"]


def test_a_carried_price_goes_ex_dividend_and_so_does_the_basket():
    desk = run([action(1, "A", "dividend", amount=4.0)], {"B": 40}, {"A": 76, "B": 40})
    assert (levels(desk), levels(desk, "TR")) == ([980, 980], [1000, 1000])
    basket = desk.baskets("TR")[DAYS[0]]
    assert (basket.constant, basket.prices) == (20, [76, 40])


@pytest.mark.parametrize(("weighting", "price_return"), [("market-cap", 975), ("price", 1000 * 100 / 104)])
def test_shares_from_the_days_rights_earn_no_dividend(weighting, price_return):
    # A holder of one share at 80 pays 48 for a second and gets 8, so the two are worth 120.
    actions = [action(1, "A", "rights", ratio=1.0, amount=48.0), action(1, "A", "dividend", amount=8.0)]
    desk = run(actions, {"A": 60, "B": 40}, weighting=weighting)
    assert (levels(desk), levels(desk, "TR")) == ([price_return], [1000])


def test_rights_that_the_dividend_puts_out_of_the_money_lapse():
    actions = [action(1, "A", "rights", ratio=1.0, amount=75.0), action(1, "A", "dividend", amount=8.0)]
    assert levels(run(actions, {"A": 72, "B": 40}), "TR") == [1000]


@pytest.mark.parametrize("names", ["ABCD", "ZBCD", "CBAD", "BZAD"])
@pytest.mark.parametrize("middle_is_held", [True, False])
def test_chained_mergers_resolve_to_the_last_acquirer_whatever_the_tickers(names, middle_is_held):
    first, middle, last, other = names
    prices = {first: 60, middle: 30, last: 10, other: 50}
    caps = {name: 3000.0 for name in names if middle_is_held or name != middle}
    mergers = [
        action(1, first, "merger", ratio=2.0, other=middle),
        action(1, middle, "merger", ratio=3.0, other=last),
    ]
    start = [*listed(DAYS[0], **caps), *closes(DAYS[0], **prices)]
    desk = run(mergers, prices, {last: 12, other: 50}, start=start)
    assert levels(desk) == [1000, 1000 + 200 * (3 / 4 if middle_is_held else 2 / 3)]


def test_a_parent_that_is_carried_for_days_loses_its_child_when_that_has_a_close():
    desk = run([SPINOFF], {"B": 40}, {"B": 40, "C": 40}, {"A": 60, "B": 40, "C": 40})
    assert levels(desk) == [1000] * 3


def test_a_child_with_no_price_is_kept_through_a_rebalance_and_leaves_at_its_first_close():
    later = [closes(DAYS[1], A=60, B=40), closes(DAYS[2], A=60, B=40), closes(DAYS[3], A=60, B=40, C=40)]
    later += [closes(DAYS[4], A=66, B=44, C=400), listed(DAYS[2], A=60.0, B=40.0)]
    desk = Desk(index(schedule="on-change")).deliver([*START, SPINOFF, *chain(*later)])
    assert levels(desk) == [900, 900, 1000, 1100]
    assert [level.status for level in desk.latest("X").values()] == ["ok", "stale", "stale", "ok", "ok"]


def test_the_proceeds_of_a_deletion_buy_none_of_a_child_with_no_price():
    desk = run([SPINOFF, action(1, "B", "delete")], {"A": 60, "B": 40}, {"A": 60, "C": 40})
    assert levels(desk) == [900, 1000]


def test_a_child_cannot_be_deleted_with_no_price_and_its_close_ends_the_halt():
    desk = run([SPINOFF, action(2, "C", "delete")], *[{"A": 60, "B": 40}] * 3)
    assert f"Send its close of {DAYS[2]}" in desk.alerts("halted")[0].message
    desk.send(closes(DAYS[2], C=40))
    assert levels(desk) == [900, 1000, 1000]


@pytest.mark.parametrize(
    ("actions", "rules"),
    [
        ([action(1, "B", "dividend", amount=1.0), action(1, "B", "split", ratio=2.0)], []),
        ([action(1, "A", "dividend", amount=1.0)], ["a carried price goes ex-dividend"]),
        ([SPINOFF, replace(SPINOFF, other="D")], ["each of a day's spin-offs counts"]),
        (
            [action(1, "A", "merger", ratio=1.0, other="Z"), action(1, "Z", "merger", ratio=2.0, other="B")],
            ["chained mergers resolve to the last acquirer"],
        ),
    ],
)
def test_a_corrected_rule_is_named_on_the_day_that_it_comes_into_play_and_only_then(actions, rules):
    records = [*START, *actions, *closes(DAYS[1], B=40), *closes(DAYS[2], A=60, B=40)]
    family = Equity(parse_definition(index()))
    state, named = family.start(), []
    for date in DAYS[:3]:

        def load(kind, date=date):
            rows = [each for each in records if type(each) is kind and each.date == date]
            return [(date, to_columns(kind, rows))] if rows else []

        family.step(state, Day(date, get_calendar(), load), workings := Workings())
        named.append(workings.rules)
    assert named == [[], rules, []]
