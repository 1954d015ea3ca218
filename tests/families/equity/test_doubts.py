"""Members that are left out for want of data."""

import pytest
from msgspec.structs import replace

from closebell.messages.events import Doubt
from closebell.messages.events.equity import Selection
from closebell.messages.records import Action, Member, SpecificRisk
from tests.desk import Desk
from tests.families.equity.markets import DAYS, closes, index, listed, simulated, still
from tests.families.equity.test_optimiser import SUPPLIED, supplied

EQUAL = index("equal", schedule="on-change")


def doubts(desk):
    return [(each.date, each.symbol, each.check) for each in desk.of(Doubt)]


@pytest.mark.parametrize("priced", ["ACME-B", "ACMEB", "acme.b", "ACME.B US Equity", "ACEM.B"])
def test_a_member_with_no_close_is_doubted_with_its_near_spelling(priced):
    desk = Desk(EQUAL).deliver(
        [*listed(DAYS[0], "ACME.B", "X", "Y"), *still(DAYS[:2], X=1, Y=2, **{priced: 3})]
    )
    assert doubts(desk) == [(DAYS[0], "ACME.B", "member_left_out")]
    assert f"it has no recent close. The data has {priced}," in desk.of(Doubt)[0].message
    assert [level.doubted for level in desk.latest("X").values()] == [True, False]


def test_a_gap_that_lasts_is_doubted_once_and_again_only_if_it_has_been_mended_since():
    records = still(DAYS[:5], A=10, B=10, C=10)
    for date, cap in zip(DAYS, [None, None, 5.0, None, None], strict=False):
        records += listed(date, A=cap, B=5.0, C=5.0)
    desk = Desk(index(schedule="on-change")).deliver(records)
    assert doubts(desk) == [(date, "A", "member_left_out") for date in (DAYS[0], DAYS[3])]


def test_a_live_index_waits_for_the_members_close():
    desk = Desk(EQUAL | {"launch_date": DAYS[0]})
    desk.deliver(
        [*listed(DAYS[0], "A"), *listed(DAYS[1], "A", "B"), *still(DAYS[:3], A=10), *closes(DAYS[2], B=22)]
    )
    assert list(desk.levels("X")) == DAYS[:1]
    desk.send(closes(DAYS[1], B=20))
    assert [(each.level, each.revision) for each in desk.latest("X").values()] == [
        (1000, 0),
        (1000, 0),
        (1050, 0),
    ]


def test_a_missing_file_gives_a_few_names_and_one_doubt_for_the_rest():
    names = [f"S{number:02}" for number in range(50)]
    desk = Desk(EQUAL | {"base_date": DAYS[0]}).deliver(
        [*listed(DAYS[0], "A", *names), *closes(DAYS[0], A=10)]
    )
    assert [each.symbol for each in desk.of(Doubt)] == [*names[:20], "X"]
    assert desk.of(Doubt)[-1].message.startswith("30 more members")


def test_a_member_with_no_rbp_is_doubted_only_if_it_is_held_but_one_with_no_supplied_risk_always():
    def market(date, unscored):
        return [
            replace(each, rbp=None) if isinstance(each, Member) and each.symbol in unscored else each
            for each in supplied("ABCDEF", date)
            if not (isinstance(each, SpecificRisk) and each.symbol == "B")
        ]

    desk = Desk(SUPPLIED | {"schedule": "on-change", "max_tracking_error": 0.2})
    desk.deliver([*market(DAYS[0], "A"), *market(DAYS[1], "AF")])
    assert doubts(desk) == [(DAYS[0], "B", "member_left_out"), (DAYS[1], "F", "member_left_out")]


def test_a_spun_off_member_with_no_accounts_yet_is_doubted_only_where_its_size_alone_is_lacking():
    keys = {"universe": "SIM-LARGE", "min_returns": 40, "risk_window": 60}
    desk = Desk(index("optimised", **keys), index(id="CAP", universe="SIM-LARGE")).deliver(simulated())
    unsized = desk.of(Selection, "X")[-1].left_out["no market cap or share count"]
    assert desk.of(Doubt, "X") == []
    assert set(unsized) <= {each.symbol for each in desk.of(Doubt, "CAP")}


@pytest.mark.parametrize(("first_close", "level", "doubted"), [(40, 1000, []), (400, 2800, ["level_move"])])
def test_a_childs_late_first_close_is_doubted_only_if_it_is_not_what_its_parent_lost(
    first_close, level, doubted
):
    records = [*listed(DAYS[0], "A", "B"), *still(DAYS[:2], A=100), *still(DAYS[2:11], A=60)]
    records += [*still(DAYS[:11], B=50), Action(DAYS[2], "A", "spinoff", ratio=1.0, other="K")]
    desk = Desk(EQUAL | {"checks": {"price_frozen": "off"}})
    desk.deliver([*records, *closes(DAYS[10], K=first_close)])
    assert list(desk.levels("X").values())[-2:] == pytest.approx([800, level])
    assert [check for _, _, check in doubts(desk)] == doubted
