"""Overrides, the second operator, and days closed by mistake."""

import datetime as dt

import pytest

from closebell.book.desk import instruction_id
from closebell.book.periods import period_of, period_start
from closebell.book.slips import check_override
from closebell.errors import InputError
from closebell.messages.control import (
    Closure,
    Confirm,
    Lift,
    Override,
    RejectHeld,
    Reopen,
    Restate,
    Retire,
    SecondOperator,
    Suspend,
)
from closebell.messages.events import Retired
from closebell.messages.outputs import Basket, Level
from closebell.messages.records import Action, Price
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices


def flat(count, *definitions):
    return Desk(*definitions or [tracker("X", "A")]).deliver(prices("A", DAYS[:count], [100] * count))


def close_of(number, **fields):
    return {"type": "price", "date": str(DAYS[number]), "symbol": "A", **fields}


def test_an_override_outlasts_the_vendor_s_resends_until_it_is_lifted():
    desk = flat(6)
    desk.control(Override(close_of(4, close=125), "the exchange's figure", by="desk-1"))
    desk.restart()
    assert desk.send([Price(DAYS[4], "A", 200.0)]) == []
    assert desk.latest("X")[DAYS[4]] == Level("X", DAYS[4], 1250.0, 1, "ok")
    assert desk.explain("X", DAYS[4]).inputs[-1].source == "an override by desk-1"
    desk.control(Lift(close_of(4), "the vendor has it right"))
    assert desk.latest("X")[DAYS[4]] == Level("X", DAYS[4], 2000.0, 2, "ok")
    assert [each.action.split()[0] for each in desk.book.decisions("X", DAYS[4])] == ["override", "lift"]
    assert "There is no override of price A" in desk.control(Lift(close_of(4), "again"))[0].reason


def test_an_override_can_supply_a_close_ahead_and_strike_out_an_action():
    desk = flat(4)
    desk.control(Override(close_of(4, close=125), "the feed is down"))
    desk.deliver([Action(DAYS[4], "A", "split", ratio=2.0)], DAYS[4])
    assert desk.levels("X")[DAYS[4]] == 2500
    split = {"type": "action", "date": str(DAYS[4]), "symbol": "A", "action": "split", "cancelled": True}
    desk.control(Override(split, "there was none"))
    assert desk.levels("X")[DAYS[4]] == 1250


def test_an_old_override_is_held_like_any_old_correction():
    desk = flat(30)
    desk.control(Override(close_of(4, close=125), "found in an audit"))
    desk.send([Price(DAYS[29], "A", 50.0)])
    assert desk.levels("X")[DAYS[4]] == 1000
    desk.control(Restate("X", DAYS[4], "agreed"))
    assert desk.levels("X")[DAYS[4]] == 1250


@pytest.mark.parametrize(
    ("record", "fault"),
    [
        (close_of(1, close=-1), "`close`"),
        (close_of(1), "`close`"),
        (close_of(1) | {"type": "prize"}, "price"),
    ],
)
def test_an_override_that_is_no_record_is_refused(record, fault):
    (refused,) = flat(3).control(Override(record, "a slip"))
    assert fault in refused.reason


def test_with_a_second_operator_an_instruction_acts_only_when_another_confirms_it():
    desk = flat(6)
    closure = Closure(DAYS[50], "a holiday")
    desk.control(closure)
    desk.control(SecondOperator(True, "policy", by="desk-1"))
    assert desk.control(closure) == []
    assert "must say who" in desk.control(Suspend("X", "nameless"))[0].reason

    override = Override(close_of(4, close=125), "the exchange's figure", by="desk-1")
    off = SecondOperator(False, "to get round it", by="desk-1")
    assert desk.control(override) == desk.control(off) == []
    desk.restart()
    assert "another operator" in desk.control(Confirm(instruction_id(override), "me", by="Desk-1 "))[0].reason
    desk.control(Confirm(instruction_id(off), "no", decline=True, by="desk-2"))
    assert desk.levels("X")[DAYS[4]] == 1000

    desk.control(Confirm(instruction_id(override), "checked", by="desk-2"))
    assert desk.levels("X")[DAYS[4]] == 1250
    (decision,) = desk.book.decisions("X", DAYS[4])
    assert (decision.by, decision.confirmed.by) == ("desk-1", "desk-2")
    assert (desk.book.registry.desk.second_operator, desk.book.registry.desk.pending) == (True, {})
    assert "is pending" in desk.control(Confirm(instruction_id(override), "twice", by="desk-2"))[0].reason


@pytest.mark.parametrize("good", [0, 1])
def test_a_date_mistyped_by_a_month_closes_no_day_past_the_good_ones(good):
    desk = flat(5)
    desk.deliver([*prices("A", DAYS[5 : 5 + good], [100] * good), Price(DAYS[27], "A", 100.0)])
    assert max(desk.levels("X")) == DAYS[4 + good]
    assert f"after {DAYS[4 + good]}" in desk.rejects()[0].reason
    # The other topics were cut back too, so the next day waits for them.
    desk.send([Price(DAYS[5 + good], "A", 125.0)])
    assert desk.mark(DAYS[5 + good], ["prices"]) == []
    desk.mark(DAYS[5 + good])
    assert desk.of(Level)[-1] == Level("X", DAYS[5 + good], 1250.0, 0, "ok")


