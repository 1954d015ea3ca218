"""Takes journal entries in order, and gives what they cause to be published."""

import datetime as dt
from collections.abc import Collection, Iterator
from functools import partial

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from closebell.book import instructions, losses, restatement
from closebell.book.adoption import Adoption
from closebell.book.archive import Archive
from closebell.book.backfill import Backfill
from closebell.book.desk import Desk
from closebell.book.feeds import Feeds
from closebell.book.history import History, Published
from closebell.book.index import Index, Output
from closebell.book.late import Late, LateChanges
from closebell.book.ledger import Ledger
from closebell.book.lineup import Lineup
from closebell.book.markers import judge_marker
from closebell.book.pages import Pages
from closebell.book.recall import Recalled, Rehearsal
from closebell.book.registry import Registry, StoredListing, partition_of
from closebell.book.shelf import Shelf
from closebell.book.status import is_retired, status_of
from closebell.book.views import Views
from closebell.errors import InputError, StoreDamaged
from closebell.families.definition import Definition
from closebell.messages.columns import decode_columns, encode_columns, pick
from closebell.messages.control import (
    Closure,
    Control,
    Deadline,
    Define,
    IndexInstruction,
    Lift,
    Override,
    OwnCalendar,
    Reopen,
    Restate,
    Resume,
)
from closebell.messages.events import Retired
from closebell.messages.explanation import Decision, Explanation
from closebell.messages.faults import shorten
from closebell.messages.journal import Batch, Command, Entry, Item, Lost, Marked, Opened, Refused
from closebell.messages.markers import EndOfDay
from closebell.messages.outputs import IndexStatus, Level, Reject
from closebell.messages.records import KINDS, Action
from closebell.messages.upgrade import Standing, Upgraded
from closebell.quant.calendars import ONE_DAY, Calendar, get_calendar


