"""The parts that need no broker: the merge, the gate and the deadline's clock."""

import datetime as dt
import json
import logging

import pytest
from aiokafka import ConsumerRecord

from closebell.messages.journal import Refused, decode_entry
from closebell.messages.outputs import Level
from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.stream.deadline import Deadlines
from closebell.stream.logs import _Lines
from closebell.stream.merge import Source, merge
from closebell.stream.watermark import Diverged, Gate, Watermark

PRICE = b'{"date":"1970-01-01","symbol":"X","close":1}'
RESTATE = b'{"type":"restate","index":"A","from":"2024-01-02","reason":"why"}'


def record(offset, arrived, value, key=None):
    return ConsumerRecord("", 0, offset, arrived, 1, key, value, None, 0, len(value), ())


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


def test_the_gate_drops_exactly_what_was_published_and_notices_a_changed_level():
    levels = [Level("A", dt.date(2024, 1, day), float(day), 0, "ok") for day in range(1, 6)]
    start = Watermark("lineage")
    first = Gate(0, start, start)
    first.let_through(levels[:2])
    first.end_entry()
    first.let_through(levels[2:3])
    again = Gate(0, start, first.position)
    assert again.let_through(levels[:2]) == []
    again.end_entry()
    assert again.let_through(levels[2:]) == levels[3:]
    other = Gate(0, start, first.position)
    other.let_through(levels[:1] * 2)
    other.end_entry()
    with pytest.raises(Diverged):
        other.let_through(levels[2:])


def test_a_deadline_is_live_only_if_it_passes_after_an_index_was_defined():
    def at(text):
        return dt.datetime.fromisoformat(f"{text}Z")

    define = {
        "type": "define",
        "definitions": [{"id": "A", "family": "vol-blend", "stock": "S", "bond": "B"}],
    }
    deadlines = Deadlines(dt.timedelta(hours=1))
    deadlines.take(record(0, at("2024-07-02T22:00").timestamp() * 1000, json.dumps(define).encode()))
    # July 3rd closes early, at 17:00 UTC, and the 4th is a holiday.
    assert deadlines.due(at("2024-07-03T17:59")) == []
    assert [each.date for each in deadlines.due(at("2024-07-03T18:00"))] == [dt.date(2024, 7, 3)]
    deadlines.take(
        record(1, at("2024-07-03T18:00").timestamp() * 1000, b'{"type":"deadline","date":"2024-07-03"}')
    )
    assert deadlines.due(at("2024-07-05T20:59")) == []


def test_a_log_line_hides_secrets_and_stays_one_line():
    entry = logging.makeLogRecord({"msg": "sent s3cret\n\x1b[2J", "cause": "bad s3cret", "levelname": "INFO"})
    for as_json in (False, True):
        line = _Lines(as_json, ["s3cret"]).format(entry)
        assert line.isprintable()
        assert (line.count("***"), line.count("s3cret")) == (2, 0)
