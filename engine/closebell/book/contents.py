"""All that a book holds in memory, and how it is loaded from its pages and saved to them."""

import datetime as dt
import weakref
from collections.abc import Collection
from itertools import count, takewhile

import msgspec
from msgspec import Struct, field

from closebell.book.archive import Archive
from closebell.book.desk import Desk
from closebell.book.feeds import Feeds
from closebell.book.flocks import Flocks
from closebell.book.history import History
from closebell.book.index import Index, Output
from closebell.book.late import Late, LateChanges
from closebell.book.ledger import Ledger
from closebell.book.lineup import Lineup
from closebell.book.pages import Pages
from closebell.book.registry import Registry, StoredListing
from closebell.book.views import Views
from closebell.messages.control import (
    Closure,
    OwnCalendar,
)
from closebell.messages.faults import shorten
from closebell.messages.outputs import Reject
from closebell.quant.calendars import Calendar

_LISTINGS_A_PAGE = 1000


def _registry_page(number: int) -> str:
    return f"registry/{number}" if number else "registry"


class Position(Struct):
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


class Contents:
    def __init__(self, pages: Pages, partition: int, partitions: int, only: str | None) -> None:
        self.partition, self.partitions, self.only = partition, partitions, only
        decode, encode = msgspec.msgpack.decode, msgspec.msgpack.encode
        self.pages = pages
        empty = encode({})
        self.position = decode(pages.read("position") or empty, type=Position)
        stored: dict[str, StoredListing] = {}
        for name in takewhile(set(pages.names()).__contains__, map(_registry_page, count())):
            stored |= decode(pages.read(name) or empty, type=dict[str, StoredListing])
        if self.only:
            stored = {index: listing for index, listing in stored.items() if listing.book == self.only}
        self.registry = Registry(
            stored, decode(pages.read("calendars") or encode([]), type=list[OwnCalendar])
        )
        self.registry.desk = self.position.desk
        self.archive = Archive(pages, self.position.earliest)
        self.history = History(pages)
        self.late = LateChanges(self.position.late, self.registry, self.archive)
        listings = self.registry.listings
        read_ledger = msgspec.msgpack.Decoder(Ledger).decode
        self.indices = {
            index: Index(listings[index], self.registry, self.archive, self.history, read_ledger(ledger))
            for index, ledger in decode(pages.read("indices") or empty, type=dict[str, msgspec.Raw]).items()
            if index in listings
        }
        # They refer to one another, and a worker may never search them for cycles again.
        weakref.finalize(self, self.indices.clear)
        self._lineup = Lineup()
        for index in self.indices:
            self._lineup.add(index, listings[index].prices)
        self._in_order: list[Index] | None = None
        self.flocks: Flocks | None = None
        # Defined since the last pass, which need only calculate these. None until it has made a whole one.
        self.newcomers: list[str] | None = None
        self.unsettled = self.marked = self.calendars_changed = False
        # The listings that have changed since they were saved.
        self.relisted: set[str] = set()
        # The earliest day whose basket may have been changed by an action or a closure.
        self.baskets_touched = dt.date.max

    def save(self) -> None:
        encode = msgspec.msgpack.encode
        self.archive.flush()
        self.history.flush()
        self.pages.write("position", encode(self.position))
        self.pages.write("indices", encode({index.id: index.saved() for index in self.ordered}))
        if self.relisted:
            self._save_listings()
        if self.calendars_changed:
            self.pages.write("calendars", encode(self.registry.calendars.tables))
            self.calendars_changed = False

    def _save_listings(self) -> None:
        """Only the pages that have changed, or defining many indices would write them all again and again."""
        listings, names, saved = self.registry.listings, list(self.registry.listings), set(self.pages.names())
        for number, start in enumerate(range(0, len(names), _LISTINGS_A_PAGE)):
            page, some = _registry_page(number), names[start : start + _LISTINGS_A_PAGE]
            # The last page may have had them all, as it did before format 3.
            if _registry_page(number + 1) not in saved or not self.relisted.isdisjoint(some):
                self.pages.write(page, msgspec.msgpack.encode({name: listings[name] for name in some}))
        self.relisted.clear()

    def views(self) -> Views:
        return Views(self.archive, self.registry.calendars, self.position.closures, self.registry.desk.edits)

    @property
    def ordered(self) -> list[Index]:
        if self._in_order is None:
            self._in_order = self.in_reading_order(self.indices)
        return self._in_order

    def line_up(self, name: str) -> None:
        """Give a new or changed index its place after those that it reads."""
        self._lineup.add(name, self.registry.listings[name].prices)
        self._in_order = None

    def in_reading_order(self, names: Collection[str]) -> list[Index]:
        return [self.indices[name] for name in self._lineup.order(names)]

    def calendar(self, name: str) -> Calendar:
        return self.registry.calendars.get(name).without(
            each.date for each in self.position.closures if each.calendar == name
        )

    def reject(self, source: str, at: int, record: Struct, reason: str, *, own: bool = False) -> list[Output]:
        # Every partition refuses the same things, and one of them says so, unless it is about one index.
        text = shorten(msgspec.json.encode(record).decode(), 2000)
        return [Reject(source, at, text, reason)] if own or self.partition == 0 else []
