"""Reads what `levels`, `events` and `baskets` held when a feed started: the latest first, and then the rest."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import aclosing
from functools import cache

from aiokafka import ConsumerRecord

from closebell.feed.copies.catalogue import Catalogue
from closebell.feed.copies.message_log import Span
from closebell.feed.tasks import Priority
from closebell.feed.ticking.schedule import Session
from closebell.messages.outputs import IndexStatus
from closebell.quant.calendars import Calendar
from closebell.stream.client.topic_follower import read_back
from closebell.stream.settings import Settings


class ReadingBack:
    """Until `unhurried` is set, no more is read than a start needs. `session` gives a calendar's present one."""

    def __init__(
        self,
        settings: Settings,
        catalogue: Catalogue,
        spans: Mapping[str, Span],
        session: Callable[[Calendar], Session],
        take: Callable[[str, list[ConsumerRecord]], Awaitable[None]],
        priority: Priority,
    ) -> None:
        self.unhurried = asyncio.Event()
        self._settings, self._catalogue, self._spans = settings, catalogue, spans
        self._session, self._take, self._priority = session, take, priority
        # Indices whose basket was looked for in vain, and a sign that another's has yet to be.
        self._basketless: set[str] = set()
        self._basket_missed = asyncio.Event()

    async def read(self, name: str, ready: asyncio.Event) -> None:
        """Sets `ready` early for `baskets`, once every index that is to tick has its own."""
        # With no worker's status to go by, only the whole history says what the latest is.
        if not self._catalogue.has_statuses:
            await self._read_all(name)
        elif name == "baskets":
            await self._find_baskets(ready)
        elif not self._spans[name].reaches({}):
            if name == "levels":
                await self._find(name, lambda status: self._catalogue.lacks_closes(status.index), ready)
            await self.unhurried.wait()
            await self._read_all(name)

    def heed(self, statuses: Iterable[IndexStatus]) -> None:
        """A first close can be published before the start, and reported only after it."""
        held, sought = self._catalogue.baskets, self._basketless
        if any(each.last_close and each.index not in held and each.index not in sought for each in statuses):
            self._basket_missed.set()

    async def find_missed_baskets(self, ready: asyncio.Event) -> None:
        """Until cancelled."""
        while True:
            await self._basket_missed.wait()
            await self._find_baskets(ready)

    async def _read_all(self, name: str) -> None:
        if (span := self._spans[name]).reaches({}):
            return
        async with aclosing(read_back(self._settings, name, span.low)) as stretches:
            async for messages, start in stretches:
                await self._priority.give_way()
                await self._take(name, messages)
                span.low = start or span.low
        # Retention may have moved the beginning meanwhile.
        span.first |= {at: max(low, span.first.get(at, 0)) for at, low in span.low.items()}

    async def _find_baskets(self, ready: asyncio.Event) -> None:
        catalogue, session = self._catalogue, cache(self._session)

        def lacks(status: IndexStatus) -> bool:
            day = session(catalogue.calendar_of(status.index)).date
            is_held = status.last_close and catalogue.baskets.has(status.index, status.last_close, day)
            return not (is_held or status.index in self._basketless)

        self._basket_missed.clear()
        self._basketless.update(status.index for status in await self._find("baskets", lacks, ready))

    async def _find(
        self, name: str, lacks: Callable[[IndexStatus], bool], ready: asyncio.Event
    ) -> list[IndexStatus]:
        """Read back until no index that has closed `lacks` its latest messages. Gives those that still do.

        A backlog can bury them under years of other indices' messages, which are passed over by their keys.
        """
        if (span := self._spans[name]).reaches({}):
            return []
        statuses = (each.status for each in self._catalogue.listings.values())
        sought = {status.index.encode(): status for status in statuses if status and status.last_close}
        found: set[bytes] = set()
        seen: set[bytes] = set()
        async with aclosing(read_back(self._settings, name, span.low)) as stretches:
            async for messages, start in stretches:
                await self._priority.give_way()
                await self._take(name, wanted := [each for each in messages if each.key not in found])
                seen.update(each.key for each in wanted)
                if start is None:
                    continue
                for key in seen & sought.keys():
                    if not lacks(sought[key]):
                        found.add(key)
                        del sought[key]
                seen.clear()
                # What is new on the topic may have served the others.
                if not any(map(lacks, sought.values())):
                    break
                if name == "baskets" and not any(map(lacks, filter(_is_to_tick, sought.values()))):
                    ready.set()
                    await self.unhurried.wait()
        return list(filter(lacks, sought.values()))


def _is_to_tick(status: IndexStatus) -> bool:
    return status.state == "live" and not (status.suspended or status.doubts)
