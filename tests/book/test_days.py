"""When a day closes, and what an index then sees."""

import msgspec
import pytest

from closebell.book import Book, MemoryShelf
from closebell.book.registry import partition_of
from closebell.messages.control import Deadline
from closebell.messages.intake import Intake
from closebell.messages.markers import EndOfDay
from closebell.messages.outputs import Basket, Level, Reject
from closebell.messages.records import Action, Price, Rate
from tests.book.trackers import DAYS, tracker
from tests.desk import ARRIVED, Desk, day, prices


def test_an_index_waits_for_the_marker_of_each_topic_that_it_reads():
    desk = Desk(tracker("X", "A", rate="R", returns="total"))
    desk.send([*prices("A", DAYS[:3], [100, 100, 110]), Rate(DAYS[0], "R", 0.0)])
    assert desk.mark(DAYS[2], ["prices", "actions"]) == []
    assert desk.status("X").waiting_for[-1] == "end_of_day on rates from feed default"
    desk.mark(DAYS[1], ["rates"])
    assert list(desk.levels("X")) == [DAYS[1]]
    assert desk.status("X").waiting_for == [f"end_of_day for {DAYS[2]} on rates from feed default"]
    desk.mark(DAYS[2], ["rates"])
    assert list(desk.levels("X").values()) == pytest.approx([1000, 1100])


def test_an_index_reads_only_its_feeds_waits_for_all_and_prefers_the_first():
    desk = Desk(tracker("X", "A", feeds={"prices": ["main", "backup"]}))
    desk.send(prices("A", DAYS[:4], [100, 100, 110, None]), "main")
    desk.send(prices("A", DAYS[:4], [1, 1, 1, 121]), "backup")
    desk.send(prices("A", DAYS[:4], [7, 8, 9, 10]))
    desk.mark(DAYS[3])
    assert desk.mark(DAYS[3], ["prices"], "main") == []
    desk.mark(DAYS[3], ["prices"], "backup")
    assert list(desk.levels("X").values()) == pytest.approx([1000, 1100, 1210])


def test_an_index_reads_another_the_same_day_and_inherits_staleness():
    desk = Desk(tracker("TOP", "X"), tracker("X", "A"))
    # A market record and an action under an index's id mean nothing to its readers.
    noise = [Price(DAYS[3], "X", 5.0), Action(DAYS[3], "X", "split", ratio=9.0)]
    desk.deliver([*prices("A", DAYS[:5], [100, 100, 100, 110, None]), *noise], DAYS[4])
    assert desk.levels("TOP") == pytest.approx({DAYS[2]: 1000, DAYS[3]: 1100, DAYS[4]: 1100})
    assert desk.latest("TOP")[DAYS[4]].status == "stale"
    assert desk.status("TOP").book == "X"


def test_an_index_that_cannot_calculate_halts_alone_and_its_readers_wait():
    desk = Desk(tracker("X", "A", max_leverage=2), tracker("TOP", "X"), tracker("Y", "A"))
    desk.deliver(prices("A", DAYS[:6], [100, 100, 100, 100, 40, 40]))
    (alert,) = desk.alerts("halted")
    assert (alert.index, alert.date) == ("X", DAYS[4])
    assert [max(desk.levels(index)) for index in ("X", "TOP", "Y")] == [DAYS[3], DAYS[3], DAYS[5]]
    assert desk.status("TOP").waiting_for == [f"the level of X for {DAYS[4]}"]
    desk.restart()
    assert desk.status("X").state == "halted"
    desk.send(prices("A", DAYS[4:6], [90, 90]))
    assert desk.levels("TOP")[DAYS[5]] == pytest.approx(800)
    assert {level.revision for level in desk.of(Level, "X")} == {0}


@pytest.mark.parametrize(
    "stray", [Price(day("2071-03-06"), "A", 1.0), EndOfDay(day("2071-03-06")), EndOfDay(day("2034-03-06"))]
)
def test_a_record_or_marker_far_in_the_future_is_set_aside_and_the_good_ones_count(stray):
    desk = Desk(tracker("X", "A")).deliver(prices("A", DAYS[:2], [100, 100]))
    desk.mark(DAYS[9], ["actions"])
    (reject,) = desk.message("prices", stray)
    assert isinstance(reject, Reject)
    assert str(stray.date) in reject.reason
    desk.deliver(prices("A", DAYS[2:4], [110, 121]))
    assert [(level.revision, level.status) for level in desk.of(Level)] == [(0, "ok")] * 3


