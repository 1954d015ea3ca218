"""`closebell feed`: the followers, the ticker, the Redis mirror and HTTP, in one event loop."""

import asyncio
import socket
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from closebell.feed.copies.catalogue import Catalogue
from closebell.feed.copies.followers import TOPICS, Followers
from closebell.feed.copies.tape import Tape
from closebell.feed.copies.tick_follower import TickFollower
from closebell.feed.mirror.writing import DEFAULT_KEPT, Mirror
from closebell.feed.notes import Notes
from closebell.feed.tasks import Priority, run_together
from closebell.feed.ticking.floors import Floors
from closebell.feed.ticking.leader import Ticker
from closebell.feed.ticking.schedule import Clock, TickRules, WallClock, utc
from closebell.feed.web.access import Access
from closebell.feed.web.controls import Controls
from closebell.feed.web.explainer import Explainer, from_kafka
from closebell.feed.web.replies import FeedStatus
from closebell.feed.web.routing import Sources
from closebell.feed.web.server import serving
from closebell.stream.kafka.admin import NoTopics, kafka_errors, partition_counts
from closebell.stream.settings import Settings

# A standby never does, and so waits this long.
_SECONDS_TO_LEAD = 3.0
_NEEDED = ("baskets", "events", "levels", "status", "ticks", "trades", "feed")


class Feed:
    def __init__(
        self,
        settings: Settings,
        rules: TickRules,
        tell: Callable[[str], None],
        *,
        clock: Clock | None = None,
        kept: int = DEFAULT_KEPT,
    ) -> None:
        self._settings, self._rules, self._clock = settings, rules, clock or WallClock()
        self._notes = Notes(tell)
        self.tape = Tape(self._is_resting)
        self.catalogue = Catalogue()
        priority = Priority()
        self._followers = Followers(settings, self.catalogue, rules, self._clock, self._notes, priority)
        self._ticks = TickFollower(settings, self.tape, self._clock, self._notes)
        floors = Floors(rules, self.catalogue.baskets, self.catalogue.calendar_named)
        self.ticker = Ticker(
            settings, rules, self._clock, floors, self._notes, self._ticks.committed, priority
        )
        self.mirror = Mirror(settings, self.tape, kept, self._notes, priority)

    async def run(self, listener: socket.socket, access: Access, ready: Callable[[], None]) -> None:
        """Run until cancelled. `ready` is called once HTTP answers."""
        with closing(self.catalogue), kafka_errors(self._settings):
            await self._await_topics()
            loops = (self._follow_ticks(), self._tick(), self._mirror(), self._serve(listener, access, ready))
            await run_together(*self._followers.loops(), *loops)

    def status(self) -> FeedStatus:
        now = self._clock.now()
        session, calendar = self._rules.first_session(now, self.catalogue.baskets.by_calendar())
        return FeedStatus(
            time=utc(now),
            interval=self._rules.interval,
            opens=utc(session.opens),
            closes=utc(session.closes),
            simulated=False,
            leading=self.ticker.leading,
            redis="connected" if self.mirror.connected else "away",
            calendar=calendar.name,
            zone=calendar.zone,
            loading=sorted(self.catalogue.loading),
        )

    def _is_resting(self, index: str, moment: int) -> bool:
        return self._rules.session(moment, self.catalogue.calendar_of(index)).opens > moment

    async def _await_topics(self) -> None:
        while True:
            try:
                await partition_counts(self._settings, *_NEEDED)
                return
            except NoTopics as error:
                self._notes.now_and_then("topics", f"{error} The feed will start when it is there.")
                await asyncio.sleep(1)

    async def _ready(self, *names: str) -> None:
        for name in names:
            await self._followers.ready[name].wait()

    async def _follow_ticks(self) -> None:
        # The tape asks for each index's calendar.
        await self._ready("control")
        await self._ticks.run()

    async def _tick(self) -> None:
        await self._ready("baskets")
        # With no worker's status to go by, only the events say which indices are retired.
        while "events" in self.catalogue.loading and not self.catalogue.has_statuses:
            await self.catalogue.log.grown.wait(1.0)
        await run_together(self.ticker.run(), self._put_ticks_first())

    async def _put_ticks_first(self) -> None:
        """Reading old history would slow the steps by which a feed comes to lead."""
        give_up = time.monotonic() + _SECONDS_TO_LEAD
        while not self.ticker.leading and time.monotonic() < give_up:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        self._followers.reading_back.unhurried.set()
        await asyncio.Future()

    async def _mirror(self) -> None:
        await self._ticks.ready.wait()
        await self.mirror.run()

    async def _serve(self, listener: socket.socket, access: Access, ready: Callable[[], None]) -> None:
        await self._ready(*TOPICS)
        await self._ticks.ready.wait()
        # With no worker's status to go by, only the history says which indices there are.
        while self.catalogue.loading and not self.catalogue.has_statuses:
            await self.catalogue.log.grown.wait(1.0)
        explainer = Explainer(partial(from_kafka, self._settings))
        controls = Controls(self._settings) if access.operators else None
        sources = Sources(self.catalogue, self.tape, self._rules, explainer, self.status, controls)
        async with serving(sources, listener, access):
            ready()
            if self.catalogue.has_statuses:
                explainer.warm_up()
            await asyncio.Future()
