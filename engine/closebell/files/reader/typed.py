"""Tables that name their columns: JSON's records, Parquet, and tables in memory."""

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from closebell.errors import InputError
from closebell.files.reader.grid import HEAD_ROWS, MOST_COLUMNS, Block, Grid, Row, head_of, rows_per_block

_PLAIN = frozenset({str, float, int, bool, type(None), dt.date, dt.datetime})


class _Named(Grid):
    named = True

    def _look(self, source: str, format: str, names: Sequence[Any]) -> None:
        self.source, self.format = source, format
        # A pandas column has one name for each row of its header.
        levels = (
            [[name[level] for name in names] for level in range(len(names[0]))]
            if _are_tuples(names)
            else [names]
        )
        self.named = len(levels) == 1
        self.head = head_of(source, (Row(line, cells) for line, cells in enumerate(levels, 1 - len(levels))))
        if self.head:
            for block in islice(self.blocks(self.head[0], range(len(names))), 1):
                columns = (_cells(column[:HEAD_ROWS]) for column in block.columns.values())
                self.head += map(Row, block.lines, zip(*columns, strict=True))


class Objects(_Named):
    """Records with keys. `records` gives each with its line, and anything that is no mapping is broken."""

    def __init__(self, source: str, format: str, records: Callable[[], Iterable[tuple[int, Any]]]) -> None:
        self._records = records
        keys: dict[Any, Any] = {}
        for _, record in records():
            if isinstance(record, Mapping) and len(keys) <= MOST_COLUMNS:
                keys.update(record)
        self._keys = list(keys)
        self._look(source, format, self._keys)
        if not keys and (first := next(iter(records()), None)):
            raise InputError(
                f"{source}, line {first[0]}: this is no record. Give one object with named fields for each row."
            )

    def blocks(
        self, header: Row, columns: Collection[int], numbers: Collection[int] = (), mark: str = "."
    ) -> Iterator[Block]:
        records = iter(self._records())
        while some := list(islice(records, rows_per_block(len(self._keys)))):
            block, good = Block([], {}), []
            for line, record in some:
                if isinstance(record, Mapping):
                    block.lines.append(line)
                    good.append(record)
                else:
                    block.broken.append(
                        (Row(line, [_plain(record)]), "It is not a valid JSON object. Correct it.")
                    )
            block.columns = {at: _cells([record.get(self._keys[at]) for record in good]) for at in columns}
            yield block


class Columnar(_Named):
    """`batches` takes the positions of some columns, and gives those columns a stretch at a time."""

    def __init__(
        self,
        source: str,
        format: str,
        names: Sequence[Any],
        batches: Callable[[list[int]], Iterable[list[Any]]],
    ) -> None:
        self._batches = batches
        self._look(source, format, names)

    def blocks(
        self, header: Row, columns: Collection[int], numbers: Collection[int] = (), mark: str = "."
    ) -> Iterator[Block]:
        line = 1
        for batch in self._batches(list(columns)):
            cells = {at: _column(column, at in numbers) for at, column in zip(columns, batch, strict=True)}
            yield Block(list(range(line, line + len(batch[0]))), cells)
            line += len(batch[0])


def parquet(path: Path) -> Grid:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    failures = (pa.ArrowException, OSError, ValueError, OverflowError)

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path} cannot be read as Parquet ({str(error).strip()[:200]}). Write it again.")

    def batches(columns: list[int]) -> Iterator[list[Any]]:
        wanted = [names[at] for at in columns]
        try:
            with ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
                for batch in file.iter_batches(rows_per_block(len(wanted)), columns=wanted):
                    batch.validate(full=True)
                    yield [_from_arrow(batch.column(name)) for name in wanted]
        except (*failures, KeyError) as error:
            raise damaged(error) from None

    try:
        with ParquetFile(path) as file:
            names = file.schema_arrow.names
    except failures as error:
        raise damaged(error) from None
    # pandas stores an index with no name under one of its own.
    shown = ["" if name == "__index_level_0__" else name for name in names]
    return Columnar(str(path), "Parquet", shown, batches)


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
        return Objects(name, "rows", lambda: enumerate(rows, 1))
    else:
        raise InputError(
            f"`{name}` is of type {type(table).__name__}."
            " Give a list of dicts, a dict of columns, a DataFrame or an Arrow table."
        )
    if len(lengths := sorted(set(map(len, columns)))) > 1:
        raise InputError(
            f"`{name}` has columns of {lengths[0]} and {lengths[-1]} rows. Make them one length."
        )

    def batches(wanted: list[int]) -> Iterator[list[Any]]:
        step = rows_per_block(len(wanted))
        for start in range(0, lengths[0], step):
            stretches = (columns[at][start : start + step] for at in wanted)
            yield [_from_arrow(each) if hasattr(each, "to_pylist") else each for each in stretches]

    return Columnar(name, "columns", names, batches)


