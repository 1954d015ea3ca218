"""The settings that settle what a file leaves open: given as flags, or kept as a layout."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo, available_timezones

from msgspec import Struct, field, structs

from closebell.errors import InputError, suggest
from closebell.files.reader.headings import FIELDS, MEANINGS
from closebell.messages.records import KINDS

FILE_NAMES = (*(kind.file for kind in KINDS.values()), "trades")
Closes = Literal["adjusted", "raw"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma", "ticks"]
Unit = Literal["percent", "fraction", "bp", "daily"]


class ReadOptions(Struct, frozen=True, kw_only=True):
    """Each setting counts only for the files that leave the matter open, so one set can serve many files."""

    # The date of a file that has no column of dates.
    date: dt.date | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    # The code page of files that are not Unicode.
    encoding: str | None = None
    # The exchange's zone: for trades with no offset, and for the date of a close that is stamped in UTC.
    timezone: str | None = None
    sheet: str | None = None
    # Which closes to take where a file has both: for all symbols, and for some.
    close: Closes | None = None
    close_of: dict[str, Closes] = field(default_factory=dict)
    # The symbols to read as rates, and as prices.
    rates: Sequence[str] = ()
    prices: Sequence[str] = ()
    # The unit of a rate's symbol, or of the bonds' `coupon` or `ytm`.
    units: dict[str, Unit] = field(default_factory=dict)
    # By field: the heading of its column, and the value for files that have no column for it.
    columns: dict[str, str] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)
    # By heading: the values of the rows to read. After a heading that ends in !, of the rows to leave out.
    where: dict[str, str | Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check("--date-order", [self.date_order], get_args(DateOrder))
        _check("--decimal", [self.decimal], get_args(DecimalMark))
        _check("--close", [self.close, *self.close_of.values()], get_args(Closes))
        _check("--unit", self.units.values(), get_args(Unit))
        _check("--column", self.columns, MEANINGS)
        _check("--set", self.values, FIELDS - {"date"})
        if both := sorted(set(self.rates) & set(self.prices)):
            raise InputError(f"{both[0]!r} is under both --rates and --prices. Leave one out.")
        try:
            b"\n\n\n\n".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise InputError(f"--encoding is {self.encoding!r}. Give one such as cp1251 or gbk.") from None
        try:
            self.zone()
        except (LookupError, ValueError, OSError):
            known = suggest(str(self.timezone), available_timezones())
            raise InputError(f"--timezone is {self.timezone!r}. {known}") from None

    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in structs.asdict(self).items() if value}


class Layout(ReadOptions, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Settings for the tables that it fits: by the file's name, a row of `headings`, or the rows' first cells."""

    name: str = ""
    files: str = ""
    headings: Sequence[str] = ()
    labels: Sequence[str] = ()
    # As in KIND=FILE and SYMBOL=FILE.
    kind: str = ""
    symbol: str = ""
    # What a column that is headed as a plain close is adjusted for.
    closes_include: Literal["splits", "dividends"] | None = None
    # The exchange's calendar, if the table is stamped with the moment of its download.
    snapshot_of: str = ""
    # Series that give the interest of one row's period, and so cannot be read without their unit.
    per_period: Sequence[str] = ()
    # A second name for each series that the header names. A * stands for the same text on both sides.
    aliases: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check("`kind`", [self.kind or None], FILE_NAMES)

    def is_for(self, file_name: str) -> bool:
        return not self.files or bool(re.fullmatch(wildcards(self.files), file_name, re.IGNORECASE))


def wildcards(text: str) -> str:
    """As a pattern, in which a * stands for any text."""
    return re.escape(text).replace(r"\*", "(.*)")


def _check(flag: str, given: Iterable[str | None], known: Iterable[str]) -> None:
    for word in given:
        if word is not None and word not in known:
            raise InputError(f"{flag} has {word!r}. {suggest(word, known)}")
