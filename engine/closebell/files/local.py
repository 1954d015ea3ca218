"""Drives a book from files, with no broker: the same entries that the sequencer would make, in one order."""

import datetime as dt
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import msgspec

from closebell.book import Book, Output
from closebell.book.pages import MANIFEST_KEYS
from closebell.book.preview import Preview, try_entries
from closebell.book.shelf import Overlay
from closebell.book.slips import check_override
from closebell.book.upgrade.impact import Impact
from closebell.errors import InputError, StoreDamaged, suggest
from closebell.families.definition import Definition
from closebell.files import upgrade
from closebell.files.definitions import Definitions
from closebell.files.delivery import Delivery
from closebell.files.hints import unusable_data
from closebell.files.store import LocalStore, scratch_store
from closebell.messages.control import Control
from closebell.messages.events import Event
from closebell.messages.journal import Batch, Command, Entry, Item, Marked, Opened, Refused
from closebell.messages.markers import DEFAULT_FEED, SetAside
from closebell.messages.outputs import Reject

_LOG_PAGE_EVENTS = 2000
_encode_lines = msgspec.json.Encoder().encode_lines


def utc_today() -> dt.date:
    return dt.datetime.now(dt.UTC).date()


def control_entry(controls: Iterable[Control]) -> Entry:
    return Entry("", 0, 0, [Command(control, 0) for control in controls])


def delivery_entries(delivery: Delivery, definitions: Definitions) -> Iterator[Entry]:
    """Files stand in for every feed that an index names. All the markers come in one last entry."""
    return entries_from(delivery, feeds_named(definitions.indices, delivery.topics))


def feeds_named(definitions: Collection[Definition], topics: Iterable[str]) -> dict[str, list[str]]:
    return {
        topic: sorted({feed for each in definitions for feed in each.feeds_of(topic)} or {DEFAULT_FEED})
        for topic in topics
    }


def entries_from(delivery: Delivery, feeds: Mapping[str, list[str]]) -> Iterator[Entry]:
    """`feeds` names those that send each topic."""
    pairs = [(topic, feed) for topic in feeds for feed in feeds[topic]]
    yield Entry("", 0, 0, [Opened(topic, feed, 0) for topic, feed in pairs])
    refused: list[Item] = []
    for rows in delivery:
        if isinstance(rows, SetAside):
            refused.append(Refused(Reject(rows.source, rows.at, rows.record, rows.reason), 0))
        else:
            yield Entry("", 0, 0, [batch for feed in feeds[rows.kind.topic] for batch in rows.batches(feed)])
    yield Entry("", 0, 0, [*refused, *(Marked(topic, feed, delivery.through, 0) for topic, feed in pairs)])