class _Position(Struct):
    """What the book has taken, apart from the records themselves."""

    # Each source partition's next offset in line.
    sources: dict[str, int] = field(default_factory=dict)
    serial: int = 0
    feeds: Feeds = field(default_factory=Feeds)
    closures: list[Closure] = field(default_factory=list)
    earliest: dict[str, dt.date] = field(default_factory=dict)
    desk: Desk = field(default_factory=Desk)
    late: list[Late] = field(default_factory=list)
    upgrades: int = 0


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
        self._partition, self._partitions = partition, partitions
        self._baskets, self._only, self._watch = baskets, only, watch
        self._load(Pages(shelf), -1, b"")

    def _load(self, pages: Pages, offset: int, note: bytes) -> None:
        decode, encode = msgspec.msgpack.decode, msgspec.msgpack.encode
        self.offset, self.note = offset, note
        self._pages = pages
        empty = encode({})
        self._position = decode(pages.read("position") or empty, type=_Position)
        stored = decode(pages.read("registry") or empty, type=dict[str, StoredListing])
        if self._only:
            stored = {index: listing for index, listing in stored.items() if listing.book == self._only}
        self.registry = Registry(
            stored, decode(pages.read("calendars") or encode([]), type=list[OwnCalendar])
        )
        self.registry.desk = self._position.desk
        self._archive = Archive(pages, self._position.earliest)
        self._history = History(pages)
        self._late = LateChanges(self._position.late, self.registry, self._archive)
        self._standings: dict[str, Standing] = {}
        listings = self.registry.listings
        read_ledger = msgspec.msgpack.Decoder(Ledger).decode
        self._indices = {
            index: Index(listings[index], self.registry, self._archive, self._history, read_ledger(ledger))
            for index, ledger in decode(pages.read("indices") or empty, type=dict[str, msgspec.Raw]).items()
            if index in listings
        }
        self._lineup = Lineup()
        for index in self._indices:
            self._lineup.add(index, listings[index].prices)
        self._in_order: list[Index] | None = None
        # Defined since the last pass, which need only calculate these. None until it has made a whole one.
        self._newcomers: list[str] | None = None
        self._registry_changed = self._unsettled = self._marked = False
        # The earliest day whose basket may have been changed by an action or a closure.
        self._baskets_touched = dt.date.max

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
            self._pages.forget_checkpoints()
        for item in self._in_line(entry):
            # What a marker released is published before anything that would change it.
            if self._marked and self._changes_closed_days(item):
                yield from self._settle()
            if outputs := self._take(item, entry):
                yield outputs
        if self._unsettled or self._newcomers:
            yield from self._settle()
        self.offset = offset

    def checkpoint(self, note: bytes = b"") -> None:
        """Save everything to the shelf, with the driver's `note`. Call it between entries."""
        encode = msgspec.msgpack.encode
        self._archive.flush()
        self._history.flush()
        self._pages.write("position", encode(self._position))
        self._pages.write("indices", encode({index.id: index.saved() for index in self._ordered}))
        if self._registry_changed:
            self._pages.write("registry", encode(self.registry.stored()))
            if self.registry.calendars.tables:
                self._pages.write("calendars", encode(self.registry.calendars.tables))
            self._registry_changed = False
        self._pages.checkpoint(self.offset, note)
        self.note = note

    def news(self, batch: Batch) -> Batch | None:
        """The part of a batch that the book does not already hold."""
        return _rows_of(batch, [row for row, _, _ in self._archive.news(batch)])

    def status(self) -> list[IndexStatus]:
        return [
            status_of(self._indices[index], self._position.feeds, self._indices)
            for index in sorted(self._indices)
        ]

    def levels(self) -> Iterator[Level]:
        """The latest revision of every level that stands, by date and then by index."""
        return self._history.levels()

    @property
    def upgrades(self) -> int:
        """How many changes of rules it has been through."""
        return self._position.upgrades

    def index_ids(self) -> list[str]:
        return sorted(self._indices)

    def published(self, index: str, date: dt.date) -> Published:
        return self._history.published(index, date)

    def revisions(self) -> Iterator[Level]:
        """As `levels`, with those that were withdrawn."""
        return self._history.levels(withdrawn=True)

    def decisions(self, index: str, date: dt.date) -> list[Decision]:
        """What operators have decided about a close or its inputs."""
        return instructions.decisions_on(self._indices[index], self.registry.desk.edits, date)

    def recall(self, index: str, date: dt.date) -> Recalled:
        """An index's state on either side of a close that it has published."""
        return self._indices[index].recall(date, self._views(), self._indices)

    def rehearsal(self, index: str, other: Definition | None = None) -> Rehearsal:
        """To step through an index's whole past again, or to try `other` on its inputs. Nothing is published."""
        return self._indices[index].from_the_start(self._views(), self._indices, other)

    def rework(self, name: str, date: dt.date) -> Explanation | None:
        """A published close's workings, from the snapshot before it. This spoils the book for any other use.

        None if the inputs as they now stand do not give that level.
        """
        index, self._watch = self._indices[name], (name, date)
        index.rewind(date, index.ledger.cause, silent_until=dt.date.max)
        for each in self._indices.values():
            each.target = date
        index.begin(self._views(), self._indices)
        outputs = (output for outputs in self._close_days([index]) for output in outputs)
        return next((output for output in outputs if isinstance(output, Explanation)), None)

    def _views(self) -> Views:
        return Views(
            self._archive, self.registry.calendars, self._position.closures, self.registry.desk.edits
        )

    @property
    def _ordered(self) -> list[Index]:
        if self._in_order is None:
            self._in_order = self._sorted(self._indices)
        return self._in_order

    def _sorted(self, names: Collection[str]) -> list[Index]:
        return [self._indices[name] for name in self._lineup.order(names)]

    def _in_line(self, entry: Entry) -> Iterator[Item]:
        """The entry's items, less any already taken. None if an earlier entry has yet to come."""
        if not entry.source:
            yield from entry.items
            return
        expected = self._position.sources.get(entry.source, 0)
        if not entry.start <= expected < entry.end:
            return
        self._position.sources[entry.source] = entry.end
        for item in entry.items:
            if not isinstance(item, Batch):
                if getattr(item, "at", expected) >= expected:
                    yield item
            elif entry.start == expected:
                yield item
            elif rest := _rows_of(item, [row for row, at in enumerate(item.at) if at >= expected]):
                yield rest

    def _changes_closed_days(self, item: Item) -> bool:
        if isinstance(item, Batch):
            return item.date <= self._position.feeds.get(KINDS[item.kind].topic, item.feed).marker
        return isinstance(item, Command)

    def _take(self, item: Item, entry: Entry) -> list[Output]:
        position = self._position
        if isinstance(item, Batch | Opened | Marked):
            losses.note(position.feeds, item, entry.source)
        match item:
            case Batch():
                self._take_batch(item)
            case Opened():
                position.feeds.get(item.topic, item.feed).delivering = True
            case Marked():
                reach = losses.reach(position.feeds, item, entry.source, partial(self._calendars_of, item))
                date, refusal = judge_marker(
                    replace(item, date=reach), position.feeds, self._archive, entry.format
                )
                if date:
                    position.feeds.get(item.topic, item.feed).mark(date, position.serial)
                    self._unsettled = self._marked = True
                if refusal:
                    return self._reject(entry.source or "the data", item.at, EndOfDay(item.date), refusal)
            case Command():
                return self._take_command(item, entry)
            case Refused():
                return [item.reject] if self._partition == 0 else []
            case Lost():
                return self._take_loss(item, entry.source)
            case Standing() if item.upgrade > position.upgrades:
                self._standings[item.index] = item
            case Upgraded() if item.number > position.upgrades:
                return self._take_upgrade(item)
        return []

    def _reject(
        self, source: str, at: int, record: Struct, reason: str, *, own: bool = False
    ) -> list[Output]:
        # Every partition refuses the same things, and one of them says so, unless it is about one index.
        text = shorten(msgspec.json.encode(record).decode(), 2000)
        return [Reject(source, at, text, reason)] if own or self._partition == 0 else []

    def _take_loss(self, lost: Lost, source: str) -> list[Output]:
        losses.take_loss(self._position.feeds, self._archive, lost, source)
        return [
            index.alert("input_lost", losses.remedy(lost.topic, lost.what))
            for index in self._ordered
            if not is_retired(index) and lost.topic in ("control", *dict(index.runner.version.feeds))
        ]

    def _calendars_of(self, marked: Marked) -> list[Calendar]:
        """Of the indices that read a feed, in any partition."""
        versions = (listing.versions[-1] for listing in self.registry.listings.values())
        names = {each.calendar for each in versions if marked.feed in each.feeds_of(marked.topic)}
        return [*map(self._calendar, names)] or [get_calendar()]

    def _take_upgrade(self, upgraded: Upgraded) -> list[Output]:
        standings, self._standings = self._standings, {}
        self._position.upgrades, self._unsettled = upgraded.number, True
        # What an index holds may have changed, even though no level has.
        self._baskets_touched = dt.date.min
        adoption = Adoption(
            self._indices, self._history, self._views(), self._position.feeds, upgraded.release
        )
        return [*upgraded.rejects, *upgraded.alerts, *adoption.adopt(self._ordered, standings)]

    def _take_batch(self, batch: Batch) -> None:
        position, kind = self._position, KINDS[batch.kind]
        feed = position.feeds.get(kind.topic, batch.feed)
        position.serial += 1
        if batch.date <= feed.marker:
            news = self._archive.news(batch)
            correction = _rows_of(batch, [row for row, _, _ in news])
            if correction is None:
                return
            changes = [(old, new) for _, old, new in news]
            restatement.take_correction(
                self._ordered, position.feeds, correction, position.serial, changes, self.registry.desk.edits
            )
            self._late.note(correction, position.serial, feed, changes)
            batch = correction
            self._unsettled |= not feed.delivering
        self._archive.add(batch, position.serial)
        feed.latest_record = max(feed.latest_record or batch.date, batch.date)
        if kind is Action:
            self._baskets_touched = min(self._baskets_touched, batch.date)
            self._unsettled = True

    def _take_command(self, command: Command, entry: Entry) -> list[Output]:
        try:
            if (admitted := self.registry.desk.admit(command.control)) is None:
                return []
            control, decision = admitted
            changed = self.registry.apply(control)
            if isinstance(control, Define):
                self._unsettled |= losses.take_definitions(self._position.feeds, entry.source, command.at)
            self._unsettled |= self._newcomers is None or not isinstance(control, Define)
            if not isinstance(control, IndexInstruction):
                return self._take_control(control, decision, changed, entry.format)
        except InputError as error:
            return self._reject(entry.source, command.at, command.control, str(error))
        assert decision is not None
        if isinstance(control, Restate):
            self._late.release(control.index, control.start)
        if (index := self._indices.get(control.index)) is None:
            return []
        try:
            instructions.check_instruction(control, status_of(index, self._position.feeds, self._indices))
        except InputError as error:
            return self._reject(entry.source, command.at, control, str(error), own=True)
        told = instructions.carry_out(index.with_companions(self._indices), self._history, control, decision)
        if isinstance(control, Resume):
            instructions.end_suspension(index, self._position.feeds, self._indices)
        return [told]

    def _take_control(
        self, control: Control, decision: Decision | None, changed: list[str], entry_format: int
    ) -> list[Output]:
        feeds, closures = self._position.feeds, self._position.closures
        match control:
            case Override() | Lift():
                edit, number = self.registry.desk.edits[-1], len(self.registry.desk.edits) - 1
                self._baskets_touched = min(self._baskets_touched, edit.date)
                told = (restatement.take_edit(index, feeds, edit, number) for index in self._ordered)
                return [alert for alert in told if alert]
            case Reopen() if decision:
                return instructions.reopen(self._ordered, self._history, feeds, control, decision)
            case Closure():
                if self._calendar(control.calendar).is_open(control.date):
                    closures.append(control)
                    self._baskets_touched = min(self._baskets_touched, control.date)
                    for index in self._ordered:
                        restatement.take_closure(index, feeds, control, len(closures) - 1)
            case OwnCalendar():
                if changed:
                    self._take_calendar(control.name)
            case Deadline():
                return self._take_deadline(control)
            case _ if changed:
                self._registry_changed = True
                self._late.definitions_changed()
                self._relist(changed, inherit=entry_format > 1)
        return []

    def _calendar(self, name: str) -> Calendar:
        return self.registry.calendars.get(name).without(
            each.date for each in self._position.closures if each.calendar == name
        )

    def _take_calendar(self, name: str) -> None:
        calendars, self._registry_changed = self.registry.calendars, True
        if edition := calendars.edition(name):
            changes = calendars.changes(name, edition)
            self._baskets_touched = min((self._baskets_touched, *changes))
            for index in self._ordered:
                restatement.take_edition(index, self._position.feeds, name, edition, changes)

    def _take_deadline(self, deadline: Deadline) -> list[Output]:
        calendar, feeds = self._calendar(deadline.calendar), self._position.feeds
        if not calendar.is_open(deadline.date):
            return []
        silent = feeds.one_day_behind(calendar, deadline.date)
        # An exchange that is closed has no deadline that day, and must not hold up its indices' readers.
        others = map(self._calendar, sorted({index.calendar.name for index in self._ordered}))
        for each in (calendar, *(other for other in others if not other.is_open(deadline.date))):
            for feed in feeds.one_day_behind(each, deadline.date):
                feeds.get(*feed).miss(each.name, deadline.date, self._position.serial)
        self._marked = True
        return [
            index.alert(
                "deadline",
                f"Feed {name} missed the deadline on {topic}. The day closes without it.",
                deadline.date,
            )
            for index in self._ordered
            if index.calendar.name == calendar.name and not is_retired(index)
            for topic, name in index.runner.version.feeds
            if (topic, name) in silent
        ]

    def _relist(self, changed: list[str], *, inherit: bool) -> None:
        listings = self.registry.listings
        for name in changed:
            listing = listings[name]
            if partition_of(listing.book, self._partitions) != self._partition or self._only not in (
                None,
                listing.book,
            ):
                continue
            self._lineup.add(name, listing.prices)
            self._in_order = None
            if index := self._indices.get(name):
                self._unsettled = True
                known = len(index.versions)
                index.relist(listing)
                for version in index.versions[known:]:
                    restatement.take_version(index, version)
            else:
                self._indices[name] = Index(listing, self.registry, self._archive, self._history, None)
                self._indices[name].ledger.is_new = inherit
                if self._newcomers is not None:
                    self._newcomers.append(name)

    def _settle(self) -> Iterator[list[Output]]:
        """Bring every index as far as its inputs allow."""
        feeds, newcomers = self._position.feeds, None if self._unsettled else self._newcomers
        self._unsettled, self._marked, self._newcomers = False, False, []
        if "control" in feeds.lost:
            return
        ordered = self._sorted(set(newcomers)) if newcomers else self._ordered
        if outputs := restatement.start_restatements(ordered, feeds, self._late):
            yield outputs
        views = self._views()
        moving = []
        alike: dict[object, dt.date] = {}
        for index in ordered:
            index.aim(feeds, self._indices, alike)
            if index.target > index.runner.progress.through:
                index.begin(views, self._indices)
                moving.append(index)
        restated = {index.id for index in moving if index.next <= index.ledger.seen}
        yield from self._close_days([index for index in moving if index.next <= index.target])
        if outputs := [*self._reissued_baskets(views, restated), *self._retirements(ordered)]:
            yield outputs

    def _close_days(self, moving: list[Index]) -> Iterator[list[Output]]:
        """Day by day, so that each day's inputs are decoded once for all the indices that read them."""
        if not moving:
            return
        # A day that an edition has closed may have a level to withdraw.
        calendars, edited = {index.calendar for index in moving}, self.registry.calendars.edited_days()
        watched = self._indices.get(self._watch[0]) if self._watch else None
        baskets, last = self._baskets, max(index.target for index in moving)
        date = min(index.next for index in moving)
        # An explanation needs its day's own step.
        backfill = Backfill(() if watched else moving, baskets)
        while date <= last:
            if date >= backfill.due:
                backfill.look_ahead(date)
            if date in edited or any(calendar.is_open(date) for calendar in calendars):
                outputs: list[Output] = []
                watching = watched if self._watch and self._watch[1] == date else None
                closes = self._history.closes(date)
                for index in moving:
                    if index.next <= date <= index.target:
                        index.close(date, closes, outputs, baskets, index is watching)
                yield outputs
            date += ONE_DAY

    def _reissued_baskets(self, views: Views, restated: set[str]) -> Iterator[Output]:
        touched, self._baskets_touched = self._baskets_touched, dt.date.max
        if not self._baskets or not (restated or touched < dt.date.max):
            return
        calendars = {name: self._calendar(name) for name in {index.calendar.name for index in self._ordered}}
        for index in self._ordered:
            next_day = calendars[index.calendar.name].next(index.runner.progress.through)
            if (index.id in restated or touched <= next_day) and (basket := index.reissued_basket(views)):
                yield basket

    def _retirements(self, ordered: list[Index]) -> Iterator[Output]:
        for index in ordered:
            retirement = index.listing.retirement
            halted = index.ledger.halt and not index.ledger.halt.doubts
            if retirement and not index.ledger.retirement_told and (halted or is_retired(index)):
                index.ledger.retirement_told = True
                yield Retired(
                    index=index.id, date=index.ledger.last_close or retirement.after, reason=retirement.reason
                )


def _rows_of(batch: Batch, rows: list[int]) -> Batch | None:
    if len(rows) in (0, len(batch.at)):
        return batch if rows else None
    columns = pick(decode_columns(KINDS[batch.kind], batch.columns), rows)
    return replace(batch, at=[batch.at[row] for row in rows], columns=encode_columns(columns))
