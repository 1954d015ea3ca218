"""Which indices exist, which book each is in, and which reads which.

Every journal partition keeps the whole registry, and it depends on control records alone. So all
partitions, and the commands that send those records, accept and refuse the same things.
"""

import copy
import datetime as dt
import zlib
from collections import ChainMap
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from closebell.book.desk import Desk
from closebell.errors import InputError, suggest
from closebell.families.definition import BadKey, Definition
from closebell.families.registry import family_of, from_table, parse_keys
from closebell.messages.control import (
    Closure,
    Control,
    Deadline,
    Define,
    IndexInstruction,
    OwnCalendar,
    Retire,
)
from closebell.quant.calendars import FIRST_DAY, Calendar
from closebell.quant.own_calendars import Calendars


class BadDefinition(BadKey):
    """A definition that is sound alone, but not beside the others."""

    def __init__(self, index: str, key: str | None, message: str) -> None:
        super().__init__(key, f"Index {index}: {message}")
        self.index = index


class Listing(Struct):
    """One index. `versions` are its definitions in the order given, and `prices` all that they read."""

    book: str
    versions: list[Definition]
    prices: list[str]
    retirement: Retire | None = None


class StoredListing(Struct):
    """A `Listing` as it is read back, before its definitions' families are known."""

    book: str
    versions: list[dict[str, Any]]
    prices: list[str]
    retirement: Retire | None


class _Draft(ChainMap[str, Listing]):
    """Changed listings over the standing ones. `ChainMap` is slow to find that it lacks one."""

    def __contains__(self, name: object) -> bool:
        return name in self.maps[0] or name in self.maps[1]


def partition_of(book: str, partitions: int) -> int:
    """The journal partition whose worker calculates a book."""
    return zlib.crc32(book.encode()) % partitions


def in_force(versions: Mapping[int, Definition]) -> list[tuple[dt.date, int]]:
    """Each version's first day and number. A version displaces all before it from its effective date on."""
    schedule: list[tuple[dt.date, int]] = []
    for number, definition in versions.items():
        start = (definition.effective or dt.date.min) if schedule else dt.date.min
        if start <= FIRST_DAY:
            start = dt.date.min
        schedule = [*((date, kept) for date, kept in schedule if date < start), (start, number)]
    return schedule


def reading_order(reads: Mapping[str, Iterable[str]]) -> list[str]:
    """The ids, each after those that it reads."""
    graph = {index: [name for name in names if name in reads] for index, names in sorted(reads.items())}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        remedy = "Give one of them another input, or an id that is no market symbol."
        raise BadDefinition(
            cycle[0], None, f"its inputs form a cycle: {' reads '.join(cycle)}. {remedy}"
        ) from None


class Registry:
    def __init__(
        self, stored: Mapping[str, StoredListing] | None = None, calendars: Iterable[OwnCalendar] = ()
    ) -> None:
        self.calendars = Calendars(calendars)
        self.desk = Desk()
        self.listings = {
            index: Listing(kept.book, list(map(from_table, kept.versions)), kept.prices, kept.retirement)
            for index, kept in (stored or {}).items()
        }
        # Who reads each symbol or index, so that no instruction has to look at every listing.
        self._readers: dict[str, list[str]] = {}
        for index, listing in self.listings.items():
            self._note_reader(index, listing.prices)

    def copy(self) -> "Registry":
        """One on which to try definitions."""
        copied = copy.copy(self)
        copied.calendars, copied.listings = Calendars(self.calendars.tables), dict(self.listings)
        copied._readers = {name: list(readers) for name, readers in self._readers.items()}
        return copied

    def apply(self, control: Control) -> list[str]:
        """Take a control record, and give the ids that it changes, or the calendar's name.

        If it raises `InputError`, nothing changed.
        """
        match control:
            case Define():
                return self.define([_parse(table) for table in control.definitions])
            case _ if isinstance(control, IndexInstruction):
                self.listing(control.index)
                return [control.index]
            case OwnCalendar():
                return self._define_calendar(control)
            case Retire():
                return self._retire(control)
            case Closure() | Deadline():
                calendar = self.calendars.get(control.calendar)
                if not calendar.first <= control.date < calendar.last:
                    span = f"from {calendar.first} to {calendar.last}"
                    raise InputError(
                        f"`date` is {control.date}. Give a date in the {calendar.name} calendar, {span}."
                    )
        return []

    def define(self, definitions: Iterable[Definition]) -> list[str]:
        """Add new and changed indices, all or none. One that says nothing new is passed over."""
        changed: dict[str, Listing] = {}
        listings = _Draft(changed, self.listings)
        for definition in (each for given in definitions for each in _with_companions(given, listings)):
            listing = listings.get(definition.id) or Listing("", [], [])
            if listing.versions and not _is_change(listing, definition):
                continue
            needs = family_of(definition).needs()
            try:
                definition.check_dates(self.calendars)
                definition.terms().check_inputs(needs)
                self._check_readers(definition)
            except BadKey as error:
                raise BadDefinition(definition.id, error.key, str(error)) from None
            prices = sorted({*listing.prices, *needs.prices})
            listings[definition.id] = replace(
                listing, versions=[*listing.versions, definition], prices=prices
            )
        for name in changed:
            if name in self._readers and name not in self.listings:
                found = f"{self._readers[name][0]} already reads {name!r} as a market symbol."
                raise BadDefinition(name, "id", f"{found} Give this index another id.")
        for index in reading_order(_reads_from(changed, listings)):
            if index in changed:
                listings[index].book = _place(index, listings)
        for index, listing in changed.items():
            known = self.listings[index].prices if index in self.listings else ()
            self._note_reader(index, set(listing.prices).difference(known))
        self.listings |= changed
        return list(changed)

    def listing(self, index: str) -> Listing:
        if index not in self.listings:
            raise InputError(f"There is no index {index!r}. {suggest(index, self.listings)}")
        return self.listings[index]

    def calendar_of(self, index: str) -> Calendar:
        """Its calendar's latest edition, without the closures that have been declared."""
        return self.calendars.get(self.listing(index).versions[0].calendar)

    def _check_readers(self, definition: Definition) -> None:
        """An index that converts another takes that one's currency for all time."""
        listing = self.listings.get(definition.id)
        if listing is None or (was := listing.versions[-1].terms().currency) == definition.terms().currency:
            return
        for reader in self._readers.get(definition.id, ()):
            for terms in (version.terms() for version in self.listings[reader].versions):
                if terms.currency and definition.id not in terms.currencies:
                    found = f"its `currency` changes, but {reader} converts it from {was or terms.currency}."
                    raise BadKey("currency", f"{found} A new currency needs a new id.")

    def _define_calendar(self, table: OwnCalendar) -> list[str]:
        for index, listing in () if table.name in self.calendars else self.listings.items():
            if any(table.name in version.calendars_used() for version in listing.versions):
                found = f"{index} already uses the exchange's calendar {table.name!r}."
                raise BadKey(
                    "name", f"{found} Give yours another name, or declare a [[closure]] on that one."
                )
        return [table.name] if self.calendars.define(table) else []

    def _note_reader(self, index: str, prices: Iterable[str]) -> None:
        for name in prices:
            self._readers.setdefault(name, []).append(index)

    def _retire(self, retire: Retire) -> list[str]:
        listing = self.listing(retire.index)
        if listing.retirement and listing.retirement.after == retire.after:
            return []
        if listing.retirement:
            raise InputError(f"{retire.index} is already retired after {listing.retirement.after}.")
        for index in self._readers.get(retire.index, ()):
            reader = self.listings[index]
            latest = reader.versions[-1]
            ends = reader.retirement.after if reader.retirement else dt.date.max
            if retire.index not in family_of(latest).needs().prices:
                ends = min(ends, (latest.effective or FIRST_DAY) - dt.timedelta(days=1))
            if ends > retire.after:
                found = f"{index} reads {retire.index} after {retire.after}."
                raise InputError(f"{found} Retire {index} first, or change its definition.")
        listing.retirement = retire
        return [retire.index]


