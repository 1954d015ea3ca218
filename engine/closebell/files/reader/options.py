"""The settings that settle what a file leaves open."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Literal, get_args
from zoneinfo import ZoneInfo, available_timezones

from msgspec import Struct, field

from closebell.errors import InputError, suggest
from closebell.messages.records import KINDS

Closes = Literal["adjusted", "raw"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Unit = Literal["percent", "fraction", "bp"]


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

    def __post_init__(self) -> None:
        fields = {name for kind in KINDS.values() for name in kind.__struct_fields__}
        _check("--date-order", [self.date_order], get_args(DateOrder))
        _check("--decimal", [self.decimal], get_args(DecimalMark))
        _check("--close", [self.close, *self.close_of.values()], get_args(Closes))
        _check("--unit", self.units.values(), get_args(Unit))
        _check("--column", self.columns, fields | {"time", "cancelled"})
        _check("--set", self.values, fields - {"date"})
        if both := sorted(set(self.rates) & set(self.prices)):
            raise InputError(f"{both[0]!r} is under both --rates and --prices. Leave one out.")
        try:
            b"\n\n\n\n".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding is {self.encoding!r}. Give a code page such as cp1252, cp1251 or gbk."
            ) from None
        try:
            self.zone()
        except (LookupError, ValueError, OSError):
            known = suggest(str(self.timezone), available_timezones())
            raise InputError(f"--timezone is {self.timezone!r}. {known}") from None

    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None


def _check(flag: str, given: Iterable[str | None], known: Iterable[str]) -> None:
    for word in given:
        if word is not None and word not in known:
            raise InputError(f"{flag} has {word!r}. {suggest(word, known)}")