def entry(messages, start, end):
    intake = Intake("prices", 0, start)
    for offset in range(start, end):
        intake.add(offset, None, msgspec.json.encode(messages[offset]), ARRIVED)
    return intake.entry(end)


def test_a_repeat_is_dropped_and_a_gap_waits_for_its_resend():
    messages = [*prices("A", DAYS[:3], [100, 100, 999]), Price(DAYS[2], "A", 110.0), "bad", EndOfDay(DAYS[2])]
    desk = Desk(tracker("X", "A"))
    desk.mark(DAYS[2], ["actions"])
    desk.apply(entry(messages, 0, 2))
    assert desk.apply(entry(messages, 4, 6)) == []
    desk.apply(entry(messages, 2, 5))
    # The resend after a crash is cut into different entries.
    assert desk.apply(entry(messages, 0, 3)) == []
    desk.apply(entry(messages, 1, 6))
    assert desk.apply(entry(messages, 0, 6)) == []
    assert [level.level for level in desk.of(Level)] == pytest.approx([1000, 1100])
    assert len(desk.rejects()) == 1


def test_partitions_share_the_books_and_only_the_first_reports_rejects():
    desk = Desk(*(tracker(f"X{number}", "A") for number in range(8)), tracker("TOP", "X3"))
    desk.message("prices", b"not json")
    desk.deliver(prices("A", DAYS[:4], [100, 101, 102, 103]))
    shares = []
    for partition in range(3):
        book = Book(MemoryShelf(), partition, 3)
        shares.append(
            [each for pair in enumerate(desk.journal) for outputs in book.apply(*pair) for each in outputs]
        )
    assert all(shares)
    assert sorted(map(repr, (output for share in shares for output in share))) == sorted(
        map(repr, desk.outputs)
    )
    assert desk.latest("TOP")[DAYS[3]] in shares[partition_of("X3", 3)]


def test_a_late_action_reissues_the_basket_and_an_irrelevant_one_does_not():
    desk = Desk(tracker("X", "A")).deliver(prices("A", DAYS[:2], [80, 80]))
    assert (
        desk.send([Action(DAYS[2], "OTHER", "split", ratio=3.0), Action(DAYS[5], "A", "split", ratio=3.0)])
        == []
    )
    (basket,) = desk.send(
        [Action(DAYS[2], "A", "split", ratio=2.0), Action(DAYS[2], "A", "dividend", amount=1.0)]
    )
    assert isinstance(basket, Basket)
    assert (basket.date, basket.valid_for, basket.revision) == (DAYS[1], DAYS[2], 1)
    assert (basket.units, basket.prices, basket.constant) == ([25.0], [39.0], 25.0)


def test_a_deadline_closes_the_day_for_a_feed_one_day_behind_and_no_further():
    desk = Desk(tracker("X", "A")).deliver(prices("A", DAYS[:2], [100, 100]))
    assert desk.control(Deadline(DAYS[4])) == []
    desk.mark(DAYS[2], ["actions"])
    desk.control(Deadline(DAYS[2]))
    assert [alert.message for alert in desk.alerts("deadline")] == [
        "Feed default missed the deadline on prices. The day closes without it."
    ]
    assert desk.latest("X")[DAYS[2]] == Level("X", DAYS[2], 1000.0, 0, "stale")
    assert desk.control(Deadline(DAYS[2])) == []
    desk.deliver(prices("A", DAYS[2:3], [125]))
    assert desk.latest("X")[DAYS[2]] == Level("X", DAYS[2], 1250.0, 1, "ok")


def test_another_calendar_has_its_own_days():
    dates = [day(f"2024-07-0{number}") for number in (2, 3, 4, 5)]
    desk = Desk(tracker("X", "A", calendar="XLON"), tracker("Y", "A")).deliver(
        prices("A", dates, [1, 1, 2, 4])
    )
    assert list(desk.levels("X").values()) == [1000, 2000, 4000]
    assert list(desk.levels("Y").values()) == [1000, 4000]
