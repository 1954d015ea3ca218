"""Corrections: what restates, what is held, and what subscribers are told."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from closebell.messages.control import Closure, Restate
from closebell.messages.events import Rebalance, Restatement
from closebell.messages.markers import StartOfDelivery
from closebell.messages.outputs import Level
from closebell.messages.records import Action, Price, Rate
from closebell.quant.calendars import FIRST_DAY
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices
from tests.families.suite import standing


def flat(count, *definitions):
    return Desk(*definitions or [tracker("X", "A")]).deliver(prices("A", DAYS[:count], [100] * count))


def only(kind, outputs):
    return [output for output in outputs if isinstance(output, kind)]


def test_a_correction_publishes_only_the_levels_that_move_with_cause_old_and_new():
    desk = flat(6)
    caused = desk.send([Price(DAYS[3], "A", 200.0)])
    assert only(Level, caused) == [Level("X", DAYS[3], 2000.0, 1, "ok")]
    cause = f"price A {DAYS[3]}: close 100.0 to 200.0"
    assert only(Restatement, caused) == [
        Restatement(index="X", date=DAYS[3], revision=1, cause=cause, old=1000, new=2000)
    ]
    # The signals changed on two days, so those events go out again.
    assert [(event.date, event.revision) for event in only(Rebalance, caused)] == [(DAYS[3], 1), (DAYS[4], 1)]
    assert only(Level, desk.send([Price(DAYS[3], "A", 50.0)])) == [Level("X", DAYS[3], 500.0, 2, "ok")]


def test_an_identical_record_and_one_that_no_index_reads_do_nothing():
    desk = flat(60)
    assert desk.send(prices("A", DAYS[:60], [100] * 60)) == []
    assert desk.send(prices("OTHER", DAYS[:60], [5] * 60)) == []
    assert desk.mark(DAYS[59]) == []


def test_a_cancelled_price_makes_the_level_stale_and_a_late_one_mends_it():
    desk = flat(4)
    assert only(Level, desk.cancel(Price(DAYS[2], "A", 100.0))) == [Level("X", DAYS[2], 1000.0, 1, "stale")]
    assert only(Level, desk.send([Price(DAYS[2], "A", 100.0)])) == [Level("X", DAYS[2], 1000.0, 2, "ok")]
    assert [event.cause.rpartition(": ")[2] for event in desk.of(Restatement)] == ["cancelled", "came late"]


def test_a_restatement_passes_through_the_indices_that_read_it():
    desk = flat(6, tracker("X", "A"), tracker("TOP", "X", restate_within=0))
    desk.send([Action(DAYS[4], "A", "dividend", amount=25.0)])
    assert list(desk.levels("TOP").values()) == [1000, 1000, 1250, 1250]
    assert desk.of(Restatement, "TOP")[0].cause == f"X was restated (action A dividend {DAYS[4]}: came late)"


def test_a_level_that_no_longer_exists_is_withdrawn():
    desk = flat(4)
    caused = desk.cancel(Price(DAYS[0], "A", 100.0))
    assert only(Level, caused) == [Level("X", DAYS[1], None, 1, "withdrawn")]
    assert list(desk.levels("X")) == DAYS[2:4]


def test_a_delivery_restates_once_at_its_end():
    desk = flat(6)
    desk.message("prices", StartOfDelivery())
    assert desk.send([Price(DAYS[4], "A", 200.0)]) == []
    desk.restart()
    assert desk.send([Price(DAYS[5], "A", 200.0), Price(DAYS[4], "A", 250.0)]) == []
    assert "the end of a delivery on prices from feed default" in desk.status("X").waiting_for
    caused = desk.mark(DAYS[5], ["prices"])
    assert [(level.level, level.revision) for level in only(Level, caused)] == [(2500, 1), (2000, 1)]


@pytest.mark.parametrize(
    ("keys", "age", "held"), [({}, 10, False), ({}, 11, True), ({"restate_within": 30}, 30, False)]
)
def test_the_window_is_counted_in_trading_days(keys, age, held):
    desk = flat(50, tracker("X", "A", **keys))
    desk.send([Price(DAYS[49 - age], "A", 200.0)])
    assert (len(desk.alerts("held")), len(desk.of(Restatement))) == ((1, 0) if held else (0, 1))


def test_an_old_correction_stays_held_through_later_restatements_until_an_operator_releases_it():
    desk = flat(20)
    desk.send([Action(DAYS[3], "A", "split", ratio=2.0), Action(DAYS[6], "A", "dividend", amount=25.0)])
    (alert,) = desk.alerts("held")
    assert alert.message.endswith(f"closebell restate X --from {DAYS[3]} --reason TEXT")
    desk.restart()
    desk.send([Price(DAYS[19], "A", 50.0)])
    assert list(desk.levels("X").values()) == [1000] * 18 + [500]

    desk.control(Restate("X", DAYS[5], "the dividend is confirmed"))
    assert list(desk.levels("X").values()) == [1000] * 5 + [1250] * 13 + [625]
    assert desk.of(Restatement)[-1].cause == f"restated from {DAYS[5]}: the dividend is confirmed"
    assert len(desk.status("X").held) == 1

    desk.control(Restate("X", DAYS[3], "so is the split"))
    assert list(desk.levels("X").values()) == [1000] * 2 + [2000] * 3 + [2500] * 13 + [1250]
    assert desk.status("X").held == []


def test_releasing_one_index_leaves_another_held():
    desk = flat(20, tracker("X", "A"), tracker("Y", "A"))
    desk.send([Action(DAYS[3], "A", "split", ratio=2.0)])
    desk.control(Restate("X", DAYS[3], "confirmed"))
    desk.deliver([Price(DAYS[20], "A", 100.0)])
    assert (desk.levels("X")[DAYS[20]], desk.levels("Y")[DAYS[20]]) == (2000, 1000)


def test_each_revision_is_explained_with_the_offsets_that_it_used():
    desk = flat(6)
    desk.send([Price(DAYS[5], "A", 200.0)])
    closes = [desk.explain("X", DAYS[5], revision).inputs[-1] for revision in (0, 1)]
    assert [(cited.value, cited.source, cited.at) for cited in closes] == [
        (100, "prices/0", 0),
        (200, "prices/0", 2),
    ]
    assert desk.explain("X", DAYS[5]).cause == f"price A {DAYS[5]}: close 100.0 to 200.0"


HALF_CASH = tracker("X", "A", rate="R", returns="total", max_leverage=0.5)


def test_a_closure_declared_today_gives_no_level_and_moves_interest_actions_and_the_basket():
    desk = Desk(HALF_CASH).deliver([*prices("A", DAYS[:2], [100, 100]), Rate(DAYS[0], "R", 3.6)])
    desk.send([Action(DAYS[2], "A", "dividend", amount=1.0)])
    (basket,) = desk.control(Closure(DAYS[2], "storm"))
    assert basket.valid_for == DAYS[3]
    desk.deliver([Price(DAYS[3], "A", 99.0)])
    assert desk.levels("X") == pytest.approx({DAYS[1]: 1000, DAYS[3]: 1000.1}, rel=1e-14)


def test_a_closure_declared_after_the_day_withdraws_its_level():
    desk = Desk(HALF_CASH).deliver([*prices("A", DAYS[:2], [100, 100]), Rate(DAYS[0], "R", 3.6)], DAYS[2])
    caused = desk.control(Closure(DAYS[2], "storm"))
    assert only(Level, caused) == [Level("X", DAYS[2], None, 1, "withdrawn")]
    assert desk.baskets("X")[DAYS[1]].valid_for == DAYS[3]
    desk.deliver([Price(DAYS[3], "A", 100.0)])
    assert desk.levels("X") == pytest.approx({DAYS[1]: 1000, DAYS[3]: 1000.1}, rel=1e-14)


def test_an_old_closure_is_held():
    desk = flat(30)
    desk.control(Closure(DAYS[5], "found late"))
    desk.send([Price(DAYS[29], "A", 50.0)])
    assert DAYS[5] in desk.levels("X")
    desk.control(Restate("X", DAYS[5], "confirmed"))
    assert DAYS[5] not in desk.levels("X")


BOOK = (
    {"id": "B", "family": "vol-blend", "stock": "A", "bond": "C", "window": 4, "max_window": 2},
    {"id": "RC", "family": "risk-control", "underlying": "B", "rate": "R", "target": 0.05, "seed_days": 3},
    {"id": "BAL", "family": "balanced", "equity": "A", "bond": "RC", "rate": "R", "seed_days": 3},
)
_dates = st.sampled_from(DAYS[:100])
_records = st.one_of(
    st.builds(Price, _dates, st.sampled_from("AC"), st.floats(90, 110)),
    st.builds(Rate, _dates, st.just("R"), st.floats(-1, 9)),
    st.builds(Action, _dates, st.sampled_from("AC"), st.just("dividend"), amount=st.floats(0, 2)),
    st.builds(Action, _dates, st.sampled_from("AC"), st.just("split"), ratio=st.floats(0.9, 1.1)),
)
_steps = st.lists(
    st.tuples(st.sampled_from(["send", "send", "cancel", "close", "restart", "closure"]), _records),
    max_size=12,
)


@given(_steps, st.booleans())
def test_after_any_corrections_the_latest_revisions_equal_a_clean_run(steps, automatic):
    definitions = [table | {"restate_within": 500 if automatic else 10} for table in BOOK]
    first = [
        Price(date, symbol, 100.0 + number * 7 % 5) for number, date in enumerate(DAYS) for symbol in "AC"
    ]
    data = {
        (type(r), r.date, r.symbol, getattr(r, "action", "")): r for r in [*first, Rate(DAYS[0], "R", 2.0)]
    }
    marked, closures = 60, []
    desk = Desk(*definitions).deliver(list(data.values()), DAYS[marked])
    for step, record in steps:
        key = (type(record), record.date, record.symbol, getattr(record, "action", ""))
        if step == "send":
            desk.send([record])
            data[key] = record
        elif step == "cancel":
            desk.cancel(record)
            data.pop(key, None)
        elif step == "close":
            marked = min(marked + 13, 119)
            desk.mark(DAYS[marked])
        elif step == "closure":
            closures.append(Closure(record.date, "test"))
            desk.control(closures[-1])
        else:
            desk.restart()
    for table in () if automatic else BOOK:
        desk.control(Restate(table["id"], FIRST_DAY, "release everything"))

    clean = Desk(*definitions)
    for closure in closures:
        clean.control(closure)
    clean.deliver(list(data.values()), DAYS[marked])
    assert standing(desk) == standing(clean)
    for table in BOOK:
        # A subscriber who keeps the highest revision holds the same, and has seen every revision once.
        latest = {date: replace(level, revision=0) for date, level in desk.latest(table["id"]).items()}
        assert latest == clean.latest(table["id"])
        revisions = {}
        for level in desk.of(Level, table["id"]):
            assert level.revision == revisions.get(level.date, -1) + 1
            revisions[level.date] = level.revision
