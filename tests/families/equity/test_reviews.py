"""Weightings, the quarterly cycle, and definitions."""

import subprocess
import sys

import pytest

from closebell.families.definition import BadKey
from closebell.families.registry import parse_definition
from closebell.messages.control import Closure
from closebell.messages.events import Constituents, Rebalance
from closebell.messages.events.equity import CorporateAction, ProForma, Selection
from closebell.messages.records import Action, Fundamental
from tests.desk import Desk, day, sessions
from tests.families.equity.markets import DAYS, action, closes, index, listed, still, weights

MARCH = sessions("2024-03-07", 8)
REFERENCE, TUESDAY, EFFECTIVE = day("2024-03-08"), day("2024-03-12"), day("2024-03-15")


def cycle(start, *controls):
    dates = sessions(start, 15)
    desk = Desk(index("equal"))
    for control in controls:
        desk.control(control)
    desk.deliver([*listed(dates[0], "A"), *still(dates, A=10)])
    return [str(desk.of(kind)[-1].date) for kind in (Selection, ProForma, Constituents)]


def test_shares_are_fixed_at_the_reference_date_and_drift_until_they_apply():
    desk = Desk(index("equal")).deliver(
        [
            *listed(MARCH[0], "A", "B"),
            *closes(MARCH[0], A=10, B=10),
            *closes(REFERENCE, A=30, B=10),
            *still(MARCH[2:7], A=30, B=15),
            *closes(MARCH[7], A=33, B=15),
        ]
    )
    (pro_forma,) = desk.of(ProForma)
    assert (pro_forma.date, pro_forma.reference, pro_forma.effective) == (TUESDAY, REFERENCE, EFFECTIVE)
    assert weights(pro_forma) == {"A": 0.4, "B": 0.6}
    assert desk.of(Constituents)[-1].shares == pro_forma.shares
    # The old shares earn the effective date's return, and the new ones the next.
    assert list(desk.levels("X").values()) == pytest.approx([1000, 2000, *[2250] * 5, 2250 * 1.04])
    rebalance = desk.of(Rebalance)[-1]
    assert (rebalance.date, rebalance.effective) == (EFFECTIVE, MARCH[7])
    assert rebalance.signals["turnover"] == pytest.approx(2 / 3 - 0.4)


def test_actions_between_the_dates_adjust_the_pending_shares():
    monday = MARCH[2]
    desk = Desk(index("equal")).deliver(
        [
            *listed(MARCH[0], "A"),
            *listed(REFERENCE, "A", "B", "C", "D", "E"),
            *still(MARCH[:2], A=10, B=10, C=10, D=10, E=10),
            Action(monday, "B", "split", ratio=2.0),
            Action(monday, "C", "spinoff", ratio=1.0, other="CHILD"),
            Action(monday, "D", "merger", ratio=1.0, other="A"),
            Action(monday, "E", "delete"),
            Action(TUESDAY, "B", "rename", other="Z"),
            *closes(monday, A=10, B=5, C=6, CHILD=4, D=10, E=10),
            *still(MARCH[3:], A=10, Z=5, C=6, CHILD=4, E=10),
        ]
    )
    assert weights(desk.of(Constituents)[-1]) == {"A": 0.5, "Z": 0.25, "C": 0.15, "CHILD": 0.1}
    split = desk.of(CorporateAction)[0]
    assert (split.symbol, split.shares_after, split.pending_after) == ("B", 0, 1e9 / 5 / 5)
    assert list(desk.levels("X").values()) == pytest.approx([1000] * 8)


@pytest.mark.parametrize(
    ("start", "dates"),
    [
        ("2008-03-06", ["2008-03-14", "2008-03-18", "2008-03-20"]),
        ("2027-06-03", ["2027-06-11", "2027-06-15", "2027-06-17"]),
        ("2001-09-04", ["2001-09-10", "2001-09-18", "2001-09-21"]),
        ("1990-12-05", ["1990-12-14", "1990-12-18", "1990-12-21"]),
    ],
)
def test_a_closed_friday_moves_to_the_trading_day_before(start, dates):
    assert cycle(start) == dates


@pytest.mark.parametrize(
    ("notice", "dates"),
    [(True, ["2024-03-07", "2024-03-11", "2024-03-14"]), (False, ["2024-03-11", "2024-03-13", "2024-03-18"])],
)
def test_a_closure_moves_a_date_back_if_it_is_known_in_time_and_otherwise_on(notice, dates):
    declared = day("2024-03-01") if notice else None
    closures = [Closure(date, "a storm", declared=declared) for date in (REFERENCE, TUESDAY, EFFECTIVE)]
    assert cycle("2024-03-04", *closures) == dates


def test_a_list_dated_on_a_closed_day_applies_at_the_next_close():
    lists = [*listed(DAYS[0], "A"), *listed(day("2024-01-06"), "C"), *listed(day("2024-01-07"), "A", "B")]
    desk = Desk(index("price", schedule="on-change")).deliver([*lists, *still(DAYS[:6], A=10, B=30, C=5)])
    assert desk.of(Constituents)[-1].date == day("2024-01-08")
    assert weights(desk.of(Constituents)[-1]) == {"A": 0.25, "B": 0.75}


