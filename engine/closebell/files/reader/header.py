"""Finds a table's header among titles, notes and further header rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, islice, takewhile
from typing import Any

from closebell.errors import InputError
from closebell.files.reader.dates import looks_like_date
from closebell.files.reader.grid import HEAD_ROWS, MISSING, Grid, Row, is_missing, listed, quoted, text_of
from closebell.files.reader.headings import is_known, key_of, means, names_for, squash
from closebell.files.reader.numbers import looks_like_number
from closebell.files.text import STRAY

_CELLS_JUDGED = 60
_NEARBY_ROWS = 3
# The meanings under which a series' figures may stand.
FIGURES = ("close", "adjusted", "rate", "level")
_HEADING_IN_BRACES = re.compile(r"\{([^{}]+)\}")
_AS_OF = re.compile(
    r"(?i)(?:.*\bas (?:of|at|on)|.*\b(?:prices|settlements|rates) (?:for|on)"
    r"|\W*(?:quote |trade |pricing )?date)\b:?\s*(.*)"
)
_REMARK = re.compile(
    r"(?i)\W*((grand |sub)?totals?|sum|average|mean|count|sources?|notes?|disclaimer|copyright)\b|[#*©]\s|```"
)
_DATED_REMARK = re.compile(r"(?i)last update|stand vom|publication date|downloaded from")
_CODE = re.compile(r"[A-Z][A-Z0-9_]*(\.[A-Z0-9_]+){3,}")


class NoTable(InputError):
    """Nothing here is a table of market data. In a workbook, another sheet may be."""


class Header:
    def __init__(self, grid: Grid, layers: Sequence[dict[str, str]]) -> None:
        """Each of `layers` gives the headings of some fields, and outranks those before it."""
        self.source, head = grid.source, grid.head
        self._dated = [not (grid.named and at == 0) and _has_date(row) for at, row in enumerate(head)]
        chosen = {squash(name) for layer in layers for text in layer.values() for name in headings_in(text)}
        at = 0 if grid.named else self._find(head, chosen - {""})
        self.row = head[at] if grid.named else _aligned(head[at], head[at + 1 : at + 20])
        self.titles, self.body = head[:at], head[at + 1 :]
        self.place = grid.source if grid.named else f"{grid.source}, line {self.row.line}"
        if sum(looks_like_date(row.cells[0]) and _has_number(row.cells[1:]) for row in self.titles) > 1:
            raise InputError(f"{self.place}: a header stands below rows of data. Keep one table to a file.")
        self._above = self._undated(self.titles[::-1][:_NEARBY_ROWS])
        below = self.body[: 20 if _gives_codes(self.row) else _NEARBY_ROWS]
        self._below = self._undated(below) if any(self._dated[at:]) and not grid.named else []
        self.last_line = head[at + len(self._below)].line
        self.descriptions = range(self.last_line + 1) if _gives_codes(self.row) else ()
        self.names = [self._whole_name(column, name) for column, name in enumerate(self._texts(self.row))]
        self.keys = list(map(key_of, self.names))
        # Columns that are made from others, as if they stood on the right: their sources, and how.
        self.derived: dict[int, tuple[list[int], Callable[..., Any]]] = {}
        self._chosen: dict[str, list[int]] = {}
        for layer in layers:
            close = "adjusted" if means(key_of(layer.get("close", "")), "adjusted") else "close"
            roles = {"value": "rate", "close": close}
            found = {roles.get(field, field): self._given(text) for field, text in layer.items()}
            if any(found.get(role) for role in FIGURES):
                self._chosen |= {role: [] for role in FIGURES}
            self._chosen |= {field: columns for field, columns in found.items() if columns}
            self._chosen |= {field: [] for field, text in layer.items() if not text}

    def is_chosen(self, *fields: str) -> bool:
        return any(map(self._chosen.get, fields))

    def named(self, heading: str) -> list[int]:
        exact = [at for at, name in enumerate(self.names) if name == heading]
        # Where a heading is one letter, t and T may both be there.
        loose = (at for at, name in enumerate(self.names) if squash(name) == squash(heading) != "")
        return exact if len(heading) == 1 and heading.swapcase() in self.names else list(loose) or exact

    def derive(self, name: str, sources: list[int], make: Callable[..., Any]) -> int:
        self.derived[len(self.names)] = sources, make
        self.names.append(name)
        self.keys.append("")
        return len(self.names) - 1

    def every(self, *meanings: str) -> list[int]:
        """The columns under the likeliest heading that has one of these meanings."""
        for meaning in filter(self.is_chosen, meanings):
            return self._chosen[meaning]
        names = (name for meaning in meanings if meaning not in self._chosen for name in names_for(meaning))
        likeliest = next(filter(self.keys.__contains__, names), None)
        return [at for at, key in enumerate(self.keys) if key == likeliest]

    def one(self, *meanings: str) -> int | None:
        found = self.every(*meanings)
        # A column that was only copied leaves nothing in doubt.
        if any(self.sample(at, HEAD_ROWS) != self.sample(found[0], HEAD_ROWS) for at in found[1:]):
            names = [self.names[at] for at in found]
            alike = len(set(map(squash, names))) == 1
            remedy = "Delete all but one" if alike else f"Choose with --column {meanings[0]}=HEADING"
            could = f"{len(found)} columns could be `{meanings[0]}`: {listed(map(repr, names))}"
            raise InputError(f"{self.place}: {could}. {remedy}.")
        return found[0] if found else None

    def sample(self, column: int, most: int = 10) -> list[Any]:
        """A column's first cells that hold something."""
        sources, make = self.derived.get(column, ([column], lambda cell: cell))
        rows, last = self.body[len(self._below) :], max(sources)
        cells = (make(*(row.cells[at] for at in sources)) for row in rows if last < len(row.cells))
        return list(islice((cell for cell in cells if not is_missing(text_of(cell))), most))

    def holds_dates(self, column: int) -> bool:
        cells = self.sample(column)
        return 2 * sum(map(looks_like_date, cells)) >= len(cells) > 0

    def holds_text(self, column: int) -> bool:
        cells = self.sample(column)
        return bool(cells) and not _has_number(cells)

    def symbols(self, repeated: bool) -> list[str] | None:
        """Each column's symbol, from a row of them. If headings are `repeated`, it needs no label."""
        near = (*self._below, *self._above[: _NEARBY_ROWS if repeated else 1])
        rows = [["", *row[1:]] for row in near if means(key_of(row[0]), "symbol")]
        rows += [row for row in (*self._above, *self._below) if repeated and len(set(row) - {""}) > 1]
        # A merged cell holds its text in its first column.
        filled: Iterator[str] = accumulate(rows[0] if rows else (), lambda left, name: name or left)
        return list(filled) if rows and any(rows[0]) else None

    def stated_dates(self) -> Iterator[Any]:
        """The cells above the header that give the date of the whole table."""
        for row in self.titles:
            cells = [re.sub(r" #\d+$", "", text[:200]) for text in map(text_of, row.cells[:3]) if text]
            cues = [(at, cue[1]) for at, cue in enumerate(map(_AS_OF.fullmatch, cells[:2])) if cue]
            announced = [text for at, rest in cues[:1] for text in (rest, *cells[at + 1 :]) if text]
            first, second = ((announced or cells) + ["", ""])[:2]
            dates = list(filter(looks_like_date, (first, f"{first}, {second}")))
            # One that is announced and cannot be read must not give way to the date in the file's name.
            yield from dates or (announced[:1] if re.search(r"\d{4}", first) else ())

    def is_remark(self, cells: Sequence[Any], dated: bool) -> bool:
        """Whether a row that gave no record is a note, a total or a row of units, and never was one."""
        texts = [text for text in map(text_of, cells) if text]
        if any(map(looks_like_date, texts)) or texts[0].startswith(("{", "[")):
            return bool(_DATED_REMARK.match(texts[0]))
        if _REMARK.match(texts[0]) or all(text in self.names or is_missing(text) for text in texts):
            return True
        prose = texts[0].count(" ") > 2
        return not texts[0][0].isdigit() and (dated or len(texts) == 1) and (prose or not _has_number(texts))

    def is_rival(self, cells: dict[int, str], date_column: int | None) -> bool:
        """Whether a remark is the header of another table, whose rows would be read under the wrong names."""
        own = [self._texts(self.row), self.names, *self._above, *self._below]
        keys = {at: key_of(text) for at, text in cells.items() if text}
        if any(all(at < len(row) and key_of(row[at]) == key for at, key in keys.items()) for row in own):
            return False
        starts_alike = date_column in keys and keys[date_column] == self.keys[date_column]
        return starts_alike or sum(map(is_known, cells.values())) > 1

    def _find(self, head: list[Row], chosen: set[str]) -> int:
        best, best_fit = -1, (0, False, False, 1)
        for at, row in enumerate(head):
            if self._dated[at]:
                continue
            texts = [text for text in map(text_of, row.cells[:_CELLS_JUDGED]) if text]
            # A row such as "Unit:, Currency, Currency" describes the series, and heads none.
            judged = texts[:1] if text_of(row.cells[0]).endswith(":") and not is_known(texts[0]) else texts
            known = sum(is_known(text) or squash(text) in chosen for text in judged)
            codes = _gives_codes(row)
            above_dates = any(self._dated[at + 1 : at + 1 + _NEARBY_ROWS])
            if not known and not codes and (not above_dates or _has_number(texts)):
                continue
            fit = (known or int(codes), codes, above_dates, len(texts))
            if fit > best_fit or (fit == best_fit and above_dates and not any(self._dated[best:at])):
                best, best_fit = at, fit
        if best < 0 or (best_fit[0] == 0 and best_fit[3] < 2):
            first = quoted(", ".join(map(text_of, head[0].cells[:8])))
            raise NoTable(
                f"{self.source}, line {head[0].line}: it starts with {first}, and no row names the columns."
                " Put a header such as date,symbol,close above the rows, with the dates down a column, and part"
                " the cells by commas, semicolons or tabs."
            )
        return best

    def _given(self, text: str) -> list[int]:
        """The columns under a heading, or one that is made to a pattern such as {Root}{Month}."""
        if not text or self.named(text) or not _HEADING_IN_BRACES.search(text):
            return self.named(text) if text else []
        sources = [at for name in headings_in(text) for at in self.named(name)[:1]]
        pattern = _HEADING_IN_BRACES.sub("%s", text.replace("%", "%%"))

        def make(*cells: Any) -> str:
            # Stray bytes stay, to be judged with the whole. pandas writes the month 202406 as 202406.0.
            texts = (cell.strip() if STRAY.search(str(cell)) else text_of(cell) for cell in cells)
            pieces = tuple(text.removesuffix(".0") for text in texts)
            # Half a name is none, and half a ratio is a fault.
            lacking = (all if "}/{" in text else any)(piece.lower() in MISSING for piece in pieces)
            return "" if lacking else pattern % pieces

        whole = len(sources) == len(headings_in(text)) and self.derived.keys().isdisjoint(sources)
        return [self.derive(text, sources, make)] if whole else []

    def _undated(self, rows: list[Row]) -> list[list[str]]:
        return [self._texts(row) for row in takewhile(lambda row: not _has_date(row), rows)]

    def _texts(self, row: Row) -> list[str]:
        width = len(self.row.cells)
        return [*map(text_of, row.cells[:width]), *[""] * (width - len(row.cells))]

    def _whole_name(self, column: int, name: str) -> str:
        """A heading may be spread over two rows, as "Adj" over "Close" is, or stand in the other row alone."""
        joined = [f"{row[column]} {name}" for row in self._above[:1]]
        joined += [f"{name} {row[column]}" for row in self._below]
        better = (text.strip() for text in joined if key_of(text) != key_of(name) and is_known(text))
        return next(better, name)


def headings_in(text: str) -> list[str]:
    return _HEADING_IN_BRACES.findall(text) or [text]


def _aligned(header: Row, body: list[Row]) -> Row:
    """R and some vendors write no heading over the first column, which leaves the others one place to the left."""
    rows = [row.cells for row in body if _has_date(row)]
    if set(map(len, rows)) != {len(header.cells) + 1} or not any(text_of(cells[-1]) for cells in rows):
        return header
    keys = [key_of(text_of(cell)) for cell in header.cells]
    heading = next((at for at, key in enumerate(keys) if means(key, "date", "day")), -1)
    return Row(header.line, ["", *header.cells]) if looks_like_date(rows[0][heading + 1]) else header


def _gives_codes(row: Row) -> bool:
    """Among rows that describe each series, the one with its code names it."""
    label, code = [*map(text_of, row.cells[:2]), "", ""][:2]
    return bool(_CODE.fullmatch(code)) or (key_of(label) in ("code", "seriesid") and not is_known(code))


def _has_date(row: Row) -> bool:
    return any(map(looks_like_date, row.cells[:_CELLS_JUDGED]))


def _has_number(cells: Sequence[Any]) -> bool:
    return any(map(looks_like_number, cells[:_CELLS_JUDGED]))