def test_a_real_gap_is_closed_when_the_prices_carry_on_after_it():
    desk = flat(5).deliver(prices("A", DAYS[27:30], [100] * 3))
    assert (max(desk.levels("X")), desk.rejects()) == (DAYS[29], [])


def test_reopened_days_are_withdrawn_and_then_close_again_with_their_next_revision():
    desk = flat(5, tracker("X", "A"), tracker("TOP", "X"))
    desk.mark(DAYS[8])
    assert desk.latest("X")[DAYS[8]].status == "stale"
    desk.control(Reopen(DAYS[4], "a mistyped marker"))
    desk.restart()
    for index in ("X", "TOP"):
        assert max(desk.levels(index)) == desk.status(index).last_close == DAYS[4]
    assert [each for each in desk.outputs if hasattr(each, "valid_for")][-1].valid_for == DAYS[5]

    assert desk.send([Price(DAYS[5], "A", 125.0)]) == []
    desk.deliver(prices("A", DAYS[6:10], [125] * 4))
    for index in ("X", "TOP"):
        latest = [desk.latest(index)[date] for date in DAYS[5:10]]
        assert [(each.level, each.revision, each.status) for each in latest] == [
            *[(1250, 2, "ok")] * 4,
            (1250, 0, "ok"),
        ]


def test_reopening_refuses_a_mistyped_year_and_a_date_with_nothing_after_it():
    desk = flat(5)
    assert "Check the date" in desk.control(Reopen(DAYS[2].replace(year=2014), "slip"))[0].reason
    assert "nothing to reopen" in desk.control(Reopen(DAYS[4], "slip"))[0].reason
    assert len(desk.levels("X")) == 4


@pytest.mark.parametrize("date", [dt.date.min, dt.date(1, 1, 3), dt.date(1979, 12, 31), dt.date.max])
def test_no_date_and_no_figure_stops_the_book(date):
    desk = flat(15, tracker("X", "A"), tracker("TOP", "X"), tracker("NONE", "B"))
    record = close_of(0, close=100) | {"date": str(date)}
    desk.send([Price(date, "A", 100.0), Action(date, "A", "dividend", amount=1.0)])
    desk.cancel(Price(date, "A", 100.0))
    desk.mark(date, feed="other")
    desk.mark(DAYS[0], feed="other")
    for control in (
        Override(record, "odd"),
        Lift(record, "odd"),
        Override(close_of(20, close=10**30), "odd"),
        RejectHeld("X", date, "odd", date),
        Restate("X", date, "odd", shares=True),
        Reopen(date, "odd"),
        Closure(DAYS[40], "odd", declared=date),
        Retire("NONE", date, "odd"),
    ):
        desk.control(control)
        desk.restart()
    desk.deliver([Price(DAYS[15], "A", 110.0)])
    assert desk.status("TOP").level == pytest.approx(1100)


def test_reopening_a_feed_leaves_an_index_that_has_yet_to_read_it():
    desk = flat(5)
    desk.define(tracker("X", "A", feeds={"prices": "next"}, effective=str(DAYS[20])))
    desk.mark(DAYS[4], ["prices"], feed="next")
    assert desk.control(Reopen(DAYS[2], "a trial run", "next")) == []


def test_an_exchange_rate_and_a_close_from_abroad_can_be_overridden():
    abroad = {"currency": "USD", "currencies": {"A": "GBP"}, "calendars": {"A": "24/5"}}
    registry = Desk(tracker("X", "A", **abroad)).book.registry
    check_override(registry, Override(close_of(1, close=1.25) | {"symbol": "GBPUSD"}, "the fixing"))
    check_override(registry, Override(close_of(1, close=100) | {"date": "2024-07-04"}, "London was open"))
    with pytest.raises(InputError, match="No index reads"):
        check_override(registry, Override(close_of(1, close=100) | {"symbol": "B"}, "a slip"))


def test_reopening_sends_the_basket_again_even_from_the_day_of_a_snapshot():
    first = next(n for n in range(3, 99) if period_start(period_of(DAYS[n])) == DAYS[n] and DAYS[n].weekday())
    desk = flat(first + 2)
    desk.control(Reopen(DAYS[first - 1], "closed too soon"))
    assert desk.of(Basket)[-1].valid_for == DAYS[first]


def test_after_a_restart_a_new_index_can_read_one_that_reads_another():
    desk = flat(5, tracker("X", "A"), tracker("MID", "X"))
    desk.restart()
    desk.define(tracker("TOP", "MID"))
    assert desk.levels("TOP") == dict.fromkeys(DAYS[3:5], 1000)


def test_an_index_whose_last_day_is_declared_closed_retires_on_the_day_before():
    desk = flat(5)
    desk.control(Retire("X", DAYS[6], "no products"))
    desk.control(Closure(DAYS[6], "a storm"))
    desk.deliver(prices("A", DAYS[5:6], [100]))
    assert ([each.date for each in desk.of(Retired)], desk.status("X").state) == ([DAYS[5]], "retired")
