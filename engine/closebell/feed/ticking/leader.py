"""Publishes each boundary's ticks once, however many feeds run and wherever one is killed.

1. The feeds share a consumer group. The one that is given the `feed` topic's only partition leads.
2. It starts a transactional producer whose id all feeds share. That fences the last leader, and
   settles its open transaction.
3. It reads the last checkpoint: the sequence number, the marks, and the offsets on `trades`.
4. At each boundary it reads `trades` to their end, prices every basket, and commits the ticks and the
   new checkpoint in one transaction.

The group only saves the feeds from fencing each other in turn. Steps 2 to 4 alone rule out a repeat.
"""

import asyncio
from contextlib import AsyncExitStack

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

from closebell.feed.notes import Notes
from closebell.feed.tasks import run_together
from closebell.feed.ticking.baskets import Baskets, decode_basket
from closebell.feed.ticking.cycle import Cycle
from closebell.feed.ticking.marks import Marks
from closebell.feed.ticking.pricing import Pricer
from closebell.feed.ticking.schedule import Clock, Session, TickRules, utc
from closebell.feed.ticking.trades import SECONDS_AHEAD, TradeReader
from closebell.feed.ticking.transactions import TickWriter, last_checkpoint
from closebell.messages.ticks import FeedCheckpoint
from closebell.stream.client.topic_follower import TopicReader, open_topic
from closebell.stream.kafka.range_reader import close_consumer
from closebell.stream.settings import KafkaUnreachable, Settings

# After an outage, so many of the missed boundaries are published late. Earlier ones are left out.
MOST_MISSED = 60
GROUP_TIMEOUT_MS = 6000
_TICKS_A_TRANSACTION = 50_000


class Ticker:
    def __init__(
        self, settings: Settings, rules: TickRules, clock: Clock, baskets: Baskets, notes: Notes
    ) -> None:
        self.leading = False
        self._settings, self._rules, self._clock = settings, rules, clock
        self._baskets, self._notes = baskets, notes
        self._priced: tuple[Session, int, list[bytes], Pricer] | None = None

    async def run(self) -> None:
        """Stand by, and lead whenever the group says so."""
        while True:
            try:
                await self._take_part()
            except (KafkaError, KafkaUnreachable, OSError) as error:
                self._notes.now_and_then("ticks", f"Ticks are held up by Kafka ({error!r}). Trying again.")
                await asyncio.sleep(1)

    async def _take_part(self) -> None:
        # Step 1.
        member = AIOKafkaConsumer(
            self._settings.topic("feed"),
            **self._settings.kafka_arguments(),
            group_id=self._settings.topic("feed"),
            enable_auto_commit=False,
            session_timeout_ms=GROUP_TIMEOUT_MS,
            heartbeat_interval_ms=500,
        )

        async def while_chosen(chosen: bool) -> None:
            while bool(member.assignment()) == chosen:
                member.pause(*member.assignment())
                await member.getmany(timeout_ms=100)

        try:
            await member.start()
            while True:
                if not member.assignment():
                    self._notes.tell("Standing by: another feed is publishing the ticks.")
                await while_chosen(False)
                await run_together(while_chosen(True), self.lead())
        finally:
            await close_consumer(member)

    async def lead(self) -> None:
        """Publish until fenced or cancelled."""
        settings = self._settings
        async with AsyncExitStack() as stack:
            # Step 2.
            writer = await stack.enter_async_context(TickWriter(settings))

            # Step 3.
            last = await last_checkpoint(settings)
            await self._pricer(self._rules.session(self._clock.now()))
            boundary = self._next_boundary(int(last.time.timestamp()) if last else None)
            session = self._rules.session(boundary)
            reader = await stack.enter_async_context(open_topic(settings, "trades"))
            first, end = await reader.at_time(utc(session.opens - SECONDS_AHEAD)), await reader.end()
            saved = last.offsets if last else {}
            reader.seek({at: max(first[at], min(saved.get(at, 0), end[at])) for at in first})
            marks = Marks(session.opens, self._rules.max_move, last.marks if last else None)
            trades = TradeReader(reader, marks, self._rules, self._notes)
            await self._prepare(trades, boundary)

            self._notes.tell(f"Publishing ticks every {self._rules.interval} s, from {utc(boundary)}.")
            self.leading = True
            stack.callback(setattr, self, "leading", False)
            ticking = self._tick(reader, trades, writer, last.sequence if last else 0, boundary)
            await run_together(trades.run(), ticking)

    async def _tick(
        self, reader: TopicReader, trades: TradeReader, writer: TickWriter, sequence: int, boundary: int
    ) -> None:
        """Step 4. Boundaries that are already due share a transaction."""
        while True:
            # Baskets arrive overnight. Building their matrix now keeps the first tick on time.
            while (ahead := boundary - self._clock.now()) > 2 * self._rules.interval:
                await self._clock.sleep_until(boundary - max(self._rules.interval, ahead / 2))
                await self._prepare(trades, boundary)
            await self._clock.sleep_until(boundary)
            due, end = self._clock.now(), await reader.end()
            cycles: list[Cycle] = []
            while True:
                pricer = await self._prepare(trades, boundary)
                await trades.reach(end)
                if pricer.indices:
                    sequence += 1
                    cycles.append(pricer.price(trades.marks.by_symbol, sequence, boundary))
                following = self._next_boundary(boundary)
                if following > due or sum(map(len, cycles)) >= _TICKS_A_TRANSACTION:
                    break
                boundary = following
            if cycles:
                held = {name: mark for name, mark in trades.marks.by_symbol.items() if name in pricer.closes}
                checkpoint = FeedCheckpoint(
                    sequence=sequence, time=utc(boundary), offsets=trades.offsets, marks=held
                )
                trades.pause()
                await writer.commit(cycles, checkpoint)
            boundary = following
            await self._prepare(trades, boundary)

    def _next_boundary(self, last: int | None) -> int:
        now = self._clock.now()
        earliest = now if last is None else max(last + 1, now - MOST_MISSED * self._rules.interval)
        return self._rules.boundary_from(earliest)

    async def _pricer(self, session: Session) -> Pricer:
        edition = self._baskets.edition
        if self._priced is None or self._priced[:2] != (session, edition):
            values = self._baskets.for_day(session.date, self._rules.all_hours)
            if self._priced and (self._priced[0], self._priced[2]) == (session, values):
                pricer = self._priced[3]
            else:
                baskets = filter(None, map(decode_basket, values))
                pricer = await asyncio.to_thread(Pricer, baskets, session.date, self._rules.stale_after)
            self._priced = (session, edition, values, pricer)
        return self._priced[3]

    async def _prepare(self, trades: TradeReader, boundary: int) -> Pricer:
        """Get the baskets and the marks ready for a boundary."""
        session = self._rules.session(boundary)
        pricer = await self._pricer(session)
        if trades.marks.opens != session.opens:
            trades.marks = Marks(session.opens, self._rules.max_move)
        trades.marks.closes = pricer.closes
        # A basket may come at the last moment, and the opening prints must be judged against its closes.
        early = boundary == session.opens and self._clock.now() < boundary
        trades.advance(boundary - 1 if early else boundary)
        return pricer