class LocalEngine:
    """A book on a state folder, or on a scratch one. Nothing is kept unless `commit` is called."""

    def __init__(self, state: Path | None, *, create: bool = True, baskets: bool = False) -> None:
        self._keeps = state is not None
        with ExitStack() as stack:
            self.store = stack.enter_context(
                closing(LocalStore(state, create=create)) if state else scratch_store()
            )
            self.book = Book.open(self.store, baskets=baskets)
            self._baskets = baskets
            # Until something is written, such a folder shows what the earlier release published.
            self._outdated = upgrade.is_from_earlier_rules(self.store, self.book)
            if self._outdated and upgrade.has_recorded_upgrade(self.store, self.book):
                self.book, self._outdated = Book(self.store, baskets=baskets), False
            if not self._outdated:
                # The checkpoint is written after the journal, so it may be behind, or missing.
                self._catch_up(self.book)
            self._cleanup = stack.pop_all()
        self._unlogged: list[Event] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with self._cleanup:
            if isinstance(error, StoreDamaged) and self._keeps:
                for key in MANIFEST_KEYS:
                    self.store.delete(key)
                raise StoreDamaged(
                    f"{error} Run the command again: it will rebuild the state from its journal."
                )

    def run(self, definitions: Definitions, delivery: Delivery) -> Iterator[list[Output]]:
        yield from self._upgrade()
        for entry in self.entries(definitions, delivery):
            yield from self.apply(entry)

    def entries(self, definitions: Definitions, delivery: Delivery) -> Iterator[Entry]:
        unpublished = {status.index for status in self.book.status() if status.last_close is None}
        controls = definitions.controls(self.book.registry, unpublished)
        entries = delivery_entries(delivery, definitions)
        # With the delivery open first, a new index waits for the new data instead of restating for it.
        yield next(entries)
        yield control_entry(controls)
        yield from entries

    def preview(self, entries: Iterable[Entry]) -> Preview:
        """What the entries would do. The folder is left as it is."""
        if self._outdated:
            raise InputError(
                f"The state in {self.store.folder} follows an earlier release's rules. See what the upgrade moves"
                " with `closebell upgrade-check --state DIR`, and carry it out with `closebell run`."
            )
        book = Book.open(Overlay(self.store.get), baskets=False)
        self._catch_up(book)
        return try_entries(book, entries)

    def preview_upgrade(self) -> list[Impact] | None:
        """None if the folder already follows this release's rules."""
        return upgrade.preview_upgrade(self.store, self.book) if self._outdated else None

    def apply(self, entry: Entry) -> Iterator[list[Output]]:
        if not self._keeps:
            yield from self.book.apply(self.book.offset + 1, entry)
            return
        # The same files come again and again, and only what is new in them is worth keeping.
        items = (self.book.news(item) if isinstance(item, Batch) else item for item in entry.items)
        entry = Entry("", 0, 0, [item for item in items if item is not None])
        if entry.items:
            self.store.append(entry)
            for outputs in self.book.apply(self.store.entries - 1, entry):
                self._unlogged += [output for output in outputs if isinstance(output, Event)]
                if len(self._unlogged) >= _LOG_PAGE_EVENTS:
                    self._log()
                yield outputs

    def command(self, control: Control) -> list[Output]:
        """Carry out an operator's instruction, and keep it."""
        check_override(self.book.registry, control)
        upgraded = [output for outputs in self._upgrade() for output in outputs]
        outputs = [output for outputs in self.apply(control_entry([control])) for output in outputs]
        for output in outputs:
            if isinstance(output, Reject):
                raise InputError(output.reason)
        self.commit()
        return [*upgraded, *outputs]

    def commit(self) -> None:
        if self._keeps:
            self._log()
            self.store.commit()
            self.book.checkpoint(upgrade.rules_note())

    def faults(self, definitions: Definitions, delivery: Delivery) -> list[str]:
        """What is wrong after a run: each index that halted, or that finds no data which it can use."""
        found = {name for names in delivery.names.values() for name in names} | set(
            self.book.registry.listings
        )
        faults, latest = [], {each.id: each for each in definitions.indices}
        for status in self.book.status():
            if status.state == "halted":
                reason = status.waiting_for[0].removeprefix("a correction: ")
                key = "base_date" if "`base_date`" in reason else "id"
                faults.append((definitions.place(status.index, key), f"{status.index} halted {reason}"))
            if status.index in latest:
                faults += [("", fault) for fault in unusable_data(latest[status.index], status, delivery)]
            for name in sorted(set(status.missing) - found):
                lack = f"{status.index} reads {name!r}, which is not in the data. {suggest(name, found)}"
                faults.append(
                    (definitions.place(status.index, definitions.key_naming(status.index, name)), lack)
                )
        return [f"{place}: {fault}" if place else fault for place, fault in faults]

    def _catch_up(self, book: Book) -> None:
        for offset, entry in self.store.journal(book.offset + 1):
            deque(book.apply(offset, entry), maxlen=0)

    def _upgrade(self) -> Iterator[list[Output]]:
        if self._outdated:
            outputs = upgrade.record_upgrade(self.store, self.book)
            self._unlogged += [output for output in outputs if isinstance(output, Event)]
            self._log()
            self.store.commit()
            self.book, self._outdated = Book(self.store, baskets=self._baskets), False
            self._catch_up(self.book)
            self.commit()
            yield outputs

    def _log(self) -> None:
        if self._unlogged:
            self.store.log(_encode_lines(self._unlogged))
            self._unlogged = []
