"""Calendars of a desk's own, their later editions, and the deadlines of several exchanges in one book."""

import datetime as dt

import pytest

from closebell.messages.control import Closure, Deadline, OwnCalendar, Restate
from closebell.messages.events import Restatement
from closebell.messages.outputs import Basket, Level
from closebell.messages.records import Contract, Price, Rate
from tests.desk import Desk, day

MONDAY, SATURDAY = day("2024-03-04"), day("2024-03-09")
FORTNIGHT = [MONDAY + dt.timedelta(days) for days in range(12)]
# A thousandth for each calendar day.
RATE = Rate(MONDAY, "R", 36.0)


def cash(**keys):
    return {"id": "X", "family": "basket", "rate": "R", "calendar": "OURS", "checks": "off"} | keys


def ours(opened=(), closed=(), **keys):
    return OwnCalendar(
        "OURS",
        "24/5",
        [day(f"2024-03-{n:02}") for n in opened],
        [day(f"2024-03-{n:02}") for n in closed],
        **keys,
    )


def desk_on(calendar, through=FORTNIGHT[-1], **keys):
    desk = Desk()
    desk.control(calendar)
    desk.define(cash(**keys))
    return desk.deliver([RATE], through)


def days(desk, index="X"):
    return [date.day for date in desk.levels(index)]


def test_it_has_its_weekend_sessions_and_not_its_holidays_and_no_other_book_knows_it():
    desk, other = desk_on(ours([9], [6])), desk_on(ours())
    assert days(desk) == [4, 5, 7, 8, 9, 11, 12, 13, 14, 15]
    assert desk.levels("X")[day("2024-03-11")] == pytest.approx(1000 * 1.001**3 * 1.002**2, rel=1e-14)
    assert days(other) == [4, 5, 6, 7, 8, 11, 12, 13, 14, 15]
    assert "There is no calendar 'OURS'" in Desk(cash()).rejects()[0].reason


def test_it_cannot_take_the_name_of_an_exchange_in_use_or_become_like_another():
    desk = desk_on(ours())
    desk.define(cash(id="Y", calendar="24/7"))
    desk.control(OwnCalendar("24/7", "24/5"))
    desk.control(OwnCalendar("OURS", "XNYS"))
    assert ["Y already uses" in desk.rejects()[0].reason, "another name" in desk.rejects()[1].reason] == [
        True
    ] * 2


def test_days_to_come_change_only_the_next_basket():
    desk = desk_on(ours(), through=day("2024-03-08"))
    desk.restart()
    assert desk.control(ours()) == []
    [basket] = desk.control(ours([9], [12]))
    assert (type(basket), basket.valid_for, basket.revision) == (Basket, SATURDAY, 1)
    desk.restart()
    desk.mark(FORTNIGHT[-1])
    assert desk.levels("X") == desk_on(ours([9], [12])).levels("X")


def test_a_holiday_to_come_does_not_move_a_roll_that_has_been_published_even_in_a_later_restatement():
    rules = {"id": "X", "family": "futures", "root": "F", "roll_before": 5, "calendar": "OURS"}
    records = [Contract(MONDAY, "F", "A", day("2024-03-15")), Contract(MONDAY, "F", "B", day("2024-06-21"))]
    records += [Price(date, "A", 100.0 + date.day) for date in FORTNIGHT[:5]]
    records += [Price(date, "B", 100.0) for date in FORTNIGHT[:5]]
    desk = Desk()
    desk.control(ours())
    desk.define(rules)
    published = desk.deliver(records).levels("X")
    desk.control(ours(closed=[13, 14]))
    desk.restart()
    desk.control(Restate("X", MONDAY, "A check"))
    assert (desk.levels("X"), desk.of(Restatement)) == (published, [])


def test_a_change_to_recent_days_restates_to_a_clean_run():
    desk = desk_on(ours(closed=[6]))
    desk.restart()
    desk.control(ours([9], [12]))
    assert desk.levels("X") == desk_on(ours([9], [12])).levels("X")
    assert [level.date.day for level in desk.of(Level) if level.status == "withdrawn"] == [12]
    assert desk.of(Restatement)[0].cause.startswith(
        "OURS is now open on 2024-03-06; OURS is now open on 2024-03-09"
    )


def test_a_change_to_older_days_is_held_while_the_rest_of_the_edition_applies():
    desk = desk_on(ours(), through=day("2024-03-13"), restate_within=1)
    desk.control(ours([9], [5, 14]))
    assert "OURS is now closed on 2024-03-05" in desk.alerts("held")[0].message
    desk.restart()
    desk.mark(FORTNIGHT[-1])
    assert days(desk) == [4, 5, 6, 7, 8, 11, 12, 13, 15]
    desk.control(Restate("X", MONDAY, "The exchange's notice"))
    assert desk.levels("X") == desk_on(ours([9], [5, 14])).levels("X")


def test_a_held_change_that_is_taken_back_is_no_longer_held():
    desk = desk_on(ours(), restate_within=2)
    desk.control(ours(closed=[5]))
    desk.control(ours())
    assert (desk.status("X").held, desk.of(Restatement), len(desk.alerts("held"))) == ([], [], 1)


def test_an_index_whose_base_date_an_edition_closes_still_opens():
    desk = desk_on(ours(), base_date=day("2024-03-14"))
    desk.control(ours(closed=[14]))
    desk.restart()
    assert desk.levels("X") == {day("2024-03-15"): 1000}


def test_a_deadline_closes_the_day_only_for_the_indices_of_its_exchange():
    desk = desk_on(ours(closed=[6]), through=MONDAY)
    reader = {"id": "Z", "family": "basket", "inputs": {"x": "X"}, "weights": {"x": 1}}
    desk.define(cash(id="Y", calendar="XNYS"), reader)
    tuesday, wednesday = FORTNIGHT[1:3]
    desk.control(Deadline(tuesday, "OURS"))
    desk.restart()
    assert (days(desk), days(desk, "Y")) == ([4, 5], [4])
    assert "end_of_day for 2024-03-05 on rates" in desk.status("Y").waiting_for[0]

    # New York's inputs are still on time.
    desk.deliver([Rate(tuesday, "R", 72.0)], tuesday)
    assert ([alert.index for alert in desk.alerts("deadline")], days(desk, "Y")) == (["X"], [4, 5])

    # A holiday has no deadline, and does not hold up a reader on another exchange.
    desk.control(Deadline(wednesday, "XNYS"))
    assert (days(desk), days(desk, "Y"), days(desk, "Z")) == ([4, 5], [4, 5, 6], [4, 5, 6])
    assert desk.levels("Y")[wednesday] == pytest.approx(1000 * 1.001 * 1.002)


def test_a_closure_may_be_declared_on_it():
    desk = desk_on(ours([9]))
    desk.control(Closure(SATURDAY, "Invented", "OURS"))
    assert desk.levels("X") == desk_on(ours()).levels("X")