def test_neither_a_deleted_stock_nor_an_old_ticker_comes_back_from_an_old_list():
    desk = Desk(index("equal")).deliver(
        [
            *listed(day("2024-03-05"), "A", "B", "C"),
            *closes(day("2024-03-05"), A=10, B=10, C=10),
            Action(day("2024-03-06"), "A", "rename", other="Z"),
            Action(day("2024-03-06"), "C", "delete"),
            *still([day("2024-03-06"), *MARCH], Z=10, B=10, C=10),
        ]
    )
    assert weights(desk.of(Constituents)[-1]) == {"Z": 0.5, "B": 0.5}


@pytest.mark.parametrize(("listed_on", "ticker"), [(1, "Z"), (3, "A")])
def test_a_list_may_be_early_or_late_with_a_new_ticker(listed_on, ticker):
    dates = sessions("2024-03-04", 10)
    records = [*listed(dates[0], "A"), *listed(dates[listed_on], ticker, "B"), *still(dates, B=10)]
    records += [*still(dates[:2], A=10), Action(dates[2], "A", "rename", other="Z"), *still(dates[2:], Z=10)]
    assert weights(Desk(index("equal")).deliver(records).of(Constituents)[-1]) == {"Z": 0.5, "B": 0.5}


def test_a_ticker_that_was_given_up_can_bring_in_another_company():
    records = [*listed(DAYS[0], "A"), *closes(DAYS[0], A=10), action(1, "A", "rename", other="Z")]
    records += [*closes(DAYS[1], Z=10), *listed(DAYS[2], "A", "Z"), *closes(DAYS[2], A=30, Z=10)]
    desk = Desk(index("price", schedule="on-change")).deliver(records)
    assert weights(desk.of(Constituents)[-1]) == {"A": 0.75, "Z": 0.25}


def test_reported_shares_are_adjusted_only_for_splits_after_the_report():
    def report(date, symbol, shares, period="2023-09-30"):
        return Fundamental(date, symbol, day(period), shares=shares)

    saturday, monday = day("2024-01-06"), DAYS[4]
    reports = [report(saturday, "A", 100.0), report(monday, "B", 100.0), report(monday, "C", 100.0)]
    # An amendment to an older period does not displace the latest count.
    reports.append(report(DAYS[5], "C", 999.0, "2022-09-30"))
    splits = [action(4, symbol, "split", ratio=3.0) for symbol in "AB"]
    desk = Desk(index(base_date=DAYS[6]))
    desk.deliver([*reports, *splits, *listed(DAYS[6], *"ABCDE"), *still(DAYS[:7], A=10, B=10, C=10, D=10)])
    assert desk.of(Constituents)[0].shares == [300, 100, 100]
    assert desk.of(Selection)[0].left_out == {"no recent close": ["E"], "no market cap or share count": ["D"]}


def test_a_supplied_market_cap_moves_with_the_price_until_the_next_list():
    records = [
        *listed(MARCH[0], A=100.0, B=100.0),
        *closes(MARCH[0], A=10, B=10),
        *still(MARCH[1:], A=15, B=10),
    ]
    desk = Desk(index()).deliver([*records, Action(REFERENCE, "A", "split", ratio=2.0)])
    assert weights(desk.of(Constituents)[-1]) == {"A": 0.75, "B": 0.25}


@pytest.mark.parametrize(("base", "symbols", "status"), [(5, ["A", "B"], "stale"), (6, ["A"], "ok")])
def test_a_stock_is_selected_at_a_carried_close_of_up_to_five_days(base, symbols, status):
    desk = Desk(index("equal", base_date=DAYS[base]))
    desk.deliver([*listed(DAYS[0], "A", "B"), *closes(DAYS[0], B=10), *still(DAYS[:7], A=10)])
    assert (desk.of(Constituents)[0].symbols, desk.latest("X")[DAYS[base]].status) == (symbols, status)


def test_it_waits_for_half_of_its_members_and_says_so():
    desk = Desk(index("equal")).deliver([*listed(DAYS[0], *"ABC"), *still(DAYS[:2], A=10)])
    assert "1 eligible; 2 with no recent close" in desk.status("X").waiting_for[0]
    desk.deliver(closes(DAYS[2], A=10, B=10))
    assert desk.levels("X") == {DAYS[2]: 1000}


def test_a_base_date_before_the_first_list_names_the_earliest_possible_one():
    desk = Desk(index("equal", base_date=DAYS[0])).deliver([*listed(DAYS[2], "A"), *still(DAYS[:4], A=10)])
    assert f"The earliest possible base date is {DAYS[2]}" in desk.alerts("halted")[0].message


