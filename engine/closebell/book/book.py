"""Takes journal entries in order, and gives what they cause to be published."""

import datetime as dt
from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace

from closebell.book import instructions, losses, restatement
from closebell.book.adoption import Adoption
from closebell.book.commands import take_command
from closebell.book.contents import Contents
from closebell.book.feeds import Feed
from closebell.book.history import Published
from closebell.book.index import Output
from closebell.book.markers import judge_marker
from closebell.book.pages import Pages
from closebell.book.recall import Recalled, Rehearsal, recall, rehearse
from closebell.book.settling import close_days, settle
from closebell.book.shelf import Shelf
from closebell.book.status import is_retired, statuses_of
from closebell.errors import StoreDamaged
from closebell.families.definition import Definition
from closebell.messages.columns import encode_columns, pick
from closebell.messages.explanation import Decision, Explanation
from closebell.messages.journal import Batch, Command, Entry, Item, Lost, Marked, Opened, Refused
from closebell.messages.markers import EndOfDay
from closebell.messages.outputs import IndexStatus, Level
from closebell.messages.records import KINDS, Action
from closebell.messages.upgrade import Standing, Upgraded
from closebell.quant.calendars import Calendar, get_calendar


class Book:
    """All the indices whose books fall in one journal partition. The same entries always give the same outputs.

    `baskets=False` saves making them. `only` limits the work to one book, and `watch` names an index and
    a date whose every calculation is also to give an `Explanation`.
    """

    def __init__(
        self,
        shelf: Shelf,
        partition: int = 0,
        partitions: int = 1,
        *,
        baskets: bool = True,
        only: str | None = None,
        watch: tuple[str, dt.date] | None = None,
    ) -> None:
        self._place = (partition, partitions, only)
        self._baskets, self._watch = baskets, watch
        self._load(Pages(shelf), -1, b"")

    def _load(self, pages: Pages, offset: int, note: bytes) -> None:
        self.offset, self.note = offset, note
        self._contents = Contents(pages, *self._place)
        self.registry = self._contents.registry
        self._standings: dict[str, Standing] = {}

    @classmethod
    def open(
        cls,
        shelf: Shelf,
        partition: int = 0,
        partitions: int = 1,
        *,
        baskets: bool = True,
        only: str | None = None,
    ) -> "Book":
        """The book at its latest sound checkpoint, or an empty one. Feed it the entries after `offset`.

        With `only` it knows no other book's definitions, so it cannot be trusted to judge new ones.
        """
        book, pages = cls(shelf, partition, partitions, baskets=baskets, only=only), Pages(shelf)
        for manifest in pages.restore():
            try:
                book._load(pages, manifest.offset, manifest.note)
            except StoreDamaged:
                continue
            return book
        return cls(shelf, partition, partitions, baskets=baskets)

    def apply(self, offset: int, entry: Entry) -> Iterator[list[Output]]:
        """Yields about a day's outputs at a time. Run it to its end before using the book again."""
        if self.offset < 0:
            # Starting afresh: a checkpoint left on the shelf must not outrank the ones to come.
            self._contents.pages.forget_checkpoints()
        for item in self._in_line(entry):
            if type(item) is Batch or type(item) is Marked or type(item) is Opened:
                yield from self._take_sent(item, entry)
                continue
            if type(item) is Command:
                yield from self._publish_released()
            if outputs := self._take(item, entry):
                yield outputs
        if self._contents.unsettled or self._contents.newcomers:
            yield from settle(self._contents, self._baskets, self._watch)
        self.offset = offset

    def checkpoint(self, note: bytes = b"") -> None:
        """Save everything to the shelf, with the driver's `note`. Call it between entries."""
        self._contents.save()
        self._contents.pages.checkpoint(self.offset, note)
        self.note = note

    def news(self, batch: Batch) -> Batch | None:
        """The part of a batch that the book does not already hold."""
        return _rows_of(batch, [row for row, _, _ in self._contents.archive.news(batch)])

    def status(self) -> list[IndexStatus]:
        return statuses_of(self._contents.indices, self._contents.position.feeds)

    def levels(self) -> Iterator[Level]:
        """The latest revision of every level that stands, by date and then by index."""
        return self._contents.history.levels()

    @property
    def upgrades(self) -> int:
        """How many changes of rules it has been through."""
        return self._contents.position.upgrades

    def index_ids(self) -> list[str]:
        return sorted(self._contents.indices)

    def published(self, index: str, date: dt.date) -> Published:
        return self._contents.history.published(index, date)

    def is_doubted(self, index: str, date: dt.date) -> bool:
        """Whether doubts stand against a close: one that went out, one that waits, or a day of warm-up."""
        halt = self._contents.indices[index].ledger.halt if index in self._contents.indices else None
        return bool(halt and halt.doubts and halt.date == date) or self.published(index, date).doubted

    def revisions(self) -> Iterator[Level]:
        """As `levels`, with those that were withdrawn."""
        return self._contents.history.levels(withdrawn=True)

    def decisions(self, index: str, date: dt.date) -> list[Decision]:
        """What operators have decided about a close or its inputs."""
        return instructions.decisions_on(self._contents.indices[index], self.registry.desk.edits, date)

    def recall(self, index: str, date: dt.date) -> Recalled:
        """An index's state on either side of a close that it has published."""
        return recall(self._contents, index, date)

    def rehearsal(self, index: str, other: Definition | None = None) -> Rehearsal:
        """To step through an index's whole past again, or to try `other` on its inputs. Nothing is published."""
        return rehearse(self._contents, index, dt.date.min, other)

    def rework(self, name: str, date: dt.date) -> Explanation | None:
        """A published close's workings, from the snapshot before it. This spoils the book for any other use.

        None if the inputs as they now stand do not give that level.
        """
        index = self._contents.indices[name]
        index.rewind(date, index.ledger.cause, silent_until=dt.date.max)
        for each in self._contents.indices.values():
            each.target = date
        index.begin(self._contents.views(), self._contents.indices)
        outputs = (
            output
            for outputs in close_days(self._contents, [index], self._baskets, (name, date))
            for output in outputs
        )
        return next((output for output in outputs if isinstance(output, Explanation)), None)

    def _in_line(self, entry: Entry) -> Iterator[Item]:
        """The entry's items, less any already taken. None if an earlier entry has yet to come."""
        if not entry.source:
            yield from entry.items
            return
        expected = self._contents.position.sources.get(entry.source, 0)
        if not entry.start <= expected < entry.end:
            return
        self._contents.position.sources[entry.source] = entry.end
        if entry.start == expected:
            yield from entry.items
            return
        for item in entry.items:
            if not isinstance(item, Batch):
                if getattr(item, "at", expected) >= expected:
                    yield item
            elif rest := _rows_of(item, [row for row, at in enumerate(item.positions()) if at >= expected]):
                yield rest

    def _take_sent(self, item: Batch | Opened | Marked, entry: Entry) -> Iterator[list[Output]]:
        """What a feed has sent."""
        feeds = self._contents.position.feeds
        feed = feeds.get(item.topic, item.feed)
        if type(item) is Batch and item.date <= feed.marker:
            yield from self._publish_released()
        if feeds.lost or feed.gap:
            losses.note(feeds, feed, item, entry.source)
        if type(item) is Batch:
            self._take_batch(item, feed)
        elif type(item) is not Marked:
            feed.delivering = True
        elif rejects := self._take_marker(item, feed, entry):
            yield rejects

    def _publish_released(self) -> Iterator[list[Output]]:
        """What a marker released is published before anything that would change it."""
        if self._contents.marked:
            yield from settle(self._contents, self._baskets, self._watch)

    def _take_marker(self, marked: Marked, feed: Feed, entry: Entry) -> list[Output]:
        contents, feeds, counted = self._contents, self._contents.position.feeds, marked
        if feeds.lost or feed.gap:
            reach = losses.reach(feeds, marked, entry.source, partial(self._calendars_of, marked))
            counted = replace(marked, date=reach)
        date, refusal = judge_marker(counted, feeds, contents.archive, entry.format)
        if date:
            feed.mark(date, contents.position.serial)
            contents.unsettled = contents.marked = True
        if refusal:
            return contents.reject(entry.source or "the data", marked.at, EndOfDay(marked.date), refusal)
        return []

    def _take(self, item: Item, entry: Entry) -> list[Output]:
        if isinstance(item, Refused):
            return [item.reject] if self._contents.partition == 0 else []
        position, self._contents.flocks = self._contents.position, None
        match item:
            case Command():
                return take_command(self._contents, item, entry)
            case Lost():
                return self._take_loss(item, entry.source)
            case Standing() if item.upgrade > position.upgrades:
                self._standings[item.index] = item
            case Upgraded() if item.number > position.upgrades:
                return self._take_upgrade(item)
        return []

    def _take_loss(self, lost: Lost, source: str) -> list[Output]:
        losses.take_loss(self._contents.position.feeds, self._contents.archive, lost, source)
        return [
            index.alert("input_lost", losses.remedy(lost.topic, lost.what))
            for index in self._contents.ordered
            if not is_retired(index) and lost.topic in ("control", *dict(index.runner.version.feeds))
        ]

    def _calendars_of(self, marked: Marked) -> list[Calendar]:
        """Of the indices that read a feed, in any partition."""
        versions = (listing.versions[-1] for listing in self.registry.listings.values())
        names = {each.calendar for each in versions if marked.feed in each.feeds_of(marked.topic)}
        return [*map(self._contents.calendar, names)] or [get_calendar()]

    def _take_upgrade(self, upgraded: Upgraded) -> list[Output]:
        standings, self._standings = self._standings, {}
        self._contents.position.upgrades, self._contents.unsettled = upgraded.number, True
        # What an index holds may have changed, even though no level has.
        self._contents.baskets_touched = dt.date.min
        adoption = Adoption(self._contents, upgraded.release)
        return [*upgraded.rejects, *upgraded.alerts, *adoption.adopt(standings)]

    def _take_batch(self, batch: Batch, feed: Feed) -> None:
        position = self._contents.position
        position.serial += 1
        if batch.date <= feed.marker:
            news = self._contents.archive.news(batch)
            correction = _rows_of(batch, [row for row, _, _ in news])
            if correction is None:
                return
            self._contents.flocks = None
            changes = [(old, new) for _, old, new in news]
            restatement.take_correction(
                self._contents.ordered,
                position.feeds,
                correction,
                position.serial,
                changes,
                self.registry.desk.edits,
            )
            self._contents.late.note(correction, position.serial, feed, changes)
            batch = correction
            self._contents.unsettled |= not feed.delivering
        self._contents.archive.add(batch, position.serial)
        if feed.latest_record is None or batch.date > feed.latest_record:
            feed.latest_record = batch.date
        if KINDS[batch.kind] is Action:
            self._contents.baskets_touched = min(self._contents.baskets_touched, batch.date)
            self._contents.unsettled = True


def _rows_of(batch: Batch, rows: list[int]) -> Batch | None:
    positions = batch.positions()
    if len(rows) in (0, len(positions)):
        return batch if rows else None
    at, columns = [positions[row] for row in rows], encode_columns(pick(batch.decoded(), rows))
    return Batch(batch.kind, batch.feed, batch.date, batch.source, at, columns, batch.cancel)
