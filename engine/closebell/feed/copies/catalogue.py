"""What has been published about each index. Messages may come in any order, since history is read newest first."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable
from typing import Any

import msgspec
from msgspec import Raw, Struct

from closebell.book import Output
from closebell.book.registry import Registry, in_force
from closebell.errors import InputError
from closebell.families.definition import Definition
from closebell.families.registry import to_table
from closebell.feed.copies.message_log import CLOSE, MessageLog, Row
from closebell.feed.notes import UNREADABLE
from closebell.feed.ticking.baskets import Baskets
from closebell.feed.ticking.schedule import nyse
from closebell.messages.events import Defined
from closebell.messages.outputs import IndexStatus, Level
from closebell.quant.calendars import Calendar
from closebell.stream.outputs.routing import topic_of

# A message's partition, offset, stamp and value.
Message = tuple[int, int, int, bytes]
Unreadable = Callable[[Message, Exception], None]


class _Heading(Struct, gc=False):
    type: str
    index: str
    date: dt.date


_HEADING = msgspec.json.Decoder(_Heading)
_LEVEL = msgspec.json.Decoder(Level)


class Listing(Struct, gc=False):
    """`edition` counts the levels and events that have come, so that a reader can tell when to look again."""

    edition: int = 0
    definition: dict[str, Any] | None = None
    # The date of that definition, and when it was published.
    defined: tuple[dt.date, int] = (dt.date.min, 0)
    status: IndexStatus | None = None
    retired: bool = False
    # The latest revisions of its last two dates, newest first.
    recent: tuple[Level, ...] = ()


class Catalogue:
    """`loading` names the topics whose older messages are still being read."""

    def __init__(self) -> None:
        self.listings: dict[str, Listing] = {}
        self.loading: set[str] = set()
        self.registry = Registry()
        self.baskets = Baskets(self.calendar_of)
        self.log = MessageLog()
        self.has_statuses = False
        self._ids: list[str] = []
        self._published = 0

    def close(self) -> None:
        self.log.close()

    def add(self, topic: str, messages: Iterable[Message], unreadable: Unreadable = lambda *_: None) -> None:
        """Take messages of `levels` or `events`. They are kept as they came, whatever their type."""
        take = self._take_level if topic == "levels" else self._take_event
        rows: list[Row] = []
        for message in messages:
            partition, offset, stamp, value = message
            try:
                index, date, kind = take(value, stamp)
            except UNREADABLE as error:
                unreadable(message, error)
            else:
                rows.append((partition, offset, stamp, index, date.toordinal(), kind, value))
        self.log.add(topic, rows)

    def publish(self, outputs: Iterable[Output]) -> None:
        """Take a book's outputs with no Kafka between, as if each topic had one partition."""
        messages: dict[str, list[Message]] = {topic: [] for topic in self.log.spans}
        for output in outputs:
            self._published += 1
            if (topic := topic_of(output)) == "baskets":
                self.baskets.add(msgspec.json.encode(output), dt.date.max, (self._published, 0))
            elif topic in messages:
                messages[topic].append((0, self._published, self._published, msgspec.json.encode(output)))
        for topic, some in messages.items():
            self.add(topic, some)
            self.log.spans[topic].high = {0: self._published + 1}
        self.log.grown.give()

    def add_statuses(self, statuses: Iterable[IndexStatus]) -> None:
        for status in statuses:
            self._listing(status.index).status = status
            self.has_statuses = True
            self.baskets.heed(status)
            if status.state == "retired" and status.last_close:
                self.baskets.retire(status.index, status.last_close)

    def forget(self, topic: str) -> None:
        """Drop the messages of a topic that has been made again, whose offsets now mean other ones."""
        self.log.forget(topic)
        for listing in self.listings.values():
            listing.edition += 1
            if topic == "levels":
                listing.recent = ()

    def ids(self) -> list[str]:
        if len(self._ids) != len(self.listings):
            self._ids = sorted(self.listings)
        return self._ids

    def definition(self, index: str) -> dict[str, Any]:
        """The one in force."""
        defined = self._defined(index)
        return to_table(defined) if defined else self.listings[index].definition or {}

    def heading(self, index: str) -> tuple[str, str, int]:
        """Its name, its family, and the decimals that it is shown to."""
        if defined := self._defined(index):
            return defined.name, defined.family, defined.decimals
        listing = self.listings[index]
        table, family = listing.definition or {}, listing.status.family if listing.status else ""
        return str(table.get("name", "")), str(table.get("family", family)), table.get("decimals", 2)

    def calendar_named(self, name: str) -> Calendar | None:
        try:
            return self.registry.calendars.get(name)
        except InputError:
            return None

    def calendar_of(self, index: str) -> Calendar:
        if defined := self.registry.listings.get(index):
            return self.calendar_named(defined.versions[0].calendar) or nyse()
        # Its family may be a plug-in that only the workers have.
        definition = index in self.listings and self.listings[index].definition
        return (definition and self.calendar_named(str(definition.get("calendar", "XNYS")))) or nyse()

    def levels(self, index: str, start: dt.date = dt.date.min, end: dt.date = dt.date.max) -> list[Level]:
        """The latest revision of each level that stands, oldest first."""
        return [level for level in self._revised(index, start, end) if level.level is not None]

    def last_closes(self, index: str) -> list[Level]:
        """Up to two, newest first."""
        recent = self.listings[index].recent
        return list(recent) if all(each.level is not None for each in recent) else self.levels(index)[:-3:-1]

    def lacks_closes(self, index: str) -> bool:
        """Whether its last two closes may be among the levels that are still to be read."""
        status = self.listings[index].status
        if "levels" not in self.loading or (status and not status.last_close):
            return False
        closes = self.last_closes(index)
        if len(closes) < 2 or (status and status.last_close and closes[0].date < status.last_close):
            return True
        # A correction of an old day is published after the closes that follow it.
        return closes[1].revision > 0 and closes[1].date < self.calendar_of(index).previous(closes[0].date)

    def revision(self, index: str, date: dt.date) -> int | None:
        """The latest of a date, even if it withdrew the level."""
        return next((level.revision for level in self._revised(index, date, date)), None)

    def events(
        self, index: str, start: dt.date, end: dt.date, types: Collection[str], most: int
    ) -> list[Raw]:
        """The last `most`, by date and then in the order published."""
        return list(map(Raw, self.log.of_index("events", index, start, end, types, most)))

    def _defined(self, index: str) -> Definition | None:
        """The control topic stands in until the event that gives the definition has been read."""
        listing, defined = self.listings[index], self.registry.listings.get(index)
        if listing.definition is not None or not (defined and listing.status and listing.status.last_close):
            return None
        schedule, last_close = in_force(dict(enumerate(defined.versions))), listing.status.last_close
        return defined.versions[[number for start, number in schedule if start <= last_close][-1]]

    def _revised(self, index: str, start: dt.date, end: dt.date) -> Iterable[Level]:
        latest: dict[dt.date, Level] = {}
        for level in map(_LEVEL.decode, self.log.of_index("levels", index, start, end)):
            if level.revision >= latest.get(level.date, level).revision:
                latest[level.date] = level
        return latest.values()

    def _take_level(self, value: bytes, stamp: int) -> tuple[str, dt.date, str]:
        level = _LEVEL.decode(value)
        listing = self._listing(level.index)
        listing.edition += 1
        if len(listing.recent) < 2 or level.date >= listing.recent[1].date:
            levels = sorted((*listing.recent, level), key=lambda each: (each.date, each.revision))
            listing.recent = tuple({each.date: each for each in levels}.values())[:-3:-1]
        if level.level is None:
            self.baskets.withdraw(level.index, level.date, stamp)
        return level.index, level.date, CLOSE

    def _take_event(self, value: bytes, stamp: int) -> tuple[str, dt.date, str]:
        event = _HEADING.decode(value)
        listing = self._listing(event.index)
        if event.type == "defined" and (event.date, stamp) >= listing.defined:
            listing.definition = msgspec.json.decode(value, type=Defined).definition
            listing.defined = (event.date, stamp)
            if event.index not in self.registry.listings:
                self.baskets.regroup()
        elif event.type == "retired":
            listing.retired = True
            self.baskets.retire(event.index, event.date)
        listing.edition += 1
        return event.index, event.date, event.type

    def _listing(self, index: str) -> Listing:
        if (listing := self.listings.get(index)) is None:
            listing = self.listings[index] = Listing()
        return listing
