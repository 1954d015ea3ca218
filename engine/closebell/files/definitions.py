"""Reads definition files into control records, and blames a fault on its file and line."""

import re
import tomllib
from collections.abc import Container, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec
from msgspec.structs import replace

from closebell.book.registry import BadDefinition, Registry, reading_order
from closebell.errors import InputError
from closebell.families.definition import BadKey, Definition
from closebell.families.registry import family_of, parse_keys, to_table
from closebell.files.plain import plain
from closebell.files.take_over import with_start
from closebell.files.text import read_text
from closebell.messages.control import Closure, Control, Define, OwnCalendar
from closebell.messages.faults import describe_fault
from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.quant.calendars import FIRST_DAY, Calendar
from closebell.quant.own_calendars import Calendars, check_calendar

# A TOML file's path. Or a dict: one index's keys, one calendar's, or a whole file's lists of tables.
Source = str | PathLike[str] | Mapping[str, Any]
T = TypeVar("T", Closure, OwnCalendar)

_SECTIONS = ("index", "calendar", "closure")
# These keep a control message well under the size limit. A definition with a `start` lists all its stocks.
_DEFINITIONS_PER_MESSAGE = 400
_LARGEST_DEFINITION = MAX_MESSAGE_BYTES * 9 // 10


class Place(NamedTuple):
    """Where a table was written: its file, the number of its header line, and its lines from there."""

    file: str
    line: int = 0
    lines: list[str] = []  # noqa: RUF012

    def of(self, key: str | None) -> str:
        if not self.line:
            return self.file
        at, lead = 0, r"\[+index\."
        # A key such as weights.stock is looked for from its table's line on.
        for part in key.split(".", 1) if key else ():
            assigns = re.compile(rf"""\s*({lead})?["']?{re.escape(part)}["']?\s*[=.\]]""")
            found = (number for number in range(at, len(self.lines)) if assigns.match(self.lines[number]))
            at, lead = next(found, at), rf"{re.escape(part)}\.|{re.escape(part)}\s*=.*[{{,]\s*"
        return f"{self.file}, line {self.line + at}"


