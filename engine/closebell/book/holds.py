"""Changes to the past: those about to restate an index, and those held until an operator says so."""

import datetime as dt

from msgspec import Struct
from msgspec.structs import replace

from closebell.quant.calendars import FIRST_DAY, ONE_DAY

_CAUSES_SHOWN = 3
DEFINITION = "definition"
CALENDAR = "calendar"
CLOSURE = "closure"
OVERRIDE = "override"
RULES = "rules"


class Causes(Struct):
    """The first few reasons for a change, and how many there were."""

    shown: list[str] = []
    count: int = 0

    def add(self, cause: str, count: int = 1) -> None:
        if cause not in self.shown:
            self.count += count
            self.shown = [*self.shown, cause][:_CAUSES_SHOWN]

    def __str__(self) -> str:
        more = self.count - len(self.shown)
        return "; ".join(self.shown) + (f"; and {more:,} more" if more else "")


class Hold(Struct):
    """Hides from one index what a feed sent of one kind, in a span of serials and of dates.

    For a definition, a closure or an override, `kind` says which, and the serial is its number.
    For an edition of a calendar likewise, and `feed` is the calendar's name.
    For corrected rules, the history's pins do the hiding.
    """

    kind: str
    feed: str
    low: int
    high: int
    first: dt.date
    last: dt.date
    # The close to recalculate from when it is released.
    restart: dt.date
    causes: Causes
    announced: bool = False
    # An operator has refused it, so it goes on hiding and is never released.
    rejected: bool = False
    # If it hides only some series, the values of their first key field.
    names: list[str] | None = None
    # Earlier deliveries that changed the same dates. They are one decision with this one.
    earlier: list["Hold"] = []

    def hides(self, kind: str, feed: str, serial: int, date: dt.date) -> bool:
        within = self.low <= serial <= self.high and self.first <= date <= self.last
        return within and (kind, feed) == (self.kind, self.feed)

    def widen(self, serial: int, date: dt.date) -> None:
        self.high, self.first, self.last = serial, min(self.first, date), max(self.last, date)
        self.restart = self.first

    def overlaps(self, other: "Hold") -> bool:
        same = (self.kind, self.feed) == (other.kind, other.feed)
        return same and self.first <= other.last and other.first <= self.last

    def between(self, start: dt.date, end: dt.date) -> "Hold | None":
        """The part of it that lies in a span of dates."""
        # A rate from before the calendar's first day counts on that day.
        first = self.first if start <= max(self.first, FIRST_DAY) else start
        last = min(self.last, end) if end >= FIRST_DAY else dt.date.min
        if first > last:
            return None
        earlier = [part for hold in self.earlier if (part := hold.between(start, end))]
        restart = self.restart if first == self.first else first
        return replace(self, first=first, last=last, restart=restart, earlier=earlier)


def divide(holds: list[Hold], start: dt.date, end: dt.date = dt.date.max) -> tuple[list[Hold], list[Hold]]:
    """The undecided holds in a span of dates, and all the rest. A hold that straddles an end is cut there."""
    inside: list[Hold] = []
    rest: list[Hold] = []
    for hold in holds:
        part = None if hold.rejected else hold.between(start, end)
        if part is None:
            rest.append(hold)
            continue
        inside.append(part)
        before = hold.between(dt.date.min, start - ONE_DAY) if part.first > hold.first else None
        after = hold.between(end + ONE_DAY, dt.date.max) if part.last < hold.last else None
        rest += filter(None, (before, after))
    return inside, rest
