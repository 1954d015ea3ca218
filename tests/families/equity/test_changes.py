"""Changed definitions start from the holdings, and announced shares bind a live index."""

import pytest

from closebell.messages.control import Restate
from closebell.messages.events import Constituents, Rebalance, Restatement
from closebell.messages.events.equity import ProForma, Selection
from closebell.messages.records import Action, Member
from tests.desk import Desk, day, sessions
from tests.families.equity.markets import closes, index, listed, still, weights
from tests.families.equity.test_optimiser import SUPPLIED, supplied

DATES = sessions("2024-03-04", 13)
REFERENCE, MONDAY, TUESDAY, WEDNESDAY, _, EFFECTIVE, AFTER = DATES[4:11]


def last(desk, name="X"):
    return pytest.approx(list(desk.levels(name).values())[-1], rel=1e-12)


def test_a_loosened_limit_waits_for_the_next_review_whose_turnover_is_from_the_holdings():
    tight = SUPPLIED | {
        "max_tracking_error": 1,
        "max_weight": 0.25,
        "max_turnover": 0.1,
        "total_return_id": "TR",
    }
    desk = Desk(tight, tight | {"max_weight": 0.7, "effective": DATES[2]})
    flat = dict.fromkeys("ABCDE", 50)
    desk.deliver(
        [*supplied("ABCDE", DATES[0]), *still(DATES[1:3], **flat), *closes(DATES[3], **flat | {"E": 54})]
    )
    assert (last(desk), last(desk, "TR")) == (1020, 1020)
    desk.deliver(still(DATES[4:], **flat))
    assert [event.date for event in desk.of(Constituents, "X")] == [DATES[0], EFFECTIVE]
    assert desk.of(Constituents, "X")[-1].weights == pytest.approx([0.15, 0.25, 0.25, 0.35], abs=1e-5)
    assert desk.of(Constituents, "TR")[-1].shares == desk.of(Constituents, "X")[-1].shares


def test_holdings_keep_their_own_rule_for_splits_until_the_new_weighting_applies():
    records = [
        *listed(DATES[0], "A", "B"),
        *still(DATES[:3], A=10, B=30),
        Action(DATES[3], "A", "split", ratio=2.0),
    ]
    records += [
        *still(DATES[3:5], A=6, B=30),
        Action(MONDAY, "B", "split", ratio=3.0),
        *still(DATES[5:], A=6, B=10),
    ]
    desk = Desk(index("equal"), index("price", effective=DATES[2])).deliver(records)
    assert list(desk.levels("X").values()) == pytest.approx([1000] * 3 + [1100] * 10)
    assert desk.of(Constituents)[-1].shares == [1, 1]


@pytest.mark.parametrize("effective", [MONDAY, WEDNESDAY, EFFECTIVE])
@pytest.mark.parametrize("change", [{"weighting": "price"}, {"universe": "V"}, {"review_months": [1]}])
def test_a_review_that_is_under_way_is_finished_as_it_was_begun(effective, change):
    records = [*listed(DATES[0], "A"), *listed(DATES[1], "A", "B"), Member(DATES[0], "V", "C")]
    desk = Desk(index("equal"), index("equal", effective=effective) | change)
    desk.deliver([*records, *still(DATES[:10], A=10, B=30, C=5), *closes(AFTER, A=10, B=33, C=1)])
    assert [len(desk.of(kind)) for kind in (Selection, ProForma, Rebalance)] == [2, 1, 2]
    assert last(desk) == 1050


def test_a_new_universe_is_bought_at_the_next_review_or_on_a_date_that_is_given():
    records = [*listed(DATES[0], "A"), Member(DATES[0], "V", "C"), *still(DATES[:3], A=10, C=5)]
    records += [*still(DATES[3:10], A=11, C=5), *closes(AFTER, A=11, C=5.5)]
    for dates, level in (([], 1210), ([DATES[2]], 1100)):
        change = index("equal", universe="V", effective=DATES[2], rebalance_on=dates)
        assert last(Desk(index("equal"), change).deliver(records)) == level


def test_a_misspelt_universe_halts_at_the_review_until_it_has_a_list():
    desk = Desk(index("equal"), index("equal", universe="V", effective=DATES[2]))
    desk.deliver([*listed(DATES[0], "A"), *still(DATES[:7], A=10)])
    assert "V has no list" in desk.alerts("halted")[0].message
    desk.send([Member(REFERENCE, "V", "A")])
    assert list(desk.levels("X")) == DATES[:7]


