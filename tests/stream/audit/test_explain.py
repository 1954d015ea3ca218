"""A level is explained from the last checkpoint just as it is from the whole journal."""

import pytest

from closebell.book.registry import partition_of
from closebell.stream.audit import explain
from tests.stream.cluster import block_on

pytestmark = pytest.mark.timeout(900)


def test_the_latest_revision_needs_no_replay(cluster, vendor, monkeypatch):
    worker = cluster.start_worker()
    vendor.check()
    dates = vendor.history.dates
    for number, close in ((297, 101.5), (299, 102.5)):
        price = {"date": dates[number], "symbol": "SIM-DEFENSIVE", "close": close}
        cluster.send("prices", price, {"type": "end_of_day", "date": vendor.through})
        cluster.settle()
    assert worker.stop() == 0
    # These days are in the journal, but in no checkpoint.
    vendor.send(3)
    cluster.start_worker("--checkpoint-every", 3600)
    books = {status.index: status.book for status in cluster.settle().indices}
    published = {(each["index"], each["date"]): each for each in cluster.read("levels")}

    from_journal = explain._from_journal
    monkeypatch.setattr(explain, "_from_journal", None)
    for index, number in (("BLEND", 297), ("BLEND-RC5", 299), ("RC10", 302), ("BLEND", 100)):
        found = block_on(explain.explain_published(cluster.settings, index, dates[number]))
        level = published[index, str(dates[number])]
        assert (found.level, found.revision) == (level["level"], level["revision"])
        assert bool(found.cause) == (number in (297, 299))
        book = books[index]
        assert found == from_journal(
            cluster.settings, partition_of(book, 2), book, index, dates[number], None
        )
    monkeypatch.undo()
    assert block_on(explain.explain_published(cluster.settings, "BLEND", dates[297], 0)).revision == 0
