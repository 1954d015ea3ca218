"""After Kafka has lost messages, no day closes until it is known to be whole."""

import datetime as dt

import pytest

from closebell.messages.control import Deadline, Reopen
from closebell.messages.journal import Entry, Lost, Opened
from closebell.messages.records import Action
from tests.book.trackers import tracker
from tests.desk import Desk, prices, sessions

DATES = sessions("2024-03-04", 12)
CLOSES = [100.0 + number for number in range(12)]


@pytest.fixture
def desk():
    """Four days are closed. OTHER is a second row of each day."""
    desk = Desk(tracker("T", "X"))
    send(desk, 0, 4)
    return desk


def send(desk, start, end, symbols=("OTHER", "X")):
    desk.deliver([row for each in symbols for row in prices(each, DATES[start:end], CLOSES[start:end])])


def lose(desk, topic, survivors=0, noticed=DATES[-1]):
    """Ten messages are gone, and the next so many had been sent by the time that was noticed."""
    start = desk._offsets[topic]
    end = desk._offsets[topic] = start + 10
    desk.apply(
        Entry(f"{topic}/0", start, end, [Lost(topic, "ten are gone", end + survivors, noticed, end - 1)])
    )


def closed(desk):
    """The number of days, all of which must have their own price."""
    levels = desk.latest("T")
    assert [(each.status, each.revision) for each in levels.values()] == [("ok", 0)] * len(levels)
    expected = [1000 * close / CLOSES[1] for close in CLOSES[1 : len(levels) + 1]]
    assert [each.level for each in levels.values()] == pytest.approx(expected)
    # The first day has no level.
    return len(levels) + 1


def test_lost_days_may_come_again_in_parts_among_new_ones(desk):
    lose(desk, "prices", survivors=2)
    assert len(desk.alerts("input_lost")) == 1
    desk.control(Deadline(DATES[4]))
    send(desk, 7, 8)
    assert closed(desk) == 4
    assert f"from {DATES[4]} through {DATES[6]} to be sent again" in desk.status("T").waiting_for[0]
    desk.restart()
    send(desk, 4, 6)
    send(desk, 8, 9)
    assert closed(desk) == 6
    send(desk, 6, 7)
    assert closed(desk) == 9
    assert "sent again" not in str(desk.status("T").waiting_for)


def test_a_day_that_lost_its_first_records_is_not_whole(desk):
    lose(desk, "prices", survivors=2)
    send(desk, 4, 5, symbols=["OTHER"])
    send(desk, 5, 6)
    assert closed(desk) == 4
    send(desk, 4, 5)
    assert closed(desk) == 6


def test_a_correction_or_a_first_part_does_not_pass_for_all_that_was_lost(desk):
    lose(desk, "prices")
    send(desk, 4, 5)
    desk.deliver([*prices("OTHER", DATES[:1], [99]), *prices("X", DATES[7:8], CLOSES[7:8])])
    assert closed(desk) == 5


def test_a_loss_that_took_no_day_holds_nothing_up(desk):
    lose(desk, "prices", noticed=DATES[4])
    send(desk, 4, 5)
    assert closed(desk) == 5
    # It is forgotten, so a day that the vendor skips is carried as usual.
    send(desk, 6, 7)
    assert desk.latest("T")[DATES[5]].status == "stale"


def test_a_topic_with_few_records_needs_a_delivery_that_says_where_it_starts(desk):
    lose(desk, "actions")
    send(desk, 4, 8)
    send(desk, 8, 9)
    assert [
        line
        for line in desk.status("T").waiting_for
        if f"from {DATES[4]} through" in line and "actions" in line
    ]
    desk.apply(Entry("", 0, 0, [Opened("actions", "default", 0, DATES[4] - dt.timedelta(days=1))]))
    desk.send([Action(DATES[5], "X", "split", ratio=1.0)])
    desk.mark(DATES[7], ["actions"])
    assert f"end_of_day for {DATES[9]} on actions from feed default" in desk.status("T").waiting_for


def test_a_history_whose_start_was_lost_waits_for_one_that_goes_back_as_far():
    desk = Desk(tracker("T", "X"))
    lose(desk, "prices", survivors=2)
    send(desk, 3, 5)
    send(desk, 5, 6)
    assert desk.latest("T") == {}
    assert "the whole history to be sent again" in str(desk.status("T").waiting_for)
    send(desk, 0, 3)
    assert closed(desk) == 6


def test_days_that_are_reopened_after_a_loss_are_not_taken_for_lost(desk):
    lose(desk, "prices")
    send(desk, 4, 8)
    desk.control(Reopen(DATES[4], "closed too soon"))
    send(desk, 5, 6)
    assert "sent again" not in "".join(desk.status("T").waiting_for)
    assert max(desk.levels("T")) == DATES[5]
