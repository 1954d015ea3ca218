"""The keys that every index has, whatever its family."""

import datetime as dt
from functools import cache
from inspect import get_annotations
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from closebell.errors import BadKey as BadKey
from closebell.errors import InputError, suggest
from closebell.families.limits import Limits, check_limits, limits_of
from closebell.families.terms import Terms
from closebell.messages.markers import DEFAULT_FEED
from closebell.messages.records.base import Name, Positive
from closebell.messages.topics import MARKET_TOPICS
from closebell.quant.own_calendars import Calendars

# Bounds for families' own keys. A share of one is written as a fraction, so 6.25 for 6.25% is refused.
Fraction = Annotated[float, Meta(gt=0, le=1)]
Decay = Annotated[float, Meta(gt=0, lt=1)]
Multiple = Annotated[float, Meta(gt=0, le=100)]
Days = Annotated[int, Meta(ge=1, le=5000)]
SampleDays = Annotated[int, Meta(ge=2, le=5000)]


class Definition(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """One `[[index]]` table. A family's subclass adds its keys, and checks them in `check`."""

    id: Name
    family: Name
    name: Annotated[str, Meta(max_length=500)] = ""
    base_value: Positive = 1000.0
    base_date: dt.date | None = None
    decimals: Annotated[int, Meta(ge=0, le=15)] = 2
    calendar: Name = "XNYS"
    book: Name | None = None
    feeds: dict[str, Name | Annotated[list[Name], Meta(min_length=1)]] = field(default_factory=dict)
    # The first day whose return a changed definition governs.
    effective: dt.date | None = None
    # A correction up to so many trading days before the last close restates without being asked.
    restate_within: Annotated[int, Meta(ge=0, le=50_000)] = 10
    # The day it went live. From then on announced shares are binding, and a doubted close waits.
    launch_date: dt.date | None = None
    on_doubt: Literal["wait", "flag"] = "wait"
    # Limits by the name of their check, and tables of them by symbol.
    checks: dict[str, Any] | Literal["off"] = field(default_factory=dict)
    # See `Terms`.
    currency: Name | None = None
    currencies: dict[Name, Name] = field(default_factory=dict)
    hedge: Literal["monthly"] | None = None
    hedge_ratio: Fraction = 1.0
    calendars: dict[Name, Name] = field(default_factory=dict)

    def check(self) -> None:
        """Raise `BadKey` for values that are wrong together. Overrides call this first."""
        if not self.id.isprintable() or self.id != self.id.strip():
            raise BadKey("id", f"`id` is {self.id!r}. Use printable text with no space at either end.")
        self.terms().check()
        for topic in self.feeds:
            if topic not in MARKET_TOPICS:
                raise BadKey("feeds", f"`feeds` names the topic {topic!r}. {suggest(topic, MARKET_TOPICS)}")
        if isinstance(self.checks, dict):
            try:
                check_limits(self.checks)
            except InputError as error:
                raise BadKey("checks", str(error)) from None

    def check_dates(self, calendars: Calendars) -> None:
        """Raise `BadKey` for a calendar that is not known, or a date that it does not have."""
        try:
            calendar = calendars.get(self.calendar)
        except InputError as error:
            raise BadKey("calendar", str(error)) from None
        try:
            for name in self.terms().calendars.values():
                calendars.get(name)
        except InputError as error:
            raise BadKey("calendars", str(error)) from None
        for key in ("base_date", "effective", "launch_date"):
            if (date := getattr(self, key)) and not calendar.first <= date < calendar.last:
                span = f"from {calendar.first} to {calendar.last}"
                raise BadKey(key, f"`{key}` is {date}. Give a date in the {self.calendar} calendar, {span}.")
        if self.base_date and not calendar.is_open(self.base_date):
            closed = f"`base_date` is {self.base_date}, when {self.calendar} is closed."
            raise BadKey("base_date", f"{closed} The next trading day is {calendar.next(self.base_date)}.")

    def terms(self) -> Terms:
        if _has_own_terms(type(self)):
            return Terms()
        return Terms(self.currency, self.currencies, self.hedge, self.hedge_ratio, self.calendars)

    def calendars_used(self) -> set[str]:
        return {self.calendar, *self.terms().calendars.values()}

    def limits(self) -> Limits:
        """Look this up once, when the family is made."""
        return limits_of(self.checks)

    def companions(self) -> list["Definition"]:
        """Further indices that this table asks for, such as a total-return version."""
        return []

    def under(self, earlier: "Definition") -> "Definition | None":
        """This companion as it would have been under an earlier definition of its index, if it could have been."""
        return None

    def is_launched(self, date: dt.date) -> bool:
        """Whether the close of `date` is live, and not back-tested."""
        return self.launch_date is not None and date >= self.launch_date

    def waits_on(self, date: dt.date) -> bool:
        """Whether a doubt would keep the close of `date` back."""
        return self.on_doubt == "wait" and self.is_launched(date)

    def feeds_of(self, topic: str) -> tuple[str, ...]:
        """Where two feeds send the same record, the earlier in this list wins."""
        feeds = self.feeds.get(topic, DEFAULT_FEED)
        return (feeds,) if isinstance(feeds, str) else tuple(feeds)


@cache
def _has_own_terms(kind: type[Definition]) -> bool:
    """Another package's family may have taken these keys' names first, with meanings of its own."""
    subclasses = (each for each in kind.__mro__ if issubclass(each, Definition) and each is not Definition)
    return any(key in get_annotations(each) for each in subclasses for key in Terms._fields)
