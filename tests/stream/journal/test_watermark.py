import datetime as dt

import pytest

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