class Definitions:
    """The indices, calendars and closures in some files, each checked on its own."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self.indices: list[Definition] = []
        self.calendars: list[OwnCalendar] = []
        self.closures: list[Closure] = []
        self._dated: list[tuple[OwnCalendar | Closure, Place]] = []
        self._places: dict[str, Place] = {}
        self._given: dict[tuple[str, Any], Place] = {}
        for number, source in enumerate(sources, 1):
            if isinstance(source, Mapping):
                self._add_mapping(plain(source), f"Definition {number}")
            else:
                self._add_file(Path(source))

    def place(self, index: str, key: str | None = None) -> str:
        """The file and line of an index's key, or nothing if the index is in none of the files."""
        return self._places[index].of(key) if index in self._places else ""

    def calendar(self, name: str) -> Calendar:
        """One of their own calendars, or else an exchange's."""
        return Calendars(self.calendars).get(name)

    def key_naming(self, index: str, symbol: str) -> str | None:
        """The key by which an index reads a symbol."""
        tables = (to_table(definition) for definition in self.indices if definition.id == index)
        named = (key for table in tables for key, value in table.items() if repr(symbol) in repr(value))
        return next((key for key in named if key != "price_return"), None)

    def controls(self, registry: Registry | None = None, unpublished: Container[str] = ()) -> list[Control]:
        """The control records, checked against what `registry` holds, which is left as it was.

        An index in `unpublished` has no level yet, so a change to it needs no `effective` date.
        """
        trial = registry.copy() if registry else Registry()
        # A closure may be on a calendar that a later file defines.
        for table, place in sorted(self._dated, key=lambda pair: isinstance(pair[0], Closure)):
            try:
                trial.apply(table)
            except InputError as error:
                raise InputError(f"{place.of(getattr(error, 'key', None))}: {error}") from None
        try:
            ordered = [
                replace(each, effective=FIRST_DAY) if _needs_a_date(each, trial, unpublished) else each
                for each in self._in_reading_order()
            ]
            trial.define(ordered)
        except BadDefinition as error:
            raise InputError(f"{self.place(error.index, error.key)}: {error}".removeprefix(": ")) from None
        return [*self.calendars, *self.closures, *self._messages(ordered)]

    def _messages(self, definitions: list[Definition]) -> list[Define]:
        messages: list[Define] = []
        room = 0
        for definition in definitions:
            size = len(msgspec.json.encode(definition))
            if size > _LARGEST_DEFINITION:
                found = f"{self.place(definition.id)}: {definition.id} takes {size:,} bytes."
                raise InputError(
                    f"{found} A definition may have {_LARGEST_DEFINITION:,}: shorten its tables."
                )
            if size > room or len(messages[-1].definitions) == _DEFINITIONS_PER_MESSAGE:
                messages.append(Define([]))
                room = _LARGEST_DEFINITION
            messages[-1].definitions.append(to_table(definition))
            room -= size
        return messages

    def _in_reading_order(self) -> list[Definition]:
        reads: dict[str, list[str]] = {}
        for definition in self.indices:
            reads.setdefault(definition.id, []).extend(family_of(definition).needs().prices)
            reads |= {companion.id: [definition.id] for companion in definition.companions()}
        rank = {index: place for place, index in enumerate(reading_order(reads))}
        return sorted(self.indices, key=lambda each: (rank[each.id], each.effective or FIRST_DAY))

    def _add_file(self, path: Path) -> None:
        text = read_text(path)
        try:
            document = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(_not_toml(path, text, error)) from None
        lines = text.split("\n")
        for key, tables in document.items():
            if key not in _SECTIONS or not _is_tables(tables):
                at = next(
                    (number for number, line in enumerate(lines, 1) if key in line.partition("#")[0]), 1
                )
                raise InputError(
                    f"{path}, line {at}: {key!r} cannot stand here. Start each index with [[index]]."
                )
        if not document:
            raise InputError(f"{path} defines nothing. Start each index with [[index]].")
        for section in _SECTIONS:
            for table, place in _placed(document, section, path, lines):
                self._add(section, table, place, path.parent)

    def _add_mapping(self, given: dict[str, Any], where: str) -> None:
        if not given or not all(key in _SECTIONS and _is_tables(given[key]) for key in given):
            section = "calendar" if "like" in given and "family" not in given else "index"
            self._add(section, given, Place(where), Path())
            return
        for section, tables in given.items():
            for number, table in enumerate(tables, 1):
                self._add(section, table, Place(f"{where}, {section} {number}"), Path())

    def _add(self, section: str, table: dict[str, Any], place: Place, folder: Path) -> None:
        if section == "index":
            self._add_index(table, place, folder)
        elif section == "closure":
            self.closures.append(_converted(table, Closure, place))
            self._dated.append((self.closures[-1], place))
        else:
            self._add_calendar(_converted(table, OwnCalendar, place), place)

    def _add_calendar(self, calendar: OwnCalendar, place: Place) -> None:
        try:
            check_calendar(calendar)
        except BadKey as error:
            raise InputError(f"{place.of(error.key)}: {error}") from None
        # Several files may each carry a copy, so that each can run alone.
        for other, earlier in self._dated:
            if isinstance(other, OwnCalendar) and other.name == calendar.name and other != calendar:
                found = f"{place.of('name')}: {calendar.name!r} is also defined at {earlier.of('name')}."
                raise InputError(f"{found} Keep one table for it, with all its dates.")
        if calendar not in self.calendars:
            self.calendars.append(calendar)
            self._dated.append((calendar, place))

    def _add_index(self, table: dict[str, Any], place: Place, folder: Path) -> None:
        try:
            definition = parse_keys(with_start(table, folder))
        except BadKey as error:
            raise InputError(f"{place.of(error.key)}: {error}") from None
        for each in (definition, *definition.companions()):
            if earlier := self._given.get((each.id, each.effective)):
                found = f"{place.of('id')}: {each.id!r} is also defined at {earlier.of('id')}."
                raise InputError(f"{found} Give it another id, or give a change its `effective` date.")
            self._given[each.id, each.effective] = self._places[each.id] = place
        self.indices.append(definition)


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(table, dict) for table in value)


def _converted(table: dict[str, Any], struct: type[T], place: Place) -> T:
    try:
        return msgspec.convert(table, struct)
    except msgspec.ValidationError as error:
        field, message = describe_fault(error, table, struct)
        raise InputError(f"{place.of(field)}: {message}") from None


def _needs_a_date(definition: Definition, registry: Registry, unpublished: Container[str]) -> bool:
    if definition.effective or definition.id not in unpublished:
        return False
    return definition != registry.listings[definition.id].versions[-1]


def _placed(document: dict[str, Any], section: str, path: Path, lines: list[str]) -> list[tuple[Any, Place]]:
    tables = document.get(section, [])
    header = re.compile(rf"""\s*\[\[\s*["']?{section}["']?\s*\]\]""")
    starts = [number for number, line in enumerate(lines) if header.match(line)]
    if len(starts) != len(tables):
        return [(table, Place(f"{path}, {section} {number}")) for number, table in enumerate(tables, 1)]
    spans = zip(starts, [*starts[1:], len(lines)], strict=False)
    return [
        (table, Place(str(path), start + 1, lines[start:end]))
        for table, (start, end) in zip(tables, spans, strict=True)
    ]


def _not_toml(path: Path, text: str, error: Exception) -> str:
    remedy = "Put text in straight double quotes, write 5% as 0.05, and write dates as 2024-01-31."
    if found := re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error)):
        line = text.split("\n")[int(found[2]) - 1].strip(" \t")[:120]
        if any(char.isspace() and not char.isascii() for char in line):
            remedy = "It has a no-break space, as text copied from a web page does. Type a plain one."
        elif line.startswith("```"):
            remedy = "Take out the code fence."
        return f"{path}, line {found[2]}: {line!r} is not valid TOML ({found[1].lower()}). {remedy}"
    return f"{path}, line {text.rstrip().count(chr(10)) + 1}: this is not valid TOML ({error}). {remedy}"
