"""From what `--data` was given to grids: folders, SYMBOL=FILE, and each file's format by its content."""

import datetime as dt
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from closebell.errors import InputError, suggest
from closebell.files.reader.delimited import Delimited
from closebell.files.reader.documents import json_grid
from closebell.files.reader.grid import Grid, listed, text_of
from closebell.files.reader.layouts import LAYOUTS_FILE, combined, layouts_in
from closebell.files.reader.options import FILE_NAMES, Layout, ReadOptions
from closebell.files.reader.streams import Text, opened
from closebell.files.reader.typed import parquet
from closebell.files.reader.workbooks import sheets_of

_EXTENSION = re.compile(
    r"\.(csv|tsv|txt|dat|xlsx|xlsm|xlsb|xls|ods|jsonl|ndjson|json|parquet|pq)(\.gz)?$|\.gz$", re.IGNORECASE
)
# A kind's name, alone or before a year or the number of a part.
_NAMED = re.compile(rf"({'|'.join(FILE_NAMES)})(?:[-_. ]\d[-_.\d]*)?", re.IGNORECASE)
_TICKER = re.compile(r"(?<![^_ ])\^?[A-Z][A-Z0-9.=-]*(?:_[A-Z][A-Z0-9]*)*(?![^_ ])")
DATED = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {b"%PDF": "a PDF", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7-Zip"}


class Label(NamedTuple):
    """What a table's name says of it."""

    # The file's name without its extension.
    stem: str
    # One of FILE_NAMES, or nothing.
    kind: str = ""
    # The SYMBOL of SYMBOL=FILE.
    symbol: str = ""
    # The layouts beside the file that may be meant for it.
    saved: Sequence[Layout] = ()

    def ticker(self) -> str:
        """The symbol in a name such as SPY_yahoo.csv or spy (1).csv."""
        if self.kind and self.kind == kind_named(self.stem):
            return ""
        if found := _TICKER.search(self.stem):
            return found[0]
        word = re.fullmatch(r"([a-z]{1,5}|\d{4,6}\.[A-Za-z]{1,3})( \(\d+\))?", self.stem)
        return word[1].upper() if word and word[1] not in ("data", "table", "price", "rate", "close") else ""

    def date(self) -> dt.date | None:
        found = DATED.findall(self.stem)
        try:
            return dt.date(*map(int, (found[0][0], *found[0][2:]))) if len(found) == 1 else None
        except ValueError:
            return None


Files = Iterator[tuple[Path, Label]]


def kind_named(name: str) -> str:
    found = _NAMED.fullmatch(name.strip())
    return found[1].lower() if found else ""


def files_in(data: Sequence[str | PathLike[str]], warn: Callable[[str], None]) -> Files:
    saved = cache(lambda path: layouts_in(path) if path.is_file() else [])
    for given in data:
        name, path = _split(os.fspath(given))
        if os.path.isfile(path):
            label = _label(path, saved(path.with_name(LAYOUTS_FILE)))
            yield path, label._replace(kind=name) if name in FILE_NAMES else label._replace(symbol=name)
        elif not os.path.exists(path):
            raise InputError(f"{path} does not exist. {_nearest(path)}")
        elif not os.path.isdir(path):
            raise InputError(f"{path} is a pipe or a device, which cannot be read twice. Save it as a file.")
        elif name and name not in FILE_NAMES:
            raise InputError(f"{path} is a folder, and {name}= goes before a file. Name the file.")
        else:
            yield from _in_folder(path, name, saved(path / LAYOUTS_FILE), warn)


def grids_in(path: Path, label: Label, options: ReadOptions) -> dict[str, Grid]:
    """A workbook's sheets by name, or any other file's one grid with no name. Empty ones are left out."""
    with opened(path) as file:
        start = file.read(4096)
    grids = sheets_of(path) if start.startswith(_WORKBOOKS) else {"": _grid(path, start, label, options)}
    return {name: grid for name, grid in grids.items() if grid.head}


def _grid(path: Path, start: bytes, label: Label, options: ReadOptions) -> Grid:
    if start.startswith(b"PAR1"):
        return parquet(path)
    text = Text(path, start, combined(label.saved[:1], options).encoding)
    opening = re.sub(r"(?m)^\s*(//|#|```).*", "", start.decode(text.encoding, "ignore")).lstrip()
    other = next((name for magic, name in _OTHER_FORMATS.items() if start.startswith(magic)), None)
    if re.match(r"(?i)<(!doctype|html|head|table|\?xml)", opening):
        other = "a web page or XML"
    if other or len(re.findall(r"[\x00-\x08\x0e-\x19]", opening)) > len(opening) / 20 + 4:
        raise InputError(f"{path} is {other or 'not text'}. Give CSV, gzip, Excel, JSON or Parquet.")
    return json_grid(text, opening) if re.match(r"\{|\[\s*[{\]]", opening) else Delimited(text)


def _split(given: str) -> tuple[str, Path]:
    """Both a ticker (ES=F) and a path may hold an equals sign, so the cut goes where a file is left."""
    cuts = [at for at, char in enumerate(given) if char == "=" and at]
    if not given:
        raise InputError("--data is empty. Give a folder, a file or SYMBOL=FILE.")
    if os.path.exists(given) or not cuts:
        return "", Path(given)
    paths = {at: os.path.expanduser(given[at + 1 :]) for at in cuts}
    at = next((at for at in cuts if os.path.exists(paths[at])), cuts[-1])
    return text_of(given[:at]), Path(paths[at]) if paths[at] else Path(given)


def _label(path: Path, saved: list[Layout]) -> Label:
    stem = _EXTENSION.sub("", path.name)
    return Label(stem, kind_named(stem), saved=[layout for layout in saved if layout.is_for(path.name)])


def _in_folder(folder: Path, kind: str, saved: list[Layout], warn: Callable[[str], None]) -> Files:
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file() and _EXTENSION.search(path.name))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check the path.") from None
    # Editors and spreadsheets leave hidden files and locks beside the real ones.
    labels = {path: _label(path, saved) for path in paths if not path.name.startswith((".", "~$"))}
    if not labels:
        raise InputError(f"{folder} holds no data files. Give a folder with files such as prices.csv.")
    named = any(label.kind for label in labels.values())
    read = [path for path, label in labels.items() if label.kind or label.saved or not named]
    if others := listed(path.name for path in sorted(labels.keys() - set(read))):
        warn(f"{folder}: did not read {others}. Beside named files, give others with their own --data.")
    for path in read:
        yield path, labels[path]._replace(kind=labels[path].kind or kind)


def _nearest(path: Path) -> str:
    with suppress(OSError, ValueError):
        if (found := suggest(path.name, os.listdir(path.parent))).startswith("Did"):
            return found
    return "Give a folder, a file or SYMBOL=FILE."
