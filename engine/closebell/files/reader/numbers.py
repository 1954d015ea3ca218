"""Numbers as people write them. The decimal mark is settled once for a whole file."""

import re
from collections.abc import Iterable
from decimal import Decimal
from math import ceil, isfinite, nan
from typing import Any

from closebell.files.reader.grid import Bad, Unsettled, is_missing, text_of

_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|SEK|NOK|DKK|INR|kr\.?)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−–])?\s*{_CURRENCY}?\s*(?P<inner>[-+−–])?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,'’\s]*[0-9.])?)(?:[eE](?P<power>[-+]?[0-9]{1,3}))?"
    rf"\s*(?P<suffix>%|[kKmMbBT]|[bB]n|MM|bps?)?\s*{_CURRENCY}?(?(open)\)|(?P<after>-)?)"
)
_LONGEST = 64
# By style, the power of ten that each suffix stands for.
_SUFFIXES = {
    "size": {"k": 3, "m": 6, "mm": 6, "b": 9, "bn": 9, "t": 12},
    "percent": {"%": 0, "bp": -2, "bps": -2},
    "fraction": {"%": -2, "bp": -4, "bps": -4},
}
_RATIO = re.compile(r"(?i)([^:/]{1,30}?)(?::|/|-?\s*for\s*-?)([^:/]{1,30})")
# Futures are quoted in eighths, as 450'2, or in 32nds and a rounded-down decimal of one, as 110'035.
TICKS = re.compile(r"(\d+)'(?:([0-7])|([0-3]\d)([0-35-8])?)")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_POINTS_OR_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}\.\d{3}(?![\d.,])")


def _shapes(mark: str, other: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """A number with this decimal mark, and what only such a number can hold."""
    group = rf"[{other}'’\s]"
    indian = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|{indian}"
    proof = (
        rf"(?<![\d.,])\d*[{mark}](?:\d\d?|\d{{4,}}|\d+[eE][-+]?\d+)(?![\d.,])"
        rf"|(?<![\d.,])(?:0|\d{{4,}})[{mark}]\d{{3}}(?![\d.,])"
        rf"|\d[{other}'’ \u00a0\u202f]\d{{3}}[{mark}]\d|\d[{other}]\d{{3}}[{other}]\d{{3}}"
    )
    return re.compile(rf"({whole})(?:[{mark}]([0-9]*))?"), re.compile(proof)


_SHAPES = {".": _shapes(".", ","), ",": _shapes(",", ".")}


def looks_like_number(cell: Any) -> bool:
    if type(cell) in (float, int):
        return bool(cell == cell)
    found = len(text := text_of(cell)) <= _LONGEST and _NUMBER.fullmatch(text)
    return any(shape.fullmatch(found["digits"]) for shape, _ in _SHAPES.values() if found)


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark that most of these cells prove, if any does."""
    text = "\n".join(cell for cell in cells if type(cell) is str and len(cell) <= _LONGEST)
    points, commas = (len(proof.findall(text)) for _, proof in _SHAPES.values())
    if commas > points:
        # One mistyped comma must not turn a column of 95.125 into thousands.
        return "," if 4 * commas >= len(_POINTS_OR_THOUSANDS.findall(text)) else None
    return "." if points else None


def shifted(number: float, places: int, times: int = 1) -> float:
    """`number` times a power of ten, in decimal: 0.0525 gives the same bits as 5.25."""
    return float(Decimal(repr(number)).scaleb(places) * times) if isfinite(number) else number


class Numbers:
    """`mark` is None where nothing in the file or the options settles it."""

    def __init__(self, mark: str | None, continental: bool, ticks: bool) -> None:
        self.mark, self._ticks = mark, ticks
        # Whether `float` reads a cell rightly whenever it reads it at all.
        self.plain = mark == "." or (mark is None and not continental)

    def parse(self, cell: Any, style: str = "") -> float | Bad:
        """NaN stands for a missing value. `style` says what else may be written.

        A `size` may end in K, M or B. A `percent` may have its sign, and a `fraction` is divided by it.
        A `ratio` may be written as 3:2.
        """
        if type(cell) is float or (self.plain and type(cell) is str and "_" not in cell):
            try:
                return float(cell)
            except ValueError:
                pass
        text = text_of(cell)
        if is_missing(text):
            return nan
        if self._ticks and not style and (ticks := TICKS.fullmatch(text)):
            whole, eighths, parts, tenths = (int(digits or 0) for digits in ticks.groups())
            return whole + eighths / 8 + (parts + ceil(tenths * 0.8) / 8) / 32
        if style == "ratio" and (ratio := _RATIO.fullmatch(text)):
            figures = [
                side for side in map(self.parse, ratio.groups()) if isinstance(side, float) and side > 0
            ]
            return figures[0] / figures[1] if len(figures) == 2 else Bad()
        found = _NUMBER.fullmatch(text) if len(text) <= _LONGEST else None
        if not found or (found["sign"] and found["inner"]):
            return Bad()
        digits = found["digits"]
        mark = self.mark if type(cell) is str else "."
        if mark is None and _EITHER.fullmatch(digits) and not (self.plain and "." in digits):
            as_point, as_comma = (_unsigned(digits, each) for each in ".,")
            flags = "Give --decimal point or --decimal comma."
            raise Unsettled(cell, f"could be {as_point} or {as_comma}. {flags}")
        unsigned = _unsigned(digits, mark or ".")
        if unsigned is None:
            word = "comma" if mark == "," else "point"
            return Bad(f"Write it with a decimal {word}, as in the rest of the file.")
        places = _SUFFIXES.get(style, {}).get(found["suffix"].lower()) if found["suffix"] else 0
        if places is None:
            return Bad()
        negative = found["open"] or found["after"] or (found["sign"] or found["inner"] or "+") != "+"
        return float(f"{'-' if negative else ''}{unsigned}e{int(found['power'] or 0) + places}")


def _unsigned(digits: str, mark: str) -> str | None:
    parts = _SHAPES[mark][0].fullmatch(digits)
    return parts and re.sub(r"\D", "", parts[1]) + (f".{parts[2]}" if parts[2] else "")
