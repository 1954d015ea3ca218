import datetime as dt
import json

from closebell.stream.inputs.control_log import control_entry
from closebell.stream.inputs.deadlines import Deadlines
from tests.stream.records import record


def take(deadlines, message):
    deadlines.take(message.timestamp / 1000, control_entry(message))


def test_a_deadline_is_live_only_if_it_passes_after_an_index_was_defined():
    def at(text):
        return dt.datetime.fromisoformat(f"{text}Z")

    define = {
        "type": "define",
        "definitions": [{"id": "A", "family": "vol-blend", "stock": "S", "bond": "B"}],
    }
    deadlines = Deadlines(dt.timedelta(hours=1))
    take(deadlines, record(0, at("2024-07-02T22:00").timestamp() * 1000, json.dumps(define).encode()))
    # July 3rd closes early, at 17:00 UTC, and the 4th is a holiday.
    assert deadlines.due(at("2024-07-03T17:59")) == []
    assert [each.date for each in deadlines.due(at("2024-07-03T18:00"))] == [dt.date(2024, 7, 3)]
    take(
        deadlines,
        record(1, at("2024-07-03T18:00").timestamp() * 1000, b'{"type":"deadline","date":"2024-07-03"}'),
    )
    assert deadlines.due(at("2024-07-05T20:59")) == []
