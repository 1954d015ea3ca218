"""Turns a column of cells into a field's values, going by the field's type. A new field needs nothing here."""

import operator
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from math import inf, nan
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import inspect, structs
from msgspec.structs import FieldInfo

from closebell.errors import InputError
from closebell.files.reader.dates import iso_day
from closebell.files.reader.grid import MISSING, Bad, Coded, Unsettled, is_missing, quoted, text_of
from closebell.files.reader.headings import magnitude, squash
from closebell.files.reader.numbers import shifted
from closebell.files.reader.sheet import Sheet
from closebell.files.text import STRAY, is_other_script
from closebell.messages.faults import wanted

_MOST_REMEMBERED = 200_000
_PERCENTS = ("value", "coupon", "ytm")
_PRICES = ("close", "price", "bid", "ask", "strike", "amount")
# Fields in which NA or NULL is a name: a ticker, or Namibia.
_NAMES = ("symbol", "underlying", "other", "id", "universe", "country")
_TRUE, _FALSE = ("true", "t", "yes", "y", "1", "x"), ("false", "f", "no", "n", "0")
_SPELLINGS = {
    "c": "call calls ce",
    "p": "put puts pe",
    "dividend": "cash cashdividend div cd",
    "split": "stocksplit reversesplit",
    "specialdividend": "special sc",
    "rights": "rightsissue",
    "rename": "tickerchange symbolchange",
    "delete": "delisting deletion",
    "US": "usa unitedstatesofamerica",
    "GB": "unitedkingdom uk",
    "KR": "southkorea",
    "CZ": "czechrepublic",
}
_OTHER_WORDS = {word: meant for meant, words in _SPELLINGS.items() for word in words.split()}


@cache
def infos_of(kind: Any) -> dict[str, FieldInfo]:
    """A kind's fields, and then the column that takes a record back."""
    return {info.name: info for info in (*structs.fields(kind), FieldInfo("cancelled", "", bool, False))}


class Values(NamedTuple):
    """A field's values, with None in the rows that are `missing` or `bad`. Each bad row has its remedy."""

    values: list[Any]
    missing: Sequence[int] = ()
    bad: dict[int, str] = {}  # noqa: RUF012


class _Memo(dict[Any, Any]):
    """Dates and names repeat, so each distinct cell is parsed once and the rest is a look-up in C."""

    def __init__(self, parse: Callable[[Any], Any]) -> None:
        self._parse = parse
        self.flawed = False

    def __missing__(self, cell: Any) -> Any:
        value = self[cell] = self._parse(cell)
        self.flawed = self.flawed or value is None or type(value) is Bad
        return value


