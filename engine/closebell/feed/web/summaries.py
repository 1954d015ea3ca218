"""Says where an index stands, for the list of indices and for the desk."""

import asyncio
import datetime as dt
from collections.abc import Callable, Iterable
from typing import Literal

from closebell.feed.copies.catalogue import Catalogue, Listing
from closebell.feed.ticking.schedule import NEVER, TickRules, nyse, utc
from closebell.feed.web.replies import Hours, IndexSummary, Standing
from closebell.feed.web.routing import Sources
from closebell.quant.calendars import Calendar

State = Literal["warming_up", "live", "halted", "retired"]
# A long list is worked through so many at a time, so that no tick waits for it.
INDICES_A_TURN = 2000


class Summaries:
    """All as of one moment."""

    def __init__(self, sources: Sources) -> None:
        self._catalogue, self._tape, self._rules = sources.catalogue, sources.tape, sources.rules
        status = sources.status()
        self._now, self._usual = status.time.timestamp(), nyse() if status.calendar == nyse().name else None
        self._hours: dict[Calendar, Hours] = {}
        self._due: dict[Calendar, dt.date] = {}

    def of(self, index: str) -> IndexSummary:
        listing, (name, family, decimals) = self._catalogue.listings[index], self._catalogue.heading(index)
        status, calendar = listing.status, self._catalogue.calendar_of(index)
        close, previous_close = [*self._catalogue.last_closes(index), None, None][:2]
        return IndexSummary(
            index=index,
            name=name,
            family=family,
            decimals=decimals,
            state=state_of(listing),
            close=close,
            previous_close=previous_close,
            tick=self._tape.latest(index),
            waiting_for=status.waiting_for if status else [],
            held=status.held if status else [],
            edition=listing.edition,
            doubts=status.doubts if status else [],
            suspended=status.suspended if status else None,
            hours=None if calendar is self._usual else self._hours_of(calendar),
        )

    def due(self, index: str) -> dt.date:
        """The latest trading day whose closing bell has rung."""
        calendar = self._catalogue.calendar_of(index)
        if calendar not in self._due:
            actual = calendar.without(
                date for name, date in self._catalogue.registry.desk.closures if name == calendar.name
            )
            session = TickRules().session(self._now, actual)
            self._due[calendar] = actual.last if session is NEVER else actual.previous(session.date)
        return self._due[calendar]

    def standing(self, index: str) -> Standing | None:
        """Of the states that hold, the one that most needs a person. None for a retired index."""
        listing = self._catalogue.listings[index]
        status = listing.status
        if state_of(listing) == "retired":
            return None
        if status and status.suspended:
            return "suspended"
        if status and status.state == "halted":
            return "halted"
        if status and status.doubts:
            return "doubted"
        if status and status.held:
            return "held"
        # The level can come before the status that tells of it.
        newest = listing.recent[0] if listing.recent else None
        due = self.due(index)
        published = (newest and newest.level and newest.date >= due) or (
            status and status.last_close and status.last_close >= due
        )
        return "published" if published else "waiting"

    def _hours_of(self, calendar: Calendar) -> Hours:
        if calendar not in self._hours:
            session = self._rules.session(self._now, calendar)
            self._hours[calendar] = Hours(
                calendar.name, calendar.zone, utc(session.opens), utc(session.closes)
            )
        return self._hours[calendar]


def state_of(listing: Listing) -> State:
    if listing.retired:
        return "retired"
    return listing.status.state if listing.status else "live" if listing.recent else "warming_up"


def mentions(catalogue: Catalogue, text: str) -> Callable[[str], bool]:
    """Whether an index's id, name or family has the text, in any case."""
    wanted = text.strip().casefold()
    return lambda index: wanted in " ".join((index, *catalogue.heading(index)[:2])).casefold()


async def choose(ids: list[str], tests: Iterable[Callable[[str], object]]) -> list[str]:
    for test in tests:
        chosen: list[str] = []
        for start in range(0, len(ids), INDICES_A_TURN):
            chosen += filter(test, ids[start : start + INDICES_A_TURN])
            await asyncio.sleep(0)
        ids = chosen
    return ids
