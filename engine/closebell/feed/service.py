"""`closebell feed`: the followers, the ticker, the Redis mirror and HTTP, in one event loop."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import closing
from functools import partial

from closebell.feed.copies.catalogue import Catalogue
from closebell.feed.copies.followers import TOPICS, Followers
from closebell.feed.copies.tape import Tape
from closebell.feed.mirror.writing import DEFAULT_KEPT, Mirror
from closebell.feed.notes import Notes
from closebell.feed.tasks import run_together
from closebell.feed.ticking.leader import Ticker
from closebell.feed.ticking.schedule import Clock, TickRules, WallClock, utc
from closebell.feed.web.explainer import Explainer, from_kafka
from closebell.feed.web.replies import FeedStatus
from closebell.feed.web.routes import Sources
from closebell.feed.web.server import serving
from closebell.stream.kafka.admin import NoTopics, kafka_errors, partition_counts
from closebell.stream.settings import Settings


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
        self.tape = Tape()
        self.mirror = Mirror(settings, self.tape, kept, self._notes)
        self.catalogue = Catalogue()
        self.ticker = Ticker(settings, rules, self._clock, self.catalogue.baskets, self._notes)
        self._followers = Followers(settings, self.catalogue, self.tape, self._clock, self._notes)

    async def run(self, listener: socket.socket, token: str | None, ready: Callable[[], None]) -> None:
        """Run until cancelled. `ready` is called once HTTP answers."""
        with closing(self.catalogue), kafka_errors(self._settings):
            await self._await_topics()
            following = map(self._followers.follow, TOPICS)
            await run_together(*following, self._tick(), self._mirror(), self._serve(listener, token, ready))

    def status(self) -> FeedStatus:
        session = self._rules.session(now := self._clock.now())
        return FeedStatus(
            time=utc(now),
            interval=self._rules.interval,
            opens=utc(session.opens),
            closes=utc(session.closes),
            simulated=False,
            leading=self.ticker.leading,
            redis="connected" if self.mirror.connected else "away",
        )

    async def _await_topics(self) -> None:
        while True:
            try:
                await partition_counts(self._settings, *TOPICS, "trades", "feed")
                return
            except NoTopics as error:
                self._notes.now_and_then("topics", f"{error} The feed will start when it is there.")
                await asyncio.sleep(1)

    async def _caught_up(self, *names: str) -> None:
        for name in names:
            await self._followers.caught_up[name].wait()

    async def _tick(self) -> None:
        # Events say which indices are retired.
        await self._caught_up("baskets", "events")
        await self.ticker.run()

    async def _mirror(self) -> None:
        await self._caught_up("ticks")
        await self.mirror.run()

    async def _serve(self, listener: socket.socket, token: str | None, ready: Callable[[], None]) -> None:
        await self._caught_up(*TOPICS)
        explainer = Explainer(partial(from_kafka, self._settings))
        async with serving(Sources(self.catalogue, self.tape, explainer, self.status), listener, token):
            ready()
            await asyncio.Future()
