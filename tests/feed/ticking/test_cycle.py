"""A cycle encodes its ticks a piece at a time."""

import datetime as dt

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from closebell.feed.ticking.cycle import STATUSES, Cycle
from closebell.messages.ticks import Tick

NOON = dt.datetime(2024, 3, 4, 12, tzinfo=dt.UTC)
FIGURES = st.floats(allow_nan=False, allow_infinity=False)
IDS = st.text(min_size=1, max_size=4) | st.sampled_from(['","', "a\nb", "%b", "\\"])
ROWS = st.tuples(FIGURES, FIGURES, FIGURES, st.sampled_from(STATUSES), st.booleans())


@given(st.dictionaries(IDS, ROWS, min_size=1, max_size=5))
def test_each_line_is_its_ticks_own_json(rows):
    ticks = [Tick(index, NOON, 7, *rows[index]) for index in sorted(rows)]
    assert Cycle.of(ticks).lines() == [msgspec.json.encode(tick) for tick in ticks]


def test_a_large_cycle_loses_no_tick_between_its_pieces():
    ticks = [Tick(f"I{number:05}", NOON, 1, number / 7, -number / 3, 0.5, "ok") for number in range(4001)]
    assert [msgspec.json.decode(line, type=Tick) for line in Cycle.of(ticks).lines()] == ticks
