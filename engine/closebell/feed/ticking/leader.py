"""Publishes each boundary's ticks once, however many feeds run and wherever one is killed.

1. The feeds share a consumer group. The one that is given the `feed` topic's first partition leads.
2. It starts a transactional producer whose id all feeds share. That fences the last leader, and
   settles its open transaction.
3. It reads the last checkpoint: the sequence number, the marks, and the offsets on `trades`.
4. At each boundary it reads `trades` to their end, prices every basket, and commits the ticks and the
   new checkpoint in one transaction.

The group only saves the feeds from fencing each other in turn. Steps 2 to 4 alone rule out a repeat.
"""

from collections.abc import Callable
from contextlib import AsyncExitStack

from aiokafka import AIOKafkaConsumer

from closebell.feed.notes import Notes
from closebell.feed.outages import keep_trying
from closebell.feed.tasks import Priority, run_together
from closebell.feed.ticking.cycle import Cycle
from closebell.feed.ticking.floors import Floors
from closebell.feed.ticking.schedule import Clock, TickRules, nyse, utc
from closebell.feed.ticking.trades import TradeReader
from closebell.feed.ticking.transactions import TickWriter, last_checkpoint
from closebell.messages.ticks import FeedCheckpoint
from closebell.stream.client.topic_follower import TopicReader, open_topic
from closebell.stream.kafka.range_reader import close_consumer
from closebell.stream.settings import Settings

# After an outage, so many of the missed boundaries are published late. Earlier ones are left out.
MOST_MISSED = 60
GROUP_TIMEOUT_MS = 6000
_TICKS_A_TRANSACTION = 50_000
# While every exchange is shut, new baskets and calendars are looked for so often.
_SECONDS_BETWEEN_PLANS = 5


class Ticker:
    """`committed` is given each cycle once it is on Kafka, and None when this feed stops leading."""

    def __init__(
        self,
        settings: Settings,
        rules: TickRules,
        clock: Clock,
        floors: Floors,
        notes: Notes,
        committed: Callable[[Cycle | None], None] = lambda _: None,
        priority: Priority | None = None,
    ) -> None:
        self.leading = False
        self._priority = priority or Priority()
        self._settings, self._rules, self._clock = settings, rules, clock
        self._floors, self._notes, self._committed = floors, notes, committed
        self._last: FeedCheckpoint | None = None

    async def run(self) -> None:
        """Stand by, and lead whenever the group says so."""
        await keep_trying(self._take_part, "Ticks are held up.", self._settings, self._notes)

    async def _take_part(self) -> None:
        # Step 1.
        member = AIOKafkaConsumer(
            self._settings.topic("feed"),
            **self._settings.kafka_arguments(),
            group_id=self._settings.topic("feed"),
            enable_auto_commit=False,
            session_timeout_ms=GROUP_TIMEOUT_MS,
            heartbeat_interval_ms=500,
            # So that the group notices when the topic is made again.
            metadata_max_age_ms=5000,
        )

        def is_chosen() -> bool:
            return any(each.partition == 0 for each in member.assignment())

        async def while_chosen(chosen: bool) -> None:
            while is_chosen() == chosen:
                member.pause(*member.assignment())
                await member.getmany(timeout_ms=100)

        try:
            await member.start()
            while True:
                if not is_chosen():
                    self._notes.tell("Standing by: another feed is publishing the ticks.")
                await while_chosen(False)
                await run_together(while_chosen(True), self.lead())
        finally:
            await close_consumer(member)

    async def lead(self) -> None:
        """Publish until fenced or cancelled."""
        settings, floors = self._settings, self._floors
        async with AsyncExitStack() as stack:
            # Step 2.
            writer = await stack.enter_async_context(TickWriter(settings))

            # Step 3. Should Kafka have lost both topics, this feed's own memory is the last resort.
            last = self._last = await last_checkpoint(settings) or self._last
            reader = await stack.enter_async_context(open_topic(settings, "trades"))
            trades = TradeReader(reader, floors.take, self._rules.interval, self._clock, self._notes)
            done = last.time.timestamp() if last else self._clock.now() - 0.001
            saved = {nyse().name: last.marks, **last.other_marks} if last and last.offsets else {}
            floors.start_from(saved, done)
            boundary = self._next_boundary(done)
            resumed, since = await floors.prepare(boundary)
            if last and resumed:
                await trades.start(last.offsets if last.trades_id in ("", reader.identity) else {})
            else:
                await trades.start(None)
            if since is not None:
                await trades.rewind(since)
            await self._prepare(trades, boundary)

            self._notes.tell(f"Publishing ticks every {self._rules.interval} s, from {utc(boundary)}.")
            self.leading = True
            stack.callback(setattr, self, "leading", False)
            stack.callback(self._priority.release)
            stack.callback(self._committed, None)
            await run_together(trades.run(), self._tick(reader, trades, writer, done))

    async def _tick(self, reader: TopicReader, trades: TradeReader, writer: TickWriter, done: float) -> None:
        """Step 4. No tick is owed for `done` or before. Boundaries that are already due share a transaction."""
        sequence = self._last.sequence if self._last else 0
        while True:
            # Baskets arrive overnight. Building their matrix now keeps the first tick on time.
            await self._prepare(trades, boundary := self._next_boundary(done))
            if (now := self._clock.now()) < boundary:
                done = max(done, now)
                self._priority.release()
                await self._clock.sleep_until(min(boundary, now + _SECONDS_BETWEEN_PLANS))
                continue
            self._priority.claim()
            end = await reader.end()
            cycles: list[Cycle] = []
            while True:
                await trades.reach(end)
                if cycle := self._floors.price(sequence + 1, boundary):
                    sequence += 1
                    cycles.append(cycle)
                done, following = boundary, self._next_boundary(boundary)
                if following > now or sum(map(len, cycles)) >= _TICKS_A_TRANSACTION:
                    break
                await self._prepare(trades, boundary := following)
            if cycles:
                marks = self._floors.held_marks()
                checkpoint = FeedCheckpoint(
                    sequence=sequence,
                    time=utc(boundary),
                    offsets=trades.offsets,
                    marks=marks.pop(nyse().name, {}),
                    other_marks=marks,
                    trades_id=reader.identity,
                )
                trades.pause()
                await writer.commit(cycles, checkpoint)
                self._last = FeedCheckpoint(sequence=sequence, time=checkpoint.time, offsets={}, marks={})
                for cycle in cycles:
                    self._committed(cycle)

    def _next_boundary(self, done: float) -> int:
        return self._floors.boundary_from(
            max(int(done) + 1, self._clock.now() - MOST_MISSED * self._rules.interval)
        )

    async def _prepare(self, trades: TradeReader, boundary: int) -> None:
        """Get the baskets and the marks ready for a boundary."""
        _, since = await self._floors.prepare(boundary)
        if since is not None and since <= trades.until:
            await trades.rewind(since)
        # A basket may come at the last moment, and the opening prints must be judged against its closes.
        early = self._floors.opens_at(boundary) and self._clock.now() < boundary
        trades.advance(boundary - 1 if early else boundary)
