"""Excel and OpenDocument workbooks. One is read whole, so its size is limited."""

import io
import pickle
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from closebell.errors import InputError
from closebell.files.reader.grid import Block, Grid, Row, head_of
from closebell.files.reader.streams import opened

# Of the sheets as they are once unzipped.
LARGEST_WORKBOOK_BYTES = 200_000_000
_MOST_SECONDS = 120


class _Sheet(Grid):
    def __init__(self, path: Path, name: str, rows: list[list[Any]]) -> None:
        self.source, self.format, self._rows = str(path), f"sheet {name!r}", rows
        self.head = head_of(self.source, (Row(line, cells) for line, cells in enumerate(rows, 1)))

    def blocks(self, header: Row, columns: list[int], numbers: set[int], mark: str) -> Iterator[Block]:
        lines = list(range(header.line + 1, len(self._rows) + 1))
        yield Block(lines, {at: [row[at] for row in self._rows[header.line :]] for at in columns})


def sheets_of(path: Path) -> dict[str, Grid]:
    with opened(path) as file:
        data = file.read(LARGEST_WORKBOOK_BYTES + 1)
    if len(data) > LARGEST_WORKBOOK_BYTES or _unzipped_size(path, data) > LARGEST_WORKBOOK_BYTES:
        raise InputError(f"{path} holds over {LARGEST_WORKBOOK_BYTES:,} bytes, the limit. Save it as CSV.")
    # -P keeps this folder's modules from shadowing the standard library's.
    command = [sys.executable, "-P", str(Path(__file__).with_name("unpack.py"))]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=_MOST_SECONDS, check=True)
    except subprocess.SubprocessError:
        raise InputError(
            f"{path} cannot be read as a workbook: it is damaged, has a password, or has a cell very far from"
            " its table. Save the sheet as CSV."
        ) from None
    return {name: _Sheet(path, name, rows) for name, rows in pickle.loads(done.stdout).items()}


def _unzipped_size(path: Path, data: bytes) -> int:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return len(data)
    if data.startswith(b"PK") and not any(part.filename.startswith(("xl/", "content.xml")) for part in parts):
        raise InputError(f"{path} is a zip archive. Unzip it, and give the files that it holds.")
    return sum(part.file_size for part in parts)
