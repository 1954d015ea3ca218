"""A plan for getting records of one kind out of a table. A table may need several, as a wide one does."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from closebell.errors import InputError, suggest
from closebell.files.reader.grid import listed, text_of
from closebell.files.reader.sheet import Sheet
from closebell.messages.records import Record, Trade


@dataclass
class Part:
    kind: type[Record] | type[Trade]
    # Each field comes from a column or is the same in every row.
    columns: dict[str, int]
    constants: dict[str, Any] = field(default_factory=dict)
    # A row in which all these fields are missing, or equal to one of `nothing`, holds no record.
    sparse: tuple[str, ...] = ()
    nothing: tuple[float, ...] = ()
    # Which rows it takes, by their first key field.
    only: str = ""
    without: Collection[str] = ()
    # Whether its closes take in dividends and splits, and whether they may take in splits though called raw.
    adjusted: bool = False
    maybe_split_adjusted: bool = False

    @property
    def name_field(self) -> str:
        return "symbol" if issubclass(self.kind, Trade) else self.kind.key[0]

    @property
    def file(self) -> str:
        return "trades" if issubclass(self.kind, Trade) else self.kind.file


def required(kind: type[Record] | type[Trade]) -> list[str]:
    return list(kind.__struct_fields__[: len(kind.__struct_fields__) - len(kind.__struct_defaults__)])


def name_after_label(sheet: Sheet, part: Part) -> None:
    """SYMBOL=FILE names a table that has no symbol or a single one, and picks from one that has many."""
    symbol, name = sheet.label.symbol, part.name_field
    if not symbol:
        return
    if name in part.columns:
        names = set(map(text_of, sheet.distinct([part.columns[name]]))) - {""}
        if symbol in names:
            part.only = symbol
            if len(names) > 1:
                sheet.reading.note(f"Only {symbol} is read, and not {listed(sorted(names - {symbol}))}.")
            return
        if len(names) > 1:
            raise not_among(sheet, names)
        del part.columns[name]
    part.constants[name] = symbol


def not_among(sheet: Sheet, names: set[str], more: str = "") -> InputError:
    symbol = sheet.label.symbol
    return InputError(
        f"{sheet.grid.source} holds {len(names):,} series, and none is {symbol!r}. {suggest(symbol, names)}"
        f" Or leave out {symbol}= to read them all.{more}"
    )