def test_with_nothing_eligible_it_keeps_its_holdings_and_raises_an_alert():
    records = [*listed(MARCH[0], "A"), *listed(REFERENCE, "UNPRICED"), *still(MARCH[:7], A=10)]
    desk = Desk(index("equal")).deliver([*records, *closes(MARCH[7], A=11)])
    assert [alert.date for alert in desk.alerts("nothing_eligible")] == [REFERENCE]
    assert desk.levels("X")[MARCH[7]] == pytest.approx(1100)


@pytest.mark.parametrize(("last", "symbols"), [(1, ["A", "B"]), (0, ["A"])])
def test_a_new_member_is_selected_at_a_close_from_before_it_was_followed(last, symbols):
    records = [*listed(DAYS[0], "A"), *listed(DAYS[6], "A", "B"), *still(DAYS[:8], A=10)]
    records += [*closes(DAYS[last], OLD=42), action(2, "OLD", "split", ratio=2.0)]
    records += [action(3, "OLD", "rename", other="B"), action(6, "B", "dividend", amount=1.0)]
    desk = Desk(index("equal", schedule="on-change")).deliver([*records, *closes(DAYS[7], B=22)])
    assert desk.of(Constituents)[-1].symbols == symbols
    # It is bought at 42 / 2 - 1.
    assert desk.levels("X")[DAYS[7]] == pytest.approx(1050 if last else 1000)


def test_a_new_member_that_is_deleted_on_the_lists_date_is_not_bought():
    records = [*listed(DAYS[0], "A"), *listed(DAYS[1], "A", "B"), *still(DAYS[:2], A=10, B=10)]
    desk = Desk(index("equal", schedule="on-change")).deliver([*records, action(1, "B", "delete")])
    assert desk.of(Constituents)[-1].symbols == ["A"]


def test_the_caps_of_a_list_dated_on_a_closed_day_go_with_the_closes_before_it():
    friday, monday = DAYS[3:5]
    records = [*listed(friday, A=1.0), *listed(day("2024-01-07"), A=100.0, B=100.0, C=100.0)]
    records += [*closes(friday, A=10, B=10, C=10), action(4, "C", "split", ratio=2.0)]
    desk = Desk(index(schedule="on-change")).deliver([*records, *closes(monday, A=20, B=15, C=2.5)])
    assert weights(desk.of(Constituents)[-1]) == {"A": 0.5, "B": 0.375, "C": 0.125}


@pytest.mark.parametrize(
    ("keys", "dates"),
    [
        ({"review_months": [11, 1]}, ["2023-11-17", "2024-01-19"]),
        ({"rebalance_on": ["2023-11-04", "2023-12-11"]}, ["2023-11-06", "2023-12-15", "2023-12-18"]),
    ],
)
def test_reviews_can_fall_in_other_months_and_on_further_dates(keys, dates):
    days = sessions("2023-11-01", 60)
    desk = Desk(index("equal", **keys)).deliver([*listed(days[0], "A"), *still(days, A=10)])
    assert [str(event.date) for event in desk.of(Constituents)[1:]] == dates


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (index("optimized"), "one of .*'optimised'"),
        (index("equal", max_weight=0.1), "`max_weight` is given, but `weighting` is 'equal'"),
        (index(total_return_id="X"), "an id of its own"),
        (index(total_return_id="T", returns="total"), "already"),
        (index(total_return_id="T", net_return_id="T", withholding=0.3), "an id of its own"),
        (index(max_weight=0.1), "give `stock_cap`"),
        (index(net_return_id="N"), "needs `withholding`"),
        (index(withholding=0.3), "counts only with `net_return_id`"),
        (index(returns="net", withholding={"US": 30}), "<= 1"),
        (index("price", stock_cap=0.1), "each stock has one share"),
        (index("equal", free_float=True), "counts only with market caps"),
        (index(top=10, keep_rank=12), "needs both"),
        (index(top=10, enter_rank=12, keep_rank=8), "at most `top`"),
        (index(top=10, stock_cap=0.05), "cannot make up the whole index"),
        (index(schedule="on-change", review_months=[6]), "counts only with scheduled reviews"),
        (index(start={"level": 5, "shares": {"A": 1}}), "needs `base_date`"),
        (index("optimised", max_tracking_error=3), "at most 1"),
        (index("optimised", discount_rate=0.02), "more than `terminal_growth`"),
        (index("optimised", risk_window=60), "`min_returns` is 126"),
    ],
)
def test_a_bad_definition_says_what_is_wrong(keys, words):
    with pytest.raises(BadKey, match=words):
        parse_definition(keys)


def test_a_plain_weighting_loads_neither_scipy_nor_the_solver():
    program = f"""
import sys, closebell
data = {{
    "prices": [{{"date": "2024-01-02", "symbol": "A", "close": 5}}],
    "universe": [{{"date": "2024-01-02", "universe": "U", "symbol": "A"}}],
}}
print(len(closebell.run({index("equal")}, data).levels), sorted({{"scipy", "clarabel"}} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "1 []\n"
