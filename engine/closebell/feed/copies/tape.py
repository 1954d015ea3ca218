"""The recent ticks, in memory. HTTP, Server-Sent Events and Redis all read them here, each at its own pace."""

import asyncio
from bisect import bisect_right
from contextlib import suppress
from operator import attrgetter

from closebell.feed.ticking.cycle import Cycle
from closebell.feed.ticking.schedule import exchange_date
from closebell.messages.ticks import Tick

SECONDS_KEPT = 86_400
# At 25 bytes each. It is a whole session of 10,000 indices at 15 seconds.
MOST_TICKS = 16_000_000


class Tape:
    def __init__(self, most_ticks: int = MOST_TICKS) -> None:
        self.cycles: list[Cycle] = []
        self._most_ticks = most_ticks
        self._ticks = 0
        self._grown = asyncio.Event()

    @property
    def last(self) -> Cycle | None:
        return self.cycles[-1] if self.cycles else None

    def add(self, cycle: Cycle) -> None:
        if last := self.last:
            if cycle.sequence <= last.sequence or cycle.time <= last.time:
                return
            if cycle.indices == last.indices:
                cycle.indices = last.indices
        self.cycles.append(cycle)
        self._ticks += len(cycle)
        while self.cycles[0] is not cycle and (
            self._ticks > self._most_ticks or self.cycles[0].time < cycle.time - SECONDS_KEPT
        ):
            self._ticks -= len(self.cycles.pop(0))
        self._grown.set()
        self._grown = asyncio.Event()

    async def wait(self, seconds: float) -> None:
        """Return at the next cycle, or after so many seconds."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._grown.wait()

    def after_sequence(self, sequence: int) -> Cycle | None:
        return self._at(bisect_right(self.cycles, sequence, key=attrgetter("sequence")))

    def after_time(self, time: int) -> Cycle | None:
        return self._at(bisect_right(self.cycles, time, key=attrgetter("time")))

    def latest(self) -> dict[str, Tick]:
        return {tick.index: tick for tick in self.last.ticks()} if self.last else {}

    def last_session(self) -> list[Cycle]:
        if not self.cycles:
            return []
        day = exchange_date(self.cycles[-1].time)
        start = bisect_right(self.cycles, False, key=lambda cycle: exchange_date(cycle.time) == day)
        return self.cycles[start:]

    def _at(self, place: int) -> Cycle | None:
        return self.cycles[place] if place < len(self.cycles) else None