def _reads_from(indices: Iterable[str], listings: Mapping[str, Listing]) -> dict[str, list[str]]:
    """What some indices read, and what those read. A new cycle lies within it, so the rest need no sorting."""
    reads: dict[str, list[str]] = {}
    waiting = list(indices)
    while waiting:
        if (index := waiting.pop()) in listings and index not in reads:
            reads[index] = listings[index].prices
            waiting += reads[index]
    return reads


def _parse(table: dict[str, Any]) -> Definition:
    try:
        return parse_keys(table)
    except BadKey as error:
        raise BadDefinition(str(table.get("id", "with no id")), error.key, str(error)) from None


def _with_companions(definition: Definition, listings: Mapping[str, Listing]) -> list[Definition]:
    """A companion that comes with a change gets the index's past, so that it holds what the index holds."""
    found, listing = [definition], listings.get(definition.id)
    for companion in definition.companions():
        if listing and companion.id not in listings and companion.effective:
            standing = (listing.versions[number] for _, number in in_force(dict(enumerate(listing.versions))))
            past = [version for each in standing if (version := companion.under(each))]
            if any(
                replace(each, effective=companion.effective, name=companion.name) != companion
                for each in past
            ):
                found += past
        found.append(companion)
    return found


def _is_change(listing: Listing, definition: Definition) -> bool:
    standing = [listing.versions[number] for _, number in in_force(dict(enumerate(listing.versions)))]
    if definition in standing:
        return False
    if definition.effective is None and definition in (replace(each, effective=None) for each in standing):
        return False
    if listing.retirement:
        raise BadDefinition(definition.id, "id", "it has been retired. Give the new index another id.")
    if definition.calendar != standing[0].calendar:
        found = f"`calendar` is {definition.calendar!r}, but it runs on {standing[0].calendar!r}."
        raise BadDefinition(definition.id, "calendar", f"{found} A new calendar needs a new id.")
    if definition.effective is None:
        raise BadDefinition(
            definition.id,
            "id",
            "it is already defined with other keys. Add `effective`, the first day that the change governs"
            f" ({FIRST_DAY} for its whole history), or give it another id.",
        )
    return True


def _place(index: str, listings: Mapping[str, Listing]) -> str:
    listing = listings[index]
    latest = listing.versions[-1]
    upstream = [name for name in listing.prices if name in listings]
    book = listing.book or listing.versions[0].book or (listings[upstream[0]].book if upstream else index)
    if latest.book not in (None, book):
        raise BadDefinition(
            index, "book", f"`book` is {latest.book!r}, but it is in {book!r}. A new book needs a new id."
        )
    for name in upstream:
        if listings[name].book != book:
            found = f"it is in the book {book!r}, and reads {name} from the book {listings[name].book!r}."
            raise BadDefinition(index, "book", f"{found} Give them all the same `book`.")
    return book
