import datetime as dt

import pytest

from closebell.messages.events import Alert
from closebell.messages.outputs import Level
from closebell.stream.journal.watermark import Diverged, Gate, Watermark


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


def test_a_watermark_after_a_close_s_levels_holds_however_the_book_lists_the_close():
    date, start = dt.date(2024, 1, 2), Watermark("lineage")
    levels = [Level(index, date, 1.0, 0, "ok") for index in "AB"]
    alerts = [Alert(index=index, date=date, code="stale", message="") for index in "AB"]
    first = Gate(0, start, start)
    first.let_through(levels)
    assert Gate(0, start, first.position).let_through([levels[0], alerts[0], levels[1], alerts[1]]) == alerts
