import datetime as dt

from closebell.messages.journal import Refused, decode_entry
from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.stream.journal.checker import Checker
from closebell.stream.journal.checking import check
from closebell.stream.journal.merge import Source, merge
from tests.stream.records import record

PRICE = b'{"date":"1970-01-01","symbol":"X","close":1}'
RESTATE = b'{"type":"restate","index":"A","from":"2024-01-02","reason":"why"}'


def source(topic, value, *arrivals, behind=False):
    found = Source(topic, 0, 0)
    found.add([record(offset, arrived, value) for offset, arrived in enumerate(arrivals)])
    found.behind = behind
    return found


def spans(*sources):
    entries = [decode_entry(value) for _, value in check(list(merge(list(sources))))]
    return [(entry.source, entry.start, entry.end) for entry in entries]


def test_an_instruction_keeps_its_place_among_the_records():
    assert spans(source("control", RESTATE, 25), source("prices", PRICE, 10, 20, 30)) == [
        ("prices/0", 0, 2),
        ("control/0", 0, 1),
        ("prices/0", 2, 3),
    ]


def test_an_instruction_waits_for_a_topic_that_is_still_being_fetched():
    control, prices = source("control", RESTATE, 25), source("prices", PRICE, 10, behind=True)
    assert spans(control, prices) == [("prices/0", 0, 1)]
    assert spans(control, prices) == []
    prices.add([record(1, 30, PRICE)])
    assert spans(control, prices) == [("control/0", 0, 1), ("prices/0", 1, 2)]


def test_a_clock_that_steps_back_holds_nothing_up():
    assert spans(source("prices", PRICE, 10, 10, 5, behind=True)) == [("prices/0", 0, 3)]


def test_a_message_that_would_outgrow_the_journal_is_refused_alone():
    days = [dt.date(1900, 1, 1) + dt.timedelta(days=n) for n in range(20_000)]
    wide = b"[%s]" % b",".join(PRICE.replace(b"1970-01-01", str(day).encode()) for day in days)
    assert len(wide) < MAX_MESSAGE_BYTES
    prices = source("prices", PRICE, 1)
    # Every date repeats the feed's name, and each of its bytes takes six in JSON.
    prices.add([record(1, 2, wide, key=b"\1" * 128)])
    good, bad = (decode_entry(value) for _, value in check(list(merge([prices]))))
    assert (good.end, bad.start, bad.end) == (1, 1, 2)
    assert [type(item) for item in bad.items] == [Refused]


def test_a_marker_does_not_pass_its_records_in_another_partition():
    marks, prices = Source("prices", 0, 0, shared=True), Source("prices", 1, 0, shared=True)
    marks.add([record(0, 5, PRICE), record(1, 20, b'{"type":"end_of_day","date":"1970-01-01"}')])
    prices.add([record(0, 20, PRICE), record(1, 21, PRICE)])
    marks.behind = prices.behind = False
    assert spans(marks, prices) == [
        ("prices/0", 0, 1),
        ("prices/1", 0, 1),
        ("prices/0", 1, 2),
        ("prices/1", 1, 2),
    ]


def test_a_message_that_breaks_the_checks_is_refused_alone():
    # No date lies so far ahead.
    good, bad = (decode_entry(value) for _, value in check(list(merge([source("prices", PRICE, 1, 2**62)]))))
    assert [type(item).__name__ for item in (*good.items, *bad.items)] == ["Batch", "Refused"]
    assert "It cannot be checked (OverflowError" in bad.items[0].reject.reason


async def test_a_backlog_gives_the_same_entries_in_a_second_process_and_if_that_dies(monkeypatch):
    runs = list(merge([source("prices", b"[%s]" % b",".join([PRICE] * 2000), 1, 2, 3, 4)]))
    checker, expected = Checker(), check(runs)
    assert await checker.check(runs) == expected
    await checker._ready
    with monkeypatch.context() as patch:
        patch.setattr("closebell.stream.journal.checker.check", None)
        assert await checker.check(runs) == expected
    checker._process.kill()
    assert await checker.check(runs) == expected
