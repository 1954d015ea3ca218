import asyncio

import pytest

from closebell.messages.journal import encode_entry
from closebell.messages.records import Price, Rate
from closebell.stream.calculator import faust_workarounds, slices
from closebell.stream.calculator.table_shelf import TableShelf
from closebell.stream.journal.reading import JournalValue
from closebell.stream.journal.watermark import Watermark
from closebell.stream.outputs.routing import OUTPUT_TOPICS
from tests.desk import Desk, day


@pytest.mark.parametrize(
    ("seconds", "expected"), [(3600, [True, True, True, False]), (0, [False, False, False, False])]
)
async def test_a_marker_is_expected_for_a_while_after_any_topic_s_records(
    tmp_path, monkeypatch, seconds, expected
):
    monkeypatch.setattr(slices, "_SECONDS_TO_MARKER", seconds)
    desk, date = Desk(), day("2024-01-02")
    desk.send([Price(date, "A", 1.0), Rate(date, "R", 1.0)])
    desk.mark(date, ("rates", "prices"))
    store = (
        faust_workarounds.App("test", datadir=tmp_path, loop=asyncio.get_running_loop()).Table("books").data
    )
    store.wipe(0)
    counts = dict.fromkeys(("journal", *OUTPUT_TOPICS), 1)
    work, found = (
        slices.Calculation(TableShelf(store, 0), 0, counts, Watermark("", routes=counts), afresh=False),
        [],
    )
    for entry in desk.journal:
        work.waiting.append(JournalValue(encode_entry(entry)))
        work.advance(one_entry=True)
        found.append(work.expects_marker)
    assert found == expected