def _sequence(name: str, key: Any, column: Any) -> Any:
    if hasattr(column, "iloc"):
        return _from_series(column)
    if isinstance(column, str | bytes | Mapping) or not isinstance(column, Iterable):
        raise InputError(f"`{name}` has one value under {key!r}. Give a list of values for each column.")
    return column if isinstance(column, np.ndarray) or hasattr(column, "to_pylist") else list(column)


def _from_pandas(frame: Any) -> tuple[list[Any], list[Any]]:
    names = list(frame.columns)
    columns = [_from_series(frame.iloc[:, at]) for at in range(len(names))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if name not in names and (name is not None or values.dtype.kind not in "iu"):
            label: Any = name or ""
            if frame.columns.nlevels > 1:
                label = tuple(each or "" for each in frame.columns.names)
            names, columns = [label, *names], [_from_series(values.to_series()), *columns]
    return names, columns


def _from_series(series: Any) -> Any:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu":
        return series.to_numpy()
    return series.astype(object).where(series.notna(), None).tolist()


def _from_arrow(array: Any) -> Any:
    kind = str(array.type)
    if kind in ("double", "float"):
        return array.to_numpy(zero_copy_only=False)
    if not kind.startswith(("date", "timestamp", "string", "large_string")):
        return array.to_pylist()
    # Dates and symbols repeat, and making an object of each distinct one is many times quicker.
    whole = array.combine_chunks() if hasattr(array, "chunks") else array
    coded = whole.dictionary_encode(null_encoding="encode")
    return list(map(coded.dictionary.to_pylist().__getitem__, coded.indices.to_numpy().tolist()))


def _column(column: Any, is_number: bool) -> Any:
    if isinstance(column, np.ndarray):
        if column.dtype.kind == "f" and column.dtype.itemsize < 8:
            # Through its shortest text, so that a 32-bit 472.65 does not become 472.6499938964844.
            column = column.astype(str).astype(np.float64)
        if is_number and column.dtype.kind in "fiu":
            return column.astype(np.float64)
    return _cells(column)


def _cells(column: Any) -> list[Any]:
    if isinstance(column, np.ndarray):
        column = (column.astype("datetime64[us]") if column.dtype.kind == "M" else column).tolist()
    cells: list[Any] = column
    return cells if set(map(type, cells)) <= _PLAIN else list(map(_plain, cells))


def _plain(cell: Any) -> Any:
    """Something hashable, of a type that the parsers know."""
    if type(cell) in _PLAIN:
        return cell
    if isinstance(cell, list | tuple | dict | msgspec.Struct):
        try:
            return msgspec.json.encode(cell, enc_hook=str).decode()
        except (TypeError, ValueError, RecursionError):
            return "(too deep to show)"
    if isinstance(cell, bytes):
        return cell.decode(errors="surrogateescape")
    if hasattr(cell, "__float__") and not isinstance(cell, np.datetime64 | np.bool_ | str):
        try:
            return float(str(cell))
        except ValueError:
            pass
    return str(cell)


def _are_tuples(names: Sequence[Any]) -> bool:
    return bool(names) and all(isinstance(name, tuple) and len(name) == len(names[0]) for name in names)
