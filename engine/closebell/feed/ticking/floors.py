"""Each exchange's indices tick in its own hours. A floor is one exchange's session: its baskets and its marks."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from closebell.feed.ticking.baskets import Baskets, decode_basket
from closebell.feed.ticking.cycle import Cycle
from closebell.feed.ticking.marks import Marks
from closebell.feed.ticking.pricing import Pricer
from closebell.feed.ticking.schedule import Session, TickRules, trading_hours
from closebell.messages.outputs import Basket
from closebell.messages.records import Trade
from closebell.messages.ticks import Mark
from closebell.quant.calendars import Calendar

# By the name of a calendar, and then by symbol.
SavedMarks = Mapping[str, Mapping[str, Mark]]


@dataclass
class _Lineup:
    """A session's pricer, and what it was made from."""

    session: Session
    values: list[bytes]
    withheld: frozenset[str]
    # By id, the basket used for each index of another exchange that these read.
    borrowed: dict[str, bytes | None]
    pricer: Pricer
    edition: int


class Floors:
    """`calendar_named` gives None for a calendar that is not known."""

    def __init__(
        self, rules: TickRules, baskets: Baskets, calendar_named: Callable[[str], Calendar | None]
    ) -> None:
        self._rules, self._baskets, self._calendar_named = rules, baskets, calendar_named
        self._lineups: dict[str, _Lineup] = {}
        self._marks: dict[str, Marks] = {}
        self._saved: SavedMarks = {}
        self._saved_at = 0.0
        self._joined: tuple[list[Pricer], tuple[str, ...], NDArray[np.intp]] = ([], (), np.zeros(0, np.intp))

    def boundary_from(self, moment: float) -> int:
        return self._rules.boundary_from(moment, self._baskets.by_calendar())

    def start_from(self, saved: SavedMarks, time: float) -> None:
        """Forget all marks but those that were saved at `time`."""
        self._marks, self._saved, self._saved_at = {}, saved, time

    async def prepare(self, boundary: int) -> tuple[bool, int | None]:
        """Get each exchange's baskets and marks ready for the session that is open at `boundary`, or comes next.

        Gives whether any saved marks were taken up, and from when trades are wanted that were not wanted before.
        """
        resumed, wanted, floors = False, [], {}
        for calendar, indices in list(self._baskets.by_calendar().items()):
            session = self._rules.session(boundary, calendar)
            pricer = await self._pricer(calendar, indices, session)
            marks = self._marks.get(calendar.name)
            if marks is None or marks.opens != session.opens:
                same_day = self._rules.session(self._saved_at, calendar) == session
                saved = self._saved.get(calendar.name) if same_day else None
                marks = Marks(session.opens, self._rules.max_move, saved)
                if saved is None:
                    wanted.append(session.opens)
                else:
                    resumed, marks.hours = True, pricer.hours
            if marks.hours is not pricer.hours:
                wanted += [own.opens for name, own in pricer.hours.items() if own and name not in marks.hours]
            floors[calendar.name] = marks, pricer
        # Only now, since trades go on being taken while a pricer is made.
        for marks, pricer in floors.values():
            marks.closes, marks.hours = pricer.closes, pricer.hours
        self._marks, self._saved = {name: marks for name, (marks, _) in floors.items()}, {}
        return resumed, min(wanted, default=None)

    def opens_at(self, boundary: int) -> bool:
        return any(marks.opens == boundary for marks in self._marks.values())

    def take(self, trades: list[Trade], until: float) -> list[Trade]:
        """Take the trades up to `until`, and give back the later ones."""
        later: list[Trade] = []
        for marks in self._marks.values():
            later = marks.take(trades, until)
        return later

    def price(self, sequence: int, boundary: int) -> Cycle | None:
        """The ticks of every exchange that is open, if it has any."""
        pricers, cycles = [], []
        for name, marks in self._marks.items():
            pricer = self._lineups[name].pricer
            if marks.opens <= boundary and pricer.indices:
                pricers.append(pricer)
                cycles.append(pricer.price(marks.by_symbol, sequence, boundary))
        if len(cycles) < 2:
            return cycles[0] if cycles else None
        if self._joined[0] != pricers:
            names = list(chain.from_iterable(pricer.indices for pricer in pricers))
            rows = sorted(range(len(names)), key=names.__getitem__)
            self._joined = pricers, tuple(names[row] for row in rows), np.array(rows, np.intp)
        _, indices, order = self._joined
        columns = zip(
            *((each.levels, each.changes, each.ages, each.statuses) for each in cycles), strict=True
        )
        levels, changes, ages, statuses = (np.concatenate(column)[order] for column in columns)
        return Cycle(sequence, boundary, indices, levels, changes, ages, statuses)

    def held_marks(self) -> dict[str, dict[str, Mark]]:
        return {
            name: {symbol: mark for symbol, mark in marks.by_symbol.items() if symbol in marks.closes}
            for name, marks in self._marks.items()
        }

    async def _pricer(self, calendar: Calendar, indices: list[str], session: Session) -> Pricer:
        baskets, old, day = self._baskets, self._lineups.get(calendar.name), session.date
        edition = baskets.edition
        if old and (old.session, old.edition) == (session, edition):
            return old.pricer
        values, withheld = baskets.for_day(day, indices, self._rules.all_hours), baskets.withheld(day)
        if (
            old
            and (old.session, old.withheld, old.values) == (session, withheld, values)
            and all(value is self._borrow(index, session) for index, value in old.borrowed.items())
        ):
            old.edition = edition
            return old.pricer
        # In a thread, since 100,000 baskets take about a second.
        own = await asyncio.to_thread(lambda: list(filter(None, map(decode_basket, values))))
        lent, borrowed, hours = self._abroad(own, calendar, session)
        pricer = await asyncio.to_thread(
            Pricer,
            own + lent,
            day,
            calendar,
            self._rules.stale_after,
            hours=hours,
            borrowed=borrowed,
            withheld=withheld,
        )
        self._lineups[calendar.name] = _Lineup(session, values, withheld, borrowed, pricer, edition)
        return pricer

    def _borrow(self, index: str, session: Session) -> bytes | None:
        """The basket of its close on that date, if it has had it, or else the one that leads up to it."""
        baskets, day = self._baskets, session.date
        return baskets.of_close(index, day) or next(iter(baskets.for_day(day, [index])), None)

    def _abroad(
        self, own: list[Basket], calendar: Calendar, session: Session
    ) -> tuple[list[Basket], dict[str, bytes | None], dict[str, Session | None]]:
        """What these read on other exchanges: indices' baskets, decoded and as held, and each symbol's hours."""
        baskets = self._baskets
        at_home = set(chain.from_iterable(basket.symbols for basket in own))
        exchanges: dict[str, Calendar] = {}
        lent: list[Basket] = []
        borrowed: dict[str, bytes | None] = {}
        known, unseen = {basket.index for basket in own}, list(at_home)
        while unseen:
            name = unseen.pop()
            if name in known or name not in baskets or (theirs := baskets.calendar_of(name)) is calendar:
                continue
            known.add(name)
            exchanges[name], borrowed[name] = theirs, self._borrow(name, session)
            if basket := decode_basket(borrowed[name] or b""):
                if basket.date == session.date:
                    basket = replace(
                        basket,
                        constant=basket.level,
                        symbols=[],
                        units=[],
                        prices=[],
                        intraday=True,
                        conversions=[],
                    )
                lent.append(basket)
                unseen += basket.symbols
                exchanges |= {symbol: theirs for symbol in basket.symbols if symbol not in at_home}
        named = {
            symbol: name for basket in (*lent, *own) for symbol, name in (basket.calendars or {}).items()
        }
        exchanges |= {
            symbol: found for symbol, name in named.items() if (found := self._calendar_named(name))
        }
        if self._rules.all_hours:
            exchanges = {}
        hours = {
            symbol: trading_hours(session.date, each)
            for symbol, each in exchanges.items()
            if each is not calendar
        }
        return lent, borrowed, hours
