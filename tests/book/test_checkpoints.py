"""Checkpoints on a shelf that never rolls back."""

import pytest

from closebell.book import Book, MemoryShelf, StoreDamaged, contents, pages
from closebell.book.shelf import MAX_VALUE_BYTES
from closebell.families.risk_control import RiskControl
from closebell.messages.journal import NewerFormat
from closebell.messages.records import Price
from tests.book.trackers import DAYS, tracker
from tests.desk import Desk, prices, sessions


def daily(count=12):
    desk = Desk(tracker("X", "A"))
    for number, date in enumerate(DAYS[:count]):
        desk.deliver([Price(date, "A", 100.0 + number)])
        desk.book.checkpoint(b"note %d" % number)
    return desk


def replayed(book, journal):
    entries = list(enumerate(journal))[book.offset + 1 :]
    return [output for pair in entries for outputs in book.apply(*pair) for output in outputs]


class CrashingShelf(MemoryShelf):
    """Keeps a copy of itself as it stood after every write."""

    def __init__(self):
        super().__init__()
        self.moments = []

    def put(self, key, value):
        super().put(key, value)
        self.moments.append(dict(self.values))

    def delete(self, key):
        super().delete(key)
        self.moments.append(dict(self.values))


def test_a_crash_after_any_write_resumes_to_the_same_outputs():
    desk = daily()
    desk.send([Price(DAYS[5], "A", 50.0)])
    crashing = CrashingShelf()
    book, counts = Book(crashing), {-1: 0}
    for offset, entry in enumerate(desk.journal):
        counts[offset] = counts[offset - 1] + sum(map(len, book.apply(offset, entry)))
        if offset % 7 == 0:
            book.checkpoint()
    resumed_from = set()
    for values in crashing.moments:
        shelf = MemoryShelf()
        shelf.values = values
        book = Book.open(shelf)
        resumed_from.add(start := book.offset)
        assert replayed(book, desk.journal) == desk.outputs[counts[start] :]
    assert resumed_from == {-1, *range(0, len(desk.journal), 7)}


def test_a_damaged_checkpoint_gives_way_to_the_one_before():
    desk = daily()
    assert Book.open(desk.shelf).note == b"note 11"
    desk.shelf.values["checkpoint/0"] = desk.shelf.values["checkpoint/0"][:-1] + b"!"
    book = Book.open(desk.shelf)
    assert book.note == b"note 10"
    replayed(book, desk.journal)
    assert list(book.levels()) == list(desk.book.levels())


def test_no_single_altered_value_can_give_a_wrong_level():
    desk = daily()
    whole, outcomes = dict(desk.shelf.values), set()
    desk.send([Price(DAYS[5], "A", 50.0)])
    for key, value in whole.items():
        shelf = MemoryShelf()
        shelf.values = whole | {key: value[:-1] + bytes([value[-1] ^ 1])}
        book = Book.open(shelf)
        try:
            replayed(book, desk.journal)
            assert list(book.levels()) == list(desk.book.levels())
            outcomes.add("right")
        except StoreDamaged:
            outcomes.add("refused")
    assert outcomes == {"right", "refused"}


def test_starting_afresh_forgets_later_checkpoints():
    desk = daily()
    book = Book(desk.shelf)
    replayed(book, desk.journal[:3])
    book.checkpoint()
    assert Book.open(desk.shelf).offset == 2


def test_old_pages_are_deleted():
    desk = daily(10)
    size = len(desk.shelf.values)
    for number in range(30):
        desk.send([Price(DAYS[9], "A", 50.0 + number)])
        desk.restart()
    assert len(desk.shelf.values) <= size


def test_a_topic_years_ahead_waits_in_bounded_values():
    dates = sessions("2000-01-03", 1500)
    desk = Desk(tracker("X", "A"))
    wide = [Price(dates[0], f"S{number}", 1.0) for number in range(60_000)]
    desk.send([*wide, *prices("A", dates, [100] * 1500)])
    desk.mark(dates[-1], ["prices"])
    desk.restart()
    assert max(map(len, desk.shelf.values.values())) <= MAX_VALUE_BYTES
    desk.mark(dates[-1], ["actions"])
    assert list(desk.levels("X")) == dates[1:]


def test_a_new_state_layout_is_recalculated_from_the_archive_in_silence(monkeypatch):
    desk = daily(100)
    monkeypatch.setattr(RiskControl, "state_format", RiskControl.state_format + 1)
    desk.book, desk.outputs = Book.open(desk.shelf), []
    desk.deliver([Price(DAYS[100], "A", 202.0)])
    assert desk.levels("X") == pytest.approx({DAYS[100]: 2000})


def test_a_later_releases_checkpoint_is_refused_not_overwritten(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pages, "CHECKPOINT_FORMAT", pages.CHECKPOINT_FORMAT + 1)
        desk = daily(1)
    with pytest.raises(NewerFormat, match="Upgrade Closebell"):
        Book.open(desk.shelf)


def test_definitions_on_several_pages_keep_their_changes_and_their_order(monkeypatch):
    def blend(number, **keys):
        return {
            "id": f"B{number}",
            "family": "vol-blend",
            "stock": "S",
            "bond": "B",
            "name": f"<{number}>",
        } | keys

    def copies(number):
        return sum(value.count(b"<%d>" % number) for value in desk.shelf.values.values())

    # As before format 3, the first page starts with them all.
    desk = Desk(*map(blend, range(7)))
    desk.restart()
    monkeypatch.setattr(contents, "_LISTINGS_A_PAGE", 2)
    for number, target in ((6, 0.1), (2, 0.2), (2, 0.3), (3, 0.4)):
        desk.define(blend(number, target=target, effective="2030-01-02"))
        desk.restart()
    listings = desk.book.registry.listings
    assert {name: each.versions[-1].target for name, each in listings.items()} == {
        f"B{number}": {2: 0.3, 3: 0.4, 6: 0.1}.get(number, 0.0625) for number in range(7)
    }
    assert (list(listings), copies(0), copies(4)) == ([f"B{number}" for number in range(7)], 1, 1)
