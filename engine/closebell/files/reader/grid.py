"""What every file format comes down to: numbered rows of cells, a block at a time, and an account of them."""

import shlex
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np

from closebell.errors import InputError
from closebell.files.text import as_western
from closebell.messages.faults import shorten

# The header must be among so many first rows.
HEAD_ROWS = 200
MOST_COLUMNS = 20_000
CELLS_PER_BLOCK = 250_000

MISSING = {"", ".", "..", "...", "-", "--", "---", "–", "—", "?", "n/a", "n.a.", "#n/a", "#n/a n/a", "<na>"}
# Each of these is also somebody's ticker, so they mark a missing value only outside a column of names.
_ANY_MISSING = MISSING | {"na", "nd", "nan", "nat", "null", "none", "nil", "\\n"}

_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys((0x200B, 0xFEFF))


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]


class Bad(NamedTuple):
    """Stands in for a cell that cannot be used. With no remedy, the field's type supplies one."""

    remedy: str = ""


class Unsettled(Exception):
    """A cell that can be read in two ways. Whoever knows its line turns this into an `InputError`."""

    def __init__(self, cell: Any, question: str) -> None:
        super().__init__(f"{quoted(cell)} {question}")
        self.cell = cell


class Coded(Sequence[Any]):
    """A column as its distinct cells, and an array that says which of them each row holds."""

    def __init__(self, distinct: list[Any], codes: Any) -> None:
        self.distinct, self._codes = distinct, codes

    def spread(self, values: list[Any]) -> list[Any]:
        """From a value for each distinct cell to a value for each row."""
        spread: list[Any] = np.fromiter(values, object, len(values)).take(self._codes).tolist()
        return spread

    def __len__(self) -> int:
        return len(self._codes)

    def __getitem__(self, row: Any) -> Any:
        return self.distinct[self._codes[row]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.spread(self.distinct))


@dataclass
class Block:
    """Columns by position: sequences of cells, or arrays of floats with NaN for none. `broken` rows fit none."""

    lines: list[int]
    columns: dict[int, Any]
    broken: list[tuple[Row, str]] = field(default_factory=list)

    def take(self, keep: list[bool]) -> "Block":
        columns: dict[int, Any] = {}
        for at, cells in self.columns.items():
            columns[at] = cells[keep] if isinstance(cells, np.ndarray) else list(compress(cells, keep))
        return Block(list(compress(self.lines, keep)), columns, self.broken)

    def texts(self, row: int) -> dict[int, str]:
        return {at: text_of(cells[row]) for at, cells in self.columns.items()}


@dataclass
class Reading:
    """What a table was read as."""

    source: str
    format: str
    layouts: list[str]
    # The heading that each field came from, and the headings that nothing came from.
    columns: dict[str, list[str]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    # The choices that the user should hear of in any command, and those that only `check` lists.
    notes: dict[str, str] = field(default_factory=dict)
    details: set[str] = field(default_factory=set)
    # The records of each kind, by its file name.
    records: Counter[str] = field(default_factory=Counter)
    set_aside: int = 0
    missing: int = 0
    # The first lines below the header that are no rows of data.
    remarks: list[int] = field(default_factory=list)

    def note(self, text: str, example: str = "") -> None:
        self.notes.setdefault(text, text + example)


class Grid(ABC):
    """One table. It can be gone through more than once, which is how a whole column settles a convention."""

    source: str
    # The format, in words.
    format: str
    # The first rows that are not empty.
    head: list[Row]
    # Whether the first row is known to be the header.
    named = False
    # Whether it is written as in countries where 1.234 is over a thousand.
    continental = False

    @abstractmethod
    def blocks(self, header: Row, columns: list[int], numbers: set[int], mark: str) -> Iterator[Block]:
        """The rows below `header`. Columns in `numbers` may come parsed, with `mark` as the decimal mark."""


def rows_per_block(columns: int) -> int:
    return CELLS_PER_BLOCK // max(columns, 5) + 1


def head_of(source: str, rows: Iterable[Row]) -> list[Row]:
    head = list(islice((row for row in rows if any(map(text_of, row.cells))), HEAD_ROWS))
    for line, cells in head:
        if len(cells) > MOST_COLUMNS:
            wide = f"it has {len(cells):,} columns, and the limit is {MOST_COLUMNS:,}"
            raise InputError(f"{source}, line {line}: {wide}. Write one row for each date and symbol.")
    return head


def text_of(cell: Any) -> str:
    """A cell as tidy text. A spreadsheet makes the ticker 7203 a float, and this gives it back."""
    if type(cell) is not str:
        if cell is None or (isinstance(cell, float) and cell != cell):
            return ""
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16 else cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", as_western(cell)).translate(_NARROW)
    text: str = cell.strip().strip("\0").strip()
    # A spreadsheet is told to keep 007 as text by ="007".
    return text[2:-1] if text.startswith('="') and text.endswith('"', 2) else text


def is_missing(text: str) -> bool:
    return text.lower() in _ANY_MISSING


def quoted(cell: Any) -> str:
    return shorten(repr(text_of(cell)), 80)


def flag(name: str, setting: str) -> str:
    """As it must be typed in a shell."""
    return f"--{name} {shlex.quote(setting)}"


def listed(things: Iterable[Any], most: int = 5) -> str:
    every = list(things)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(shorten(str(thing), 60) for thing in every[:most]) + more
