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


def test_each_calendars_deadline_follows_its_own_bell_and_its_weekend_sessions():
    mumbai = {"type": "calendar", "name": "NSE", "like": "24/5", "open": ["2025-02-01"]}
    mumbai |= {"zone": "Asia/Kolkata", "opens": "09:15:00", "closes": "15:30:00"}
    cash = [{"id": name, "family": "basket", "rate": "R", "calendar": name} for name in ("NSE", "24/5")]
    deadlines = Deadlines(dt.timedelta(hours=1))
    defined = dt.datetime(2025, 1, 31, 12, tzinfo=dt.UTC)
    for offset, control in enumerate((mumbai, {"type": "define", "definitions": cash})):
        take(deadlines, record(offset, defined.timestamp() * 1000, json.dumps(control).encode()))

    def due(hours):
        return [(each.calendar, each.date.day) for each in deadlines.due(defined + dt.timedelta(hours=hours))]

    # Friday ends at midnight in UTC, and Saturday's bell in Mumbai is at 10:00.
    assert (due(12.9), due(22.9), due(23)) == ([], [("24/5", 31)], [("24/5", 31), ("NSE", 1)])