class Field:
    def __init__(self, sheet: Sheet, info: FieldInfo) -> None:
        self.name, self.required, self._annotation = info.name, info.required, info.type
        self._type, self.remedy = _described(info.type)
        self._sheet = sheet
        self.is_number = isinstance(self._type, inspect.FloatType)
        self.is_date = isinstance(self._type, inspect.DateType | inspect.DateTimeType)
        self._memo = _Memo(self._value)
        self._style = "percent" if self.name in _PERCENTS else "ratio" if self.name == "ratio" else ""
        if isinstance(self._type, inspect.FloatType) and not self._style and self.name not in _PRICES:
            self._style = "fraction" if self._type.le == 1 else "size"

    def convert(self, cells: Any, heading: str) -> Values:
        if self.is_number:
            return self._numbers(cells, heading)
        if len(self._memo) > _MOST_REMEMBERED:
            self._memo = _Memo(self._value)
        if isinstance(cells, Coded):
            values = cells.spread(list(map(self._memo.__getitem__, cells.distinct)))
        else:
            values = list(map(self._memo.__getitem__, cells))
        if not self._memo.flawed:
            return Values(values)
        missing = [row for row, value in enumerate(values) if value is None]
        bad = {row: value.remedy or self.remedy for row, value in enumerate(values) if type(value) is Bad}
        for row in bad:
            values[row] = None
        if not missing and not bad:
            # One flaw, such as a row of units, should not slow every later block.
            self._memo = _Memo(self._value)
        return Values(values, missing, bad)

    def constant(self, cell: Any) -> Any:
        """A value that is given for the whole table. A number has a decimal point, whatever the file's have."""
        plain = self.is_number and str(cell).replace(".", "", 1).isdecimal()
        try:
            (value,), _, bad = self.convert([float(cell) if plain else cell], "")
        except Unsettled as error:
            value, bad = None, {0: str(error)}
        if value is None:
            given = f"`{self.name}` is given as {quoted(cell)}"
            raise InputError(f"{self._sheet.grid.source}: {given}. {bad.get(0, self.remedy)}")
        return value

    def _numbers(self, cells: Any, heading: str) -> Values:
        bad: dict[int, str] = {}
        style = "ratio" if "}/{" in heading else self._style
        array = cells if isinstance(cells, np.ndarray) else self._parsed(cells, bad, style)
        in_hundredths = {"fraction": "%", "percent": r"(?i)\(bps?\)"}.get(self._style)
        places = magnitude(heading) if self._style == "size" else 0
        places -= 2 * bool(in_hundredths and re.search(in_hundredths, heading))
        if places:
            # A cell that carries its own sign or suffix has been scaled already.
            own = (type(cell) is str and bool(re.search(r"[%a-zA-Z]\s*$", cell)) for cell in cells)
            array = np.where(list(own), array, [shifted(number, places) for number in array.tolist()])
        good = np.abs(array) < inf
        for name in ("gt", "ge", "lt", "le"):
            if (bound := getattr(self._type, name)) is not None:
                good &= getattr(operator, name)(array, bound)
        if good.all():
            return Values(array.tolist())
        absent = np.isnan(array)
        missing = [row for row in np.flatnonzero(absent).tolist() if row not in bad]
        bad |= dict.fromkeys(np.flatnonzero(~good & ~absent).tolist(), self.remedy)
        values = array.astype(object)
        values[~good] = None
        return Values(values.tolist(), missing, bad)

    def _parsed(self, cells: list[Any], bad: dict[int, str], style: str) -> Any:
        numbers = self._sheet.numbers(())
        if numbers.plain:
            # `float` would take True, and 1_0.
            with suppress(ValueError, TypeError):
                if set(map(type, cells)) == {float} or "_" not in "".join(cells):
                    return np.array(list(map(float, cells)))
        figures = [nan if cell is None or cell == "" else numbers.parse(cell, style) for cell in cells]
        for row, figure in enumerate(figures):
            if isinstance(figure, Bad):
                bad[row], figures[row] = figure.remedy or self.remedy, nan
        return np.array(figures, dtype=np.float64)

    def _value(self, cell: Any) -> Any:
        if type(self._type) is inspect.DateType and (date := iso_day(cell)):
            return date
        value = self._read(cell)
        if value is None or type(value) is Bad:
            return value
        try:
            return msgspec.convert(value, self._annotation)
        except (msgspec.ValidationError, UnicodeError):
            return Bad()

    def _read(self, cell: Any) -> Any:
        text = text_of(cell)
        if not text or (text.lower() in MISSING if self.name in _NAMES else is_missing(text)):
            return None
        match self._type:
            case inspect.DateType():
                return self._sheet.dates.date(cell)
            case inspect.DateTimeType():
                return self._sheet.dates.time(cell)
            case inspect.BoolType():
                return word in _TRUE if (word := text.lower().rstrip(".")) in _TRUE + _FALSE else Bad()
            case inspect.IntType():
                number = self._sheet.numbers(()).parse(cell)
                return int(number) if isinstance(number, float) and number.is_integer() else number
            case inspect.LiteralType(values=choices):
                word, known = squash(text.removesuffix(".0")), {squash(str(each)): each for each in choices}
                return known.get(word, known.get(_OTHER_WORDS.get(word, ""), Bad()))
        return self._text(cell, text)

    def _text(self, cell: Any, text: str) -> str | Bad:
        if type(cell) is str and not cell.isascii() and STRAY.search(cell):
            if is_other_script(cell):
                remedy = "Save it as UTF-8, or give its code page, as in --encoding cp1251 or --encoding gbk."
                raise Unsettled(cell, f"is in an encoding that the file does not name. {remedy}")
            western = f", and {quoted(cell)} is read as Windows-1252. --encoding gives another code page."
            self._sheet.reading.note("It is not UTF-8", western)
        if re.fullmatch(r"#[A-Z/0]+[!?]|\d(\.\d+)?E\+\d+", text):
            return Bad("A spreadsheet has spoilt it. Format the column as text, and enter it again.")
        return _countries().get(squash(text), text) if self.name == "country" else text


@cache
def _described(annotation: Any) -> tuple[inspect.Type, str]:
    return _bare(inspect.type_info(annotation)), f"Give {wanted(annotation)}."


def _bare(info: inspect.Type) -> inspect.Type:
    """Without its description, and without None."""
    if isinstance(info, inspect.Metadata):
        return _bare(info.type)
    others = [each for each in getattr(info, "types", ()) if not isinstance(each, inspect.NoneType)]
    return _bare(others[0]) if len(others) == 1 else info


@cache
def _countries() -> dict[str, str]:
    """ISO 3166 codes by name, from the time zone database's table."""
    table = files("tzdata").joinpath("zoneinfo", "iso3166.tab").read_text(encoding="utf-8")
    rows = [line.split("\t") for line in table.splitlines() if not line.startswith("#")]
    others = {word: code for word, code in _OTHER_WORDS.items() if code.isupper()}
    return {squash(name): code for code, country in rows for name in (code, country)} | others
