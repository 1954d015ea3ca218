"""CSV and its kin. Arrow parses the regular pieces of a large file, and the csv module all the rest."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import numpy as np

from closebell.errors import InputError
from closebell.files.reader.dates import looks_like_date
from closebell.files.reader.grid import HEAD_ROWS, Block, Coded, Grid, Row, head_of
from closebell.files.reader.headings import is_known
from closebell.files.reader.numbers import looks_like_number
from closebell.files.reader.streams import Text

# Below this, importing Arrow takes longer than it saves.
ARROW_FROM_BYTES = 2_000_000
_DELIMITERS = {",": "CSV", ";": "CSV with semicolons", "\t": "TSV", "|": "CSV with bars"}
_SNIFFED_CELLS = 40
_SPLIT_NUMBER = re.compile(r"\W*\d{1,3},\d{3}(\.\d+)?")
# By column, whether it is to be read as numbers.
_Wanted = dict[int, bool]


class Delimited(Grid):
    def __init__(self, text: Text) -> None:
        self._text = text
        self.source = str(text.path)
        start = ""
        for _, piece in islice(text.pieces(quoted=True), 4):
            start += piece
            if start.count("\n") >= HEAD_ROWS:
                break
        marks = (mark for mark in _DELIMITERS if mark in start)
        self._delimiter = max(marks, key=lambda mark: _fit(start, mark), default=",")
        self.format = text.described(_DELIMITERS[self._delimiter])
        self.head = head_of(self.source, self._rows(1, start))
        dotted_dates = self._delimiter != "," and bool(re.search(r"\d\d\.\d\d\.\d\d", start))
        self.continental = self._delimiter == ";" or dotted_dates

    def blocks(self, header: Row, columns: list[int], numbers: set[int], mark: str) -> Iterator[Block]:
        width, large = len(header.cells), self._text.size() >= ARROW_FROM_BYTES
        read = {at: at in numbers for at in columns}
        for lines, piece in self._text.pieces(quoted=True):
            block = None
            if lines.start > header.line:
                block = self._by_arrow(lines, piece, width, read, mark) if large else None
                block = block or self._regular(lines, piece, width, columns)
            yield block or self._row_by_row(lines.start, piece, header, columns)

    def _reader(self, piece: str) -> Any:
        return csv.reader(io.StringIO(piece), delimiter=self._delimiter, skipinitialspace=True)

    def _by_arrow(self, lines: range, piece: str, width: int, read: _Wanted, mark: str) -> Block | None:
        """None unless every line is one whole row and every number is plain."""
        import pyarrow as pa
        from pyarrow import csv as arrow

        if '"' in piece and (f"{self._delimiter} " in piece or '\n "' in piece or not piece.endswith("\n")):
            return None
        coded = pa.dictionary(pa.int32(), pa.string())
        types = {str(at): pa.float64() if is_number else coded for at, is_number in read.items()}
        names, nulls = list(map(str, range(width))), ["", ".", "-"]
        whole = arrow.ReadOptions(use_threads=False, block_size=4 * len(piece) + 1, column_names=names)
        how = arrow.ConvertOptions(column_types=types, include_columns=list(types), null_values=nulls)
        how.decimal_point = mark
        try:
            data = pa.BufferReader(piece.encode())
            table = arrow.read_csv(data, whole, arrow.ParseOptions(delimiter=self._delimiter), how)
        except (pa.ArrowException, UnicodeError):
            return None
        if table.num_rows != len(lines) or any(column.num_chunks != 1 for column in table.columns):
            return None
        cells = {at: _from_arrow(table.column(str(at)).chunk(0), read[at]) for at in read}
        return Block(list(lines), cells)

    def _regular(self, lines: range, piece: str, width: int, columns: list[int]) -> Block | None:
        """None unless every line is one whole row."""
        try:
            rows = list(self._reader(piece))
        except csv.Error:
            return None
        if len(rows) != len(lines) or set(map(len, rows)) != {width}:
            return None
        return Block(list(lines), {at: [row[at] for row in rows] for at in columns})

    def _row_by_row(self, line: int, piece: str, header: Row, columns: list[int]) -> Block:
        width = len(header.cells)
        cut_short = 0 if piece.endswith("\n") else line + piece.count("\n")
        block, rows = Block([], {}), []
        for row in self._rows(line, piece):
            cells = row.cells
            if row.line <= header.line or not cells:
                continue
            remedy = ""
            if len(cells) > width and (any(map(str.strip, cells[width:])) or self._splits_a_number(row)):
                remedy = "Put quotes around a cell that holds the separator."
            elif len(cells) < width and row.line == cut_short and not self._ends_rows_early(header):
                remedy = "The file seems cut short. Download it again."
            if remedy:
                block.broken.append((row, f"It has {len(cells)} cells, and the header has {width}. {remedy}"))
                continue
            block.lines.append(row.line)
            rows.append(cells if len(cells) >= width else [*cells, *[""] * width])
        block.columns = {at: [cells[at] for cells in rows] for at in columns}
        return block

    def _splits_a_number(self, row: Row) -> bool:
        """Whether a surplus empty cell may be there because 1,234.5 had no quotes, and not as a habit."""
        usual = sum(len(each.cells) == len(row.cells) for each in self.head) > len(self.head) / 2
        pairs = (self._delimiter.join(pair) for pair in pairwise(row.cells))
        return not usual and any(map(_SPLIT_NUMBER.fullmatch, pairs))

    def _ends_rows_early(self, header: Row) -> bool:
        return any(len(row.cells) < len(header.cells) and row.line > header.line for row in self.head[:-1])

    def _rows(self, first: int, piece: str) -> Iterator[Row]:
        reader, line = self._reader(piece), first
        unclosed = "a quotation mark opens here and is not closed. Close it or take it out."
        try:
            for cells in reader:
                if first + reader.line_num > line + 1 and any(map(self._has_swallowed_rows, cells)):
                    raise InputError(f"{self.source}, line {line}: {unclosed}")
                yield Row(line, cells)
                line = first + reader.line_num
        except csv.Error:
            why = unclosed if first + reader.line_num > line + 1 else "it is not a row of a table."
            limit = f"A cell may have {csv.field_size_limit():,} characters."
            raise InputError(f"{self.source}, line {line}: {why} {limit}") from None

    def _has_swallowed_rows(self, cell: str) -> bool:
        for line in cell.split("\n")[1:20]:
            cells = line.split(self._delimiter)[:_SNIFFED_CELLS]
            data = sum(looks_like_date(each) + looks_like_number(each) for each in cells)
            if len(cells) > 1 and data >= (1 if len(cells) == 3 else 2):
                return True
        return False


def _fit(start: str, delimiter: str) -> tuple[int, int, int]:
    """How well a delimiter cuts the first rows: into known headings, into dates, and at all."""
    try:
        rows = list(islice(csv.reader(io.StringIO(start), delimiter=delimiter, skipinitialspace=True), 60))
    except csv.Error:
        return -1, 0, 0
    rows = [row[:_SNIFFED_CELLS] for row in rows if len(row) > 1]
    known = max((sum(map(is_known, row)) for row in rows), default=0)
    return known, sum(any(map(looks_like_date, row[:3])) for row in rows), len(rows)


def _from_arrow(array: Any, is_number: bool) -> Any:
    # Straight from the buffers, because Arrow's own conversions import pandas.
    valid, data = array.buffers()[:2]
    if not is_number:
        return Coded(array.dictionary.to_pylist(), np.frombuffer(data, np.int32, len(array)))
    values = np.frombuffer(data, np.float64, len(array))
    if not array.null_count:
        return values
    given = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little")
    return np.where(given, values, np.nan)
