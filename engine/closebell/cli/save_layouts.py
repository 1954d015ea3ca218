"""`closebell check --save-layout`: keeps the flags that each file needed, in a file beside it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomlkit

from closebell.errors import InputError
from closebell.files.reader.header import headings_in
from closebell.files.reader.layouts import LAYOUTS_FILE, LAYOUTS_FORMAT
from closebell.files.reader.options import ReadOptions
from closebell.files.reader.sheet import Sheet
from closebell.files.reader.sources import DATED, kind_named
from closebell.files.text import read_text
from closebell.messages.records import KINDS

_OTHER_DATES = re.compile(r"(?<!\d)(\d\d[A-Za-z]{3}\d{2,4}|\d{6}|\d{8})(?!\d)")


class Needed:
    """What each file needed of the command line. --date is never kept, since tomorrow's file has another."""

    def __init__(self, flags: ReadOptions) -> None:
        self._flags = flags
        # By folder and pattern of names, the keys that each table gave.
        self._keys: dict[tuple[Path, str], list[dict[str, Any]]] = {}

    def add(self, sheet: Sheet, names: set[str]) -> None:
        """`names` are the symbols that it gave."""
        path = Path(sheet.grid.source)
        of_many = not path.is_file()
        if of_many:
            path = Path(sheet.grid.source.rpartition(" [")[0])
        keys = self._used(sheet, names)
        if not of_many:
            texts = [*keys["columns"].values(), *(heading.removesuffix("!") for heading in keys["where"])]
            keys["headings"] = sorted(
                {name for text in texts for name in headings_in(text) if name} - {"root"}
            )
            keys["kind"] = sheet.label.kind * (sheet.label.kind != kind_named(sheet.label.stem))
        # Six digits may be a ticker, which the next file's name would not share.
        pattern = DATED.sub("*", path.name)
        if not keys["symbol"] and not keys["values"]:
            pattern = _OTHER_DATES.sub("*", pattern)
        pattern = pattern if re.search(r"[^\W\d]", Path(pattern).stem) else path.name
        self._keys.setdefault((path.parent, pattern), []).append(keys)

    def save(self) -> Iterator[str]:
        """Says what it did. Other layouts in the file, and comments, stay as they are."""
        saved = False
        for (folder, pattern), tables in self._keys.items():
            keys = _joined(tables)
            for name in ("symbol", "kind"):
                if len({table.get(name) for table in tables}) > 1:
                    del keys[name]
                    yield f"{folder / pattern} was given under several names, so go on giving them with --data."
            if keys:
                _write(folder / LAYOUTS_FILE, pattern, keys)
                saved = True
                yield f"Saved the layout of {pattern} in {folder / LAYOUTS_FILE}."
        if not saved:
            yield "No file needed a flag that can be kept, so no layout is saved."

    def _used(self, sheet: Sheet, names: set[str]) -> dict[str, Any]:
        flags, header, reading = self._flags, sheet.header, sheet.reading
        fields = {
            name for kind in KINDS.values() if kind.file in reading.records for name in kind.__struct_fields__
        }
        mark = {".": ("point", "ticks"), ",": ("comma",), None: ()}[sheet.numbers(()).mark]
        return {
            "symbol": sheet.label.symbol,
            "columns": {
                name: text
                for name, text in flags.columns.items()
                if (all(map(header.named, headings_in(text))) if text else name in fields)
            },
            "where": {name: values for name, values in flags.where.items() if header.named(name.rstrip("!"))},
            "values": {
                name: text for name, text in flags.values.items() if name in fields - {*reading.columns}
            },
            "rates": [symbol for symbol in flags.rates if symbol in names],
            "prices": [symbol for symbol in flags.prices if symbol in names],
            "units": {name: unit for name, unit in flags.units.items() if name in names | fields},
            "close": "close" in fields and flags.close,
            "close_of": {symbol: closes for symbol, closes in flags.close_of.items() if symbol in names},
            "date_order": sheet.dates.order == flags.date_order and flags.date_order,
            "decimal": flags.decimal in mark and flags.decimal,
            "timezone": flags.timezone,
            "encoding": str(flags.encoding).upper() in reading.format and flags.encoding,
            "sheet": reading.format.startswith("sheet") and flags.sheet,
        }


def _joined(layers: list[Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for name, value in (pair for layer in layers for pair in layer.items() if pair[1]):
        if isinstance(value, dict):
            value = keys.get(name, {}) | value
        elif isinstance(value, list):
            value = list(dict.fromkeys([*keys.get(name, ()), *value]))
        keys[name] = value
    return keys


def _write(path: Path, pattern: str, keys: dict[str, Any]) -> None:
    document = tomlkit.parse(read_text(path) if path.exists() else f"format = {LAYOUTS_FORMAT}\n")
    tables = (table for table in document.values() if isinstance(table, dict))
    if (table := next((each for each in tables if each.get("files") == pattern), None)) is None:
        table = document[pattern] = tomlkit.table()
    earlier = tomlkit.item(table).unwrap()
    for kind, other in (("rates", "prices"), ("prices", "rates")):
        if kind in earlier:
            earlier[kind] = table[kind] = [each for each in earlier[kind] if each not in keys.get(other, ())]
    for name, value in _joined([{"files": pattern}, earlier, keys]).items():
        if isinstance(value, dict):
            table[name] = tomlkit.inline_table()
            table[name].update(value)
        elif table.get(name) != value:
            table[name] = value
    try:
        (draft := path.with_name(f".{path.name}.new")).write_text(tomlkit.dumps(document), encoding="utf-8")
        os.replace(draft, path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Copy the data to a folder of yours."
        ) from None
