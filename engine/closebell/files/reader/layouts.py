"""Finds a table's layout, among the vendors' and the user's own, and lays it under the flags."""

import tomllib
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import msgspec

from closebell.errors import InputError
from closebell.files.reader.dates import looks_like_date
from closebell.files.reader.grid import Grid, text_of
from closebell.files.reader.headings import squash
from closebell.files.reader.options import Layout, ReadOptions
from closebell.files.text import read_text

LAYOUTS_FILE = "closebell-layouts.toml"
LAYOUTS_FORMAT = 1
_ROWS_SEARCHED = 30
# Facts about one file. A flag for these is there for the other files of the command.
_CONVENTIONS = ("date_order", "decimal", "encoding", "timezone", "sheet")


def layouts_in(path: Path) -> list[Layout]:
    try:
        document = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if document.pop("format", None) != LAYOUTS_FORMAT:
        raise InputError(f"{path} needs `format = {LAYOUTS_FORMAT}`, the only one that this release reads.")
    layouts = []
    for name, keys in document.items():
        try:
            layouts.append(msgspec.structs.replace(msgspec.convert(keys, Layout), name=name))
        except (msgspec.ValidationError, InputError) as error:
            raise InputError(f"{path}, layout {name!r}: {error}") from None
    return layouts


@cache
def vendors() -> list[Layout]:
    return layouts_in(Path(__file__).with_name("vendors.toml"))


def layouts_of(grid: Grid, saved: Sequence[Layout]) -> list[Layout]:
    """The first vendor's layout that fits, and then the first saved one."""
    rows, name = [row.cells for row in grid.head[:_ROWS_SEARCHED]], Path(grid.source).name
    labels = {_spelling(row[0]) for row in rows}
    headings = [set(map(_spelling, row)) for row in rows if not looks_like_date(row[0])]

    def fits(layout: Layout) -> bool:
        wanted = set(map(_spelling, layout.headings))
        has_headings = not wanted or any(wanted <= row for row in headings)
        return has_headings and labels.issuperset(map(_spelling, layout.labels)) and layout.is_for(name)

    own = [layout for layout in saved if layout.files or fits(layout)]
    return [*list(filter(fits, vendors()))[:1], *own[:1]]


def combined(layouts: Sequence[Layout], flags: ReadOptions) -> Layout:
    """All the settings for one table. A saved layout outranks a vendor's, and the flags outrank both."""
    keys: dict[str, Any] = {"rates": [], "prices": []}
    for layer in (*layouts, flags):
        given = layer.given()
        for kind, other in (("rates", "prices"), ("prices", "rates")):
            kept = [symbol for symbol in keys[kind] if symbol not in getattr(layer, other)]
            given[kind] = [*kept, *getattr(layer, kind)]
        for name, value in given.items():
            keys[name] = keys.get(name, {}) | value if isinstance(value, dict) else value
    for saved in (layout for layout in layouts if layout not in vendors()):
        keys |= {name: value for name, value in saved.given().items() if name in _CONVENTIONS}
    return Layout(**keys)


@lru_cache(maxsize=4096)
def _spelling(cell: Any) -> str:
    """A lone letter keeps its case: c is a close, and C is a ticker."""
    text = text_of(cell)
    return squash(text) if len(text) > 1 else text
