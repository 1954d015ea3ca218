import datetime as dt

from closebell.messages.journal import Refused, decode_entry
from closebell.messages.topics import MAX_MESSAGE_BYTES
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
    entries = [decode_entry(value) for _, value in merge(list(sources))]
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
    good, bad = (decode_entry(value) for _, value in merge([prices]))
    assert (good.end, bad.start, bad.end) == (1, 1, 2)
    assert [type(item) for item in bad.items] == [Refused]
