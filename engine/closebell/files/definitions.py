"""Reads definition files into control records, and blames a fault on its file and line."""

import re
import tomllib
from collections.abc import Container, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from closebell.book.registry import BadDefinition, Registry, reading_order
from closebell.errors import InputError
from closebell.families.definition import BadKey, Definition
from closebell.families.registry import family_of, parse_definition, to_table
from closebell.files.take_over import with_start
from closebell.files.text import read_text
from closebell.messages.control import Closure, Control, Define
from closebell.messages.faults import describe_fault
from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.quant.calendars import FIRST_DAY

# A TOML file's path, or one index's keys.
Source = str | PathLike[str] | Mapping[str, Any]

_SECTIONS = ("index", "closure")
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
        assigns = re.compile(rf"""\s*(\[+index\.)?["']?{re.escape(key or "")}["']?\s*[=.\]]""")
        found = (number for number, line in enumerate(self.lines) if key and assigns.match(line))
        return f"{self.file}, line {self.line + next(found, 0)}"


class Definitions:
    """The indices and closures in some files, each checked on its own."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self.indices: list[Definition] = []
        self.closures: list[Closure] = []
        self._places: dict[str, Place] = {}
        self._given: dict[tuple[str, Any], Place] = {}
        for number, source in enumerate(sources, 1):
            if isinstance(source, Mapping):
                self._add_index(dict(source), Place(f"Definition {number}"), Path())
            else:
                self._add_file(Path(source))

    def place(self, index: str, key: str | None = None) -> str:
        """The file and line of an index's key, or nothing if the index is in none of the files."""
        return self._places[index].of(key) if index in self._places else ""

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
        try:
            ordered = [
                replace(each, effective=FIRST_DAY) if _needs_a_date(each, trial, unpublished) else each
                for each in self._in_reading_order()
            ]
            trial.define(ordered)
        except BadDefinition as error:
            raise InputError(f"{self.place(error.index, error.key)}: {error}".removeprefix(": ")) from None
        return [*self.closures, *self._messages(ordered)]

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
            if (
                key not in _SECTIONS
                or not isinstance(tables, list)
                or not all(isinstance(t, dict) for t in tables)
            ):
                at = next(
                    (number for number, line in enumerate(lines, 1) if key in line.partition("#")[0]), 1
                )
                raise InputError(
                    f"{path}, line {at}: {key!r} cannot stand here. Start each index with [[index]]."
                )
        if not document:
            raise InputError(f"{path} defines nothing. Start each index with [[index]].")
        for table, place in _placed(document, "index", path, lines):
            self._add_index(table, place, path.parent)
        for table, place in _placed(document, "closure", path, lines):
            try:
                self.closures.append(msgspec.convert(table, Closure))
                Registry().apply(self.closures[-1])
            except msgspec.ValidationError as error:
                field, message = describe_fault(error, table, Closure)
                raise InputError(f"{place.of(field)}: {message}") from None
            except InputError as error:
                raise InputError(f"{place.of(None)}: {error}") from None

    def _add_index(self, table: dict[str, Any], place: Place, folder: Path) -> None:
        try:
            definition = parse_definition(with_start(table, folder))
        except BadKey as error:
            raise InputError(f"{place.of(error.key)}: {error}") from None
        for each in (definition, *definition.companions()):
            if earlier := self._given.get((each.id, each.effective)):
                found = f"{place.of('id')}: {each.id!r} is also defined at {earlier.of('id')}."
                raise InputError(f"{found} Give it another id, or give a change its `effective` date.")
            self._given[each.id, each.effective] = self._places[each.id] = place
        self.indices.append(definition)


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