def test_a_total_return_version_that_comes_with_a_change_has_held_what_its_index_held():
    desk = Desk(index("equal"))
    desk.deliver([*listed(DATES[0], "A", "B"), *closes(DATES[0], A=10, B=30), *still(DATES[1:3], A=11, B=30)])
    desk.define(index("price", effective=DATES[3], total_return_id="TR"))
    desk.deliver(closes(DATES[3], A=12, B=30))
    assert desk.levels("TR") == desk.levels("X")
    assert last(desk, "TR") == 1100


def live(launch_date=DATES[0], through=AFTER, **keys):
    """A's close on the reference date is 12.5 for 10, so it is bought at 4 / 9 of the index. It then gains 9%."""
    records = [*listed(DATES[0], "A", "B"), *still(DATES[:10], A=10, B=10), *closes(AFTER, A=10.9, B=10)]
    desk = Desk(index("equal", total_return_id="TR", launch_date=launch_date, checks="off", **keys))
    return desk.deliver([each for each in (*records, *closes(REFERENCE, A=12.5)) if each.date <= through])


@pytest.mark.parametrize("launch_date", [DATES[0], WEDNESDAY])
def test_a_correction_restates_levels_but_not_announced_shares_until_an_operator_asks(launch_date):
    desk = live(launch_date)
    desk.restart()
    desk.send(closes(REFERENCE, A=10))
    assert {event.date for event in desk.of(Restatement)} == {REFERENCE}
    assert (last(desk), last(desk, "TR")) == (1040, 1040)
    alert = desk.alerts("shares_kept")[0]
    assert "50.0000% of the index" in alert.message
    assert f"--from {alert.date} --shares" in alert.message
    desk.control(Restate("X", alert.date, "the committee's decision", shares=True))
    assert (last(desk), last(desk, "TR")) == (1045, 1045)


def test_shares_are_not_bound_before_they_are_announced_or_before_the_launch():
    early, back_tested = live(through=MONDAY), live(launch_date=None)
    for desk in (early, back_tested):
        desk.deliver(
            [*closes(REFERENCE, A=10), *still(DATES[5:10], A=10, B=10), *closes(AFTER, A=10.9, B=10)]
        )
        assert (last(desk), desk.alerts("shares_kept")) == (1045, [])


def test_a_late_split_still_adjusts_announced_shares():
    desk = live()
    desk.send([Action(WEDNESDAY, "B", "split", ratio=2.0)])
    desk.send([*still(DATES[7:11], B=5)])
    assert last(desk) == 1040


def test_a_stock_that_was_announced_stays_though_its_line_in_the_list_is_cancelled():
    desk = Desk(index("equal", launch_date=DATES[0]))
    desk.deliver([*listed(DATES[0], "A"), *listed(DATES[1], "A", "B"), *still(DATES[:10], A=10, B=10)])
    desk.cancel(Member(DATES[1], "U", "B"))
    assert last(desk.deliver(closes(AFTER, A=10, B=11))) == 1050


def test_a_list_that_comes_after_its_close_was_published_applies_at_the_next_new_close():
    desk = Desk(index("equal", schedule="on-change", launch_date=DATES[0]))
    desk.deliver([*listed(DATES[0], "A"), *still(DATES[:2], A=10, B=10), *closes(DATES[2], A=10, B=11)])
    desk.send(listed(DATES[1], "A", "B"))
    assert (desk.of(Restatement), [alert.date for alert in desk.alerts("shares_kept")]) == ([], [DATES[1]])
    desk.deliver(closes(DATES[3], A=10, B=11))
    assert (desk.of(Constituents)[-1].date, weights(desk.of(Constituents)[-1])) == (
        DATES[3],
        {"A": 0.5, "B": 0.5},
    )
    desk.control(Restate("X", day("2024-03-05"), "the list was right", shares=True))
    assert last(desk) == 1050


def test_a_version_that_is_added_later_is_bound_by_the_shares_that_its_index_announced():
    desk = live(through=EFFECTIVE)
    desk.send(closes(REFERENCE, A=10))
    keys = {"total_return_id": "TR", "launch_date": DATES[0], "checks": "off", "effective": AFTER}
    desk.define(index("equal", net_return_id="NET", withholding=0.3, **keys))
    desk.deliver(closes(AFTER, A=10.9, B=10))
    assert (last(desk), last(desk, "NET")) == (1040, 1040)
    desk.control(Restate("X", TUESDAY, "the committee's decision", shares=True))
    assert (last(desk), last(desk, "NET")) == (1045, 1045)
