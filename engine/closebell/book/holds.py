"""Changes to the past: those about to restate an index, and those held until an operator says so."""

import datetime as dt

from msgspec import Struct

from closebell.quant.calendars import FIRST_DAY, ONE_DAY

_CAUSES_SHOWN = 3
DEFINITION = "definition"
CLOSURE = "closure"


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

    For a definition or a closure, `kind` says which, and the serial is the version's number or the closure's.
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

    def hides(self, kind: str, feed: str, serial: int, date: dt.date) -> bool:
        within = self.low <= serial <= self.high and self.first <= date <= self.last
        return within and (kind, feed) == (self.kind, self.feed)

    def widen(self, serial: int, date: dt.date) -> None:
        self.high, self.first, self.last = serial, min(self.first, date), max(self.last, date)
        self.restart = self.first


def release(holds: list[Hold], start: dt.date) -> tuple[list[Hold], dt.date]:
    """Let go of everything dated from `start` on. Gives what stays held, and the close to recalculate from."""
    kept, restart = [], start
    for hold in holds:
        # A rate from before the calendar's first day counts on that day.
        if max(hold.first, FIRST_DAY) >= start:
            restart = min(restart, hold.restart)
        else:
            hold.last = min(hold.last, start - ONE_DAY)
            kept.append(hold)
    return kept, restart
