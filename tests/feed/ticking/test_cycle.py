"""A cycle encodes its ticks a piece at a time."""

import datetime as dt

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from closebell.feed.ticking.cycle import STATUSES, Cycle
from closebell.feed.ticking.transactions import TickWriter
from closebell.messages.ticks import FeedCheckpoint, Tick
from tests.feed.rig import published

# Kafka would drop ticks that are older than their topic's retention.
TIME = dt.datetime.now(dt.UTC).replace(hour=0, minute=0, second=0, microsecond=0)
FIGURES = st.floats(allow_nan=False, allow_infinity=False)
IDS = st.text(min_size=1, max_size=4) | st.sampled_from(['","', "a\nb", "%b", "\\"])
ROWS = st.tuples(FIGURES, FIGURES, FIGURES, st.sampled_from(STATUSES), st.booleans())


@given(st.dictionaries(IDS, ROWS, min_size=1, max_size=5))
def test_each_line_is_its_ticks_own_json(rows):
    ticks = [Tick(index, TIME, 7, *rows[index]) for index in sorted(rows)]
    assert Cycle.of(ticks).lines().split(b"\n") == [msgspec.json.encode(tick) for tick in ticks]


async def test_a_large_cycle_loses_no_tick_between_its_pieces(settings):
    ticks = [Tick(f"I{number:05}", TIME, 1, number / 7, -number / 3, 0.5, "ok") for number in range(9001)]
    async with TickWriter(settings) as writer:
        await writer.commit([Cycle.of(ticks)], FeedCheckpoint(sequence=1, time=TIME, offsets={}, marks={}))
    assert await published(settings) == ticks
