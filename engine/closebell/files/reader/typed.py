"""Tables that name their columns: JSON's records, Parquet, and tables in memory."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from closebell.errors import InputError
from closebell.files.reader.grid import HEAD_ROWS, MOST_COLUMNS, Block, Grid, Row, head_of, rows_per_block

_PLAIN = frozenset({str, float, int, bool, type(None), dt.date, dt.datetime})
# A dict comes first, since it is far quicker to tell.
_MAPPINGS = (dict, Mapping)
# Takes the positions of some columns, and gives those columns a stretch at a time, as the source holds them.
Stretches = Callable[[list[int]], Iterable[Block]]


class Typed(Grid):
    def __init__(self, source: str, format: str, names: Sequence[Any], stretches: Stretches) -> None:
        self.source, self.format, self._stretches = source, format, stretches
        # A pandas column has one name for each row of its header.
        stacked = names and all(isinstance(name, tuple) and len(name) == len(names[0]) for name in names)
        levels = list(zip(*names, strict=True)) if stacked else [names]
        self.named = len(levels) == 1
        self.head = head_of(source, (Row(line, cells) for line, cells in enumerate(levels, 1 - len(levels))))
        for block in islice(stretches(list(range(len(names)))), bool(self.head)):
            columns = (_cells(column[:HEAD_ROWS], False) for column in block.columns.values())
            self.head += map(Row, block.lines, zip(*columns, strict=True))

    def blocks(self, header: Row, columns: list[int], numbers: set[int], mark: str) -> Iterator[Block]:
        for block in self._stretches(columns):
            block.columns = {at: _cells(column, at in numbers) for at, column in block.columns.items()}
            yield block


def of_records(source: str, format: str, records: Callable[[], Iterable[tuple[int, Any]]]) -> Grid:
    """`records` gives each with its line, and anything that is no mapping is broken."""
    fields: dict[Any, Any] = {}
    for _, record in records():
        if isinstance(record, _MAPPINGS) and len(fields) <= MOST_COLUMNS:
            fields.update(record)
    if not (keys := list(fields)) and (first := next(iter(records()), None)):
        remedy = "Give one object with named fields for each row."
        raise InputError(f"{source}, line {first[0]}: this is no record. {remedy}")

    def stretches(columns: list[int]) -> Iterator[Block]:
        remaining = iter(records())
        while some := list(islice(remaining, rows_per_block(len(keys)))):
            block, good = Block([], {}), []
            for line, record in some:
                if isinstance(record, _MAPPINGS):
                    block.lines.append(line)
                    good.append(record)
                else:
                    block.broken.append((Row(line, [_plain(record)]), "It is no JSON object. Correct it."))
            block.columns = {at: [record.get(keys[at]) for record in good] for at in columns}
            yield block

    return Typed(source, format, keys, stretches)


def parquet(path: Path) -> Grid:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    @contextmanager
    def opened() -> Iterator[Any]:
        try:
            with ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
            why = str(error).strip()[:200]
            raise InputError(f"{path} cannot be read as Parquet ({why}). Write it again.") from None

    def stretches(columns: list[int]) -> Iterator[Block]:
        line, wanted = 1, [names[at] for at in columns]
        with opened() as file:
            for batch in file.iter_batches(rows_per_block(len(wanted)), columns=wanted):
                batch.validate(full=True)
                cells = {at: _from_arrow(batch.column(names[at])) for at in columns}
                yield Block(list(range(line, line := line + len(batch))), cells)

    with opened() as file:
        names = file.schema_arrow.names
    # pandas stores an index with no name under one of its own.
    return Typed(str(path), "Parquet", [name * (name != "__index_level_0__") for name in names], stretches)


def in_memory(name: str, table: Any) -> Grid:
    """A list of dicts, a dict of columns, a pandas DataFrame, or an Arrow table or what converts to one."""
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        names, columns = _from_pandas(table)
    elif hasattr(table, "column_names") or hasattr(table, "to_arrow"):
        table = table if hasattr(table, "column_names") else table.to_arrow()
        names, columns = table.column_names, table.columns
    elif isinstance(table, Mapping):
        names, columns = list(table), [_sequence(name, key, column) for key, column in table.items()]
    elif isinstance(table, Iterable) and not isinstance(table, str | bytes):
        rows = [msgspec.structs.asdict(row) if isinstance(row, msgspec.Struct) else row for row in table]
        return of_records(name, "rows", lambda: enumerate(rows, 1))
    else:
        remedy = "Give a list of dicts, a dict of columns, a DataFrame or an Arrow table."
        raise InputError(f"`{name}` is of type {type(table).__name__}. {remedy}")
    if len(sizes := sorted(set(map(len, columns)))) > 1:
        raise InputError(f"`{name}` has columns of {sizes[0]} and {sizes[-1]} rows. Make them one length.")

    def stretches(wanted: list[int]) -> Iterator[Block]:
        step = rows_per_block(len(wanted))
        for start in range(0, sizes[0] if sizes else 0, step):
            cells = {at: _from_arrow(columns[at][start : start + step]) for at in wanted}
            yield Block(list(range(1, sizes[0] + 1)[start : start + step]), cells)

    return Typed(name, "columns", names, stretches)


def _sequence(name: str, key: Any, column: Any) -> Any:
    if hasattr(column, "iloc"):
        return _from_series(column)
    if isinstance(column, str | bytes | Mapping) or not isinstance(column, Iterable):
        raise InputError(f"`{name}` has one value under {key!r}. Give a list of values for each column.")
    return column if isinstance(column, np.ndarray) or hasattr(column, "to_pylist") else list(column)


def _from_pandas(frame: Any) -> tuple[list[Any], list[Any]]:
    names = list(frame.columns)
    columns = [_from_series(frame.iloc[:, at]) for at in range(len(names))]
    stack = tuple(each or "" for each in frame.columns.names)
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if name not in names and (name is not None or values.dtype.kind not in "iu"):
            names.insert(0, stack if len(stack) > 1 else name or "")
            columns.insert(0, _from_series(values.to_series()))
    return names, columns


def _from_series(series: Any) -> Any:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu":
        return series.to_numpy()
    return series.astype(object).where(series.notna(), None).tolist()


def _from_arrow(array: Any) -> Any:
    if not hasattr(array, "to_pylist"):
        return array
    if (kind := str(array.type)) in ("double", "float"):
        return array.to_numpy(zero_copy_only=False)
    if not kind.startswith(("date", "timestamp", "string", "large_string")):
        return array.to_pylist()
    # Dates and symbols repeat, and making an object of each distinct one is many times quicker.
    whole = array.combine_chunks() if hasattr(array, "chunks") else array
    coded = whole.dictionary_encode(null_encoding="encode")
    return list(map(coded.dictionary.to_pylist().__getitem__, coded.indices.to_numpy().tolist()))


def _cells(column: Any, is_number: bool) -> Any:
    if isinstance(column, np.ndarray):
        if column.dtype.kind == "f" and column.dtype.itemsize < 8:
            # Through its shortest text, so that a 32-bit 472.65 does not become 472.6499938964844.
            column = column.astype(str).astype(np.float64)
        if is_number and column.dtype.kind in "fiu":
            return column.astype(np.float64)
        column = (column.astype("datetime64[us]") if column.dtype.kind == "M" else column).tolist()
    return column if set(map(type, column)) <= _PLAIN else list(map(_plain, column))


def _plain(cell: Any) -> Any:
    """Something hashable, of a type that the parsers know."""
    if type(cell) in _PLAIN:
        return cell
    if isinstance(cell, bytes):
        return cell.decode(errors="surrogateescape")
    try:
        if isinstance(cell, list | tuple | dict | msgspec.Struct):
            return msgspec.json.encode(cell, enc_hook=str).decode()
        is_figure = hasattr(cell, "__float__") and not isinstance(cell, np.datetime64 | np.bool_ | str)
        return float(str(cell)) if is_figure else str(cell)
    except (TypeError, ValueError, RecursionError):
        return "(too deep to show)" if isinstance(cell, Iterable) else str(cell)
