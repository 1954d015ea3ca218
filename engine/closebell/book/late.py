"""Remembers old corrections, so that an index defined afterwards holds them as the others do.

The index that holds one may be in another journal partition. So this goes by what every partition knows:
the definitions, the inputs and the operators' instructions.
"""

import datetime as dt
import zlib
from collections.abc import Collection, Iterable
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from closebell.book.archive import Archive
from closebell.book.feeds import Feed, Feeds
from closebell.book.held_records import Change
from closebell.book.holds import OVERRIDE, Causes, Hold, divide
from closebell.book.periods import back_from
from closebell.book.registry import Registry
from closebell.book.version import Version
from closebell.families import Needs
from closebell.families.registry import family_of
from closebell.messages.journal import Batch
from closebell.messages.records import KINDS, Action, Price, Record, kind_name
from closebell.quant.calendars import Calendar

# A record fills a gap if its series had been sent within so long before it. Otherwise it is new history.
_GAP = dt.timedelta(days=10)
_BY_NAME = 0


class Late(Struct):
    """`scope` tells apart indices that read every series of the kind, by what else they read."""

    hold: Hold
    scope: int
    # How far its feed had come.
    marker: dt.date


class _Reader(NamedTuple):
    scope: int
    calendar: str
    within: int


def _scope(needs: Needs) -> int:
    read = sorted((kind_name(kind), sorted(names or ())) for kind, names in needs.records.items())
    return zlib.crc32(repr(read).encode()) + 1


def _last_old_day(calendar: Calendar, marker: dt.date, within: int) -> dt.date:
    return calendar.shift(calendar.on_or_before(max(marker, calendar.first)), -within - 1)


class LateChanges:
    def __init__(self, kept: list[Late], registry: Registry, archive: Archive) -> None:
        self._kept, self._registry, self._archive = kept, registry, archive
        self._readers: dict[tuple[str, str], dict[str | None, set[_Reader]]] | None = None

    def definitions_changed(self) -> None:
        self._readers = None

    def note(self, batch: Batch, serial: int, feed: Feed, changes: list[Change]) -> None:
        """Call it before the batch goes into the archive."""
        kind = KINDS[batch.kind]
        readers = self._readers_of(batch.kind, batch.feed) if batch.date < feed.marker else {}
        named = [(getattr(new or old, kind.key[0]), old) for old, new in changes]
        named = [(name, old) for name, old in named if name in readers or None in readers]
        known = self._known(kind, batch.date, feed) if any(old is None for _, old in named) else ()
        by_reader: dict[_Reader, set[str]] = {}
        for name in {name for name, old in named if old or name in known}:
            for reader in (*readers.get(name, ()), *readers.get(None, ())):
                by_reader.setdefault(reader, set()).add(name)
        for (scope, calendar, within), names in sorted(by_reader.items(), key=lambda pair: pair[0]):
            if batch.date <= _last_old_day(self._registry.calendars.get(calendar), feed.marker, within):
                hold = self._open_hold(batch, serial, feed, scope)
                hold.widen(serial, batch.date)
                hold.names = sorted({*(hold.names or ()), *names})

    def note_edit(self, number: int, feeds: Feeds) -> None:
        """An old override, or its lifting, is held like a feed's correction."""
        edit = self._registry.desk.edits[number]
        kind, date, key = edit.target
        markers: dict[int, dt.date] = {}
        for name, feed in feeds.topics.get(kind.topic, {}).items():
            readers = self._readers_of(kind_name(kind), name) if date < feed.marker else {}
            for scope, calendar, within in (*readers.get(key[0], ()), *readers.get(None, ())):
                if date <= _last_old_day(self._registry.calendars.get(calendar), feed.marker, within):
                    markers[scope] = max(markers.get(scope, feed.marker), feed.marker)
        # One that is held by name is held for every new reader.
        for scope in [_BY_NAME] if _BY_NAME in markers else sorted(markers):
            hold = Hold(
                OVERRIDE, "", number, number, date, date, date, Causes([edit.cause], 1), names=[key[0]]
            )
            self._kept.append(Late(hold, scope, markers[scope]))

    def release(self, index: str, start: dt.date) -> None:
        """An operator has accepted, for one index, the changes from `start` on. A new index takes them too."""
        needs = family_of(self._registry.listing(index).versions[-1]).needs()
        kept = []
        for late in self._kept:
            read = needs.records.get(self._kind_of(late.hold), ())
            names = late.hold.names or []
            accepted = names if read is None else [name for name in names if name in read]
            holds = divide([replace(late.hold, names=accepted)], start)[1] if accepted else []
            if len(accepted) < len(names):
                holds.append(replace(late.hold, names=sorted(set(names) - set(accepted))))
            kept += [replace(late, hold=hold) for hold in holds]
        self._kept[:] = kept

    def held_from(self, version: Version, calendar: Calendar) -> Iterable[Hold]:
        """The holds that a new index starts with."""
        for late in self._kept:
            hold, kind = late.hold, self._kind_of(late.hold)
            is_fed = hold.kind == OVERRIDE or (kind.topic, hold.feed) in version.feeds
            if not is_fed or kind not in version.records:
                continue
            if late.scope != _BY_NAME and late.scope != _scope(version.family.needs()):
                continue
            last = _last_old_day(calendar, late.marker, version.definition.restate_within)
            names = sorted(version.wanted(kind, set(hold.names or ())))
            if names and (old := hold.between(dt.date.min, last)):
                yield replace(old, names=names, causes=replace(hold.causes))

    def _kind_of(self, hold: Hold) -> type[Record]:
        return self._registry.desk.edits[hold.low].target.kind if hold.kind == OVERRIDE else KINDS[hold.kind]

    def _open_hold(self, batch: Batch, serial: int, feed: Feed, scope: int) -> Hold:
        """All that came between two markers shares one."""
        for late in reversed(self._kept):
            hold = late.hold
            if (hold.kind, hold.feed, late.scope) == (
                batch.kind,
                batch.feed,
                scope,
            ) and hold.low > feed.serial:
                return hold
        hold = Hold(batch.kind, batch.feed, serial, serial, batch.date, batch.date, batch.date, Causes())
        self._kept.append(Late(hold, scope, feed.marker))
        return hold

    def _known(self, kind: type[Record], date: dt.date, feed: Feed) -> Collection[str]:
        """The series that earlier deliveries had sent, as of just before a date."""
        kind = Price if kind is Action else kind
        for dated, parts in reversed(self._archive.between(kind, back_from(date, _GAP), date)):
            if dated < date and (earlier := [part for part in parts if part.serial <= feed.serial]):
                return set(self._archive.merged(kind, dated, [earlier]).get(kind.key[0], ()))
        return ()

    def _readers_of(self, kind_named: str, feed_named: str) -> dict[str | None, set[_Reader]]:
        if self._readers is None:
            self._readers = {}
            for listing in self._registry.listings.values():
                definition = listing.versions[-1]
                needs = family_of(definition).needs()
                for kind, names in needs.records.items():
                    scope = _scope(needs) if names is None else _BY_NAME
                    reader = _Reader(scope, definition.calendar, definition.restate_within)
                    for feed in definition.feeds_of(kind.topic):
                        by_name = self._readers.setdefault((kind_name(kind), feed), {})
                        for name in (None,) if names is None else names:
                            by_name.setdefault(name, set()).add(reader)
        return self._readers.get((kind_named, feed_named), {})
