"""Copies the market and control topics into every partition of the journal.

It resumes from what every partition of the journal has, and a book drops what it has already taken. The
group chooses which worker sequences. Its offsets only show the lag.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Iterable
from itertools import chain
from typing import Any

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import (
    CommitFailedError,
    IllegalStateError,
    KafkaError,
    NoOffsetForPartitionError,
    OffsetOutOfRangeError,
)

from closebell.messages.topics import SOURCE_TOPICS
from closebell.stream.background import Background
from closebell.stream.journal.checker import Checker
from closebell.stream.journal.election import AllToOne, Reassignment
from closebell.stream.journal.merge import Source, merge
from closebell.stream.journal.progress import PROGRESS_HEADER
from closebell.stream.journal.reading import JournalReplaced, JournalValue
from closebell.stream.journal.resumption import TopicsChanged, resume
from closebell.stream.kafka.admin import Admin, TopicFacts, open_admin
from closebell.stream.kafka.aiokafka_workarounds import committed_offsets, expect_topics
from closebell.stream.kafka.batch_writer import Bundle, Writer, with_header
from closebell.stream.kafka.limits import HEARTBEAT_SECONDS
from closebell.stream.kafka.pace import BRISK_WAIT_MS, Pace
from closebell.stream.kafka.range_reader import FETCH_BYTES, Reader, close_consumer
from closebell.stream.settings import Settings
from closebell.stream.telemetry.metrics import Monitor

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_COMMITS = 1.0
_SECONDS_BEFORE_RETRY = 0.5
_POLL_MS = 100
# Beyond the session timeout. No rebalance or step takes so long, unless a client has stuck or Kafka is away.
_SECONDS_TO_STALL = 30.0
_WATCHED = ("journal", *SOURCE_TOPICS)
# Its arguments are a partition, an offset and the entry there.
Offer = Callable[[int, int, JournalValue], None]


class Sequencer:
    def __init__(
        self,
        settings: Settings,
        journal: tuple[str, int],
        session_seconds: float,
        monitor: Monitor,
        offer: Offer,
    ) -> None:
        """`journal` is that topic's id, and the number of its partitions in use.

        `offer` takes an entry that Kafka has acknowledged to this worker's own books, sooner than a fetch would.
        """
        self._offer = offer
        self._settings = settings
        self._journal_id, self._partitions = journal
        self._session_ms = round(session_seconds * 1000)
        self._monitor = monitor
        self._sources: dict[TopicPartition, Source] = {}
        self._ends: dict[TopicPartition, int] = {}
        self._committed: dict[TopicPartition, int] = {}
        self._checker = Checker()
        self._stopping = False
        # Whether this worker is the one that sequences, and has nothing left to.
        self.caught_up = False

    @property
    def is_chosen(self) -> bool:
        """Whether this worker is the one that sequences."""
        return bool(self._sources)

    def stop(self) -> None:
        self._stopping = True

    async def run(self) -> None:
        while not self._stopping:
            consumer = AIOKafkaConsumer(
                **self._settings.kafka_arguments(),
                group_id=self._settings.sequencer_group,
                partition_assignment_strategy=[AllToOne()],
                isolation_level="read_committed",
                enable_auto_commit=False,
                auto_offset_reset="none",
                # So that the group soon shares out a new partition.
                metadata_max_age_ms=2000,
                session_timeout_ms=self._session_ms,
                heartbeat_interval_ms=min(round(HEARTBEAT_SECONDS * 1000), self._session_ms // 3),
                fetch_max_wait_ms=BRISK_WAIT_MS,
                max_partition_fetch_bytes=FETCH_BYTES,
            )
            expect_topics(consumer._client)
            try:
                await consumer.start()
                async with (
                    Writer(self._settings, compress=True, topics=["journal"]) as self._writer,
                    # A question on the consumer's own connections would wait behind an idle fetch.
                    Reader(self._settings, topics=_WATCHED) as self._reader,
                    open_admin(self._settings) as admin,
                    Background() as self._sending,
                    asyncio.timeout(None) as self._stall,
                ):
                    await self._sequence(consumer, admin)
            except (KafkaError, IllegalStateError, TimeoutError, TopicsChanged) as error:
                self._monitor.interrupted("sequencer", error)
                await asyncio.sleep(_SECONDS_BEFORE_RETRY)
            finally:
                self.caught_up, self._sources = False, {}
                await close_consumer(consumer)

    async def _sequence(self, consumer: AIOKafkaConsumer, admin: Admin) -> None:
        await self._await_topics(admin)
        self._reassignment = reassignment = Reassignment()
        consumer.subscribe([self._settings.topic(name) for name in SOURCE_TOPICS], listener=reassignment)
        commit_due = look_due = 0.0
        pace = Pace(consumer)
        while not self._stopping:
            self._stall.reschedule(
                asyncio.get_running_loop().time() + _SECONDS_TO_STALL + self._session_ms / 1000
            )
            try:
                fetched = await self._fetch(consumer)
                pace.keep(is_busy=bool(fetched) or reassignment.happened or not self.caught_up)
                if reassignment.happened:
                    reassignment.happened = self.caught_up = False
                    await self._resume(consumer, admin)
                    continue
                if not self._sources:
                    continue
                for partition, records in fetched.items():
                    self._sources[partition].add(records)
                await self._survey(consumer)
                if fetched:
                    # After the fetch, since a fetch does not say which topic of its name it came from.
                    await self._confirm(admin, self._relied_on(fetched))
                await self._send(await self._checker.check(list(merge(list(self._sources.values())))))
                # With a backlog, it checks the next messages while these are on their way.
                if not any(source.behind for source in self._sources.values()):
                    await self._sending.finish()
                self.caught_up = not any(source.behind or source.waiting for source in self._sources.values())
                self._hold_back(consumer)
                if time.monotonic() >= look_due + (_SECONDS_BETWEEN_COMMITS if fetched else 0):
                    await self._confirm(admin, _WATCHED)
                    look_due = time.monotonic() + _SECONDS_BETWEEN_COMMITS
                if not fetched or time.monotonic() >= commit_due:
                    await self._commit(consumer)
                    commit_due = time.monotonic() + _SECONDS_BETWEEN_COMMITS
            except (IllegalStateError, CommitFailedError):
                # The group is rebalancing. Whoever is chosen starts from the journal.
                reassignment.happened = True
        await self._commit(consumer)

    async def _fetch(self, consumer: AIOKafkaConsumer) -> Any:
        try:
            return await consumer.getmany(timeout_ms=_POLL_MS)
        except (NoOffsetForPartitionError, OffsetOutOfRangeError):
            # It has yet to be given its place, or retention has overtaken it.
            self._reassignment.happened = True
            return {}

    def _relied_on(self, fetched: Iterable[TopicPartition]) -> Collection[str]:
        """A barrier must not pass what lies in a new partition of any topic."""
        if any(source.barriers for source in self._sources.values()):
            return _WATCHED
        return {"journal", *(self._sources[each].topic for each in fetched)}

    async def _confirm(self, admin: Admin, names: Collection[str]) -> None:
        if await self._identities(admin, names) != {name: self._topics.get(name) for name in names}:
            raise TopicsChanged("A source topic was deleted, or given more partitions.")

    async def _identities(self, admin: Admin, names: Iterable[str] = _WATCHED) -> dict[str, TopicFacts]:
        topics = await admin.topics(names)
        if "journal" in topics and topics["journal"].id != self._journal_id and topics["journal"].partitions:
            raise JournalReplaced(self._settings)
        return {
            name: TopicFacts(facts.id, facts.partitions, 0, frozenset()) for name, facts in topics.items()
        }

    async def _await_topics(self, admin: Admin) -> None:
        """The worker's own watch says which is missing."""
        while not self._stopping:
            self._topics = await self._identities(admin)
            if sum(facts.partitions > 0 for facts in self._topics.values()) > len(SOURCE_TOPICS):
                return
            await asyncio.sleep(_SECONDS_BEFORE_RETRY)

    async def _resume(self, consumer: AIOKafkaConsumer, admin: Admin) -> None:
        await self._sending.finish()
        self._sources, self._committed = {}, {}
        self._monitor.sequencer_lag.clear()
        if not (assigned := consumer.assignment()):
            log.info("Standing by to sequence")
            return
        await self._await_topics(admin)
        places = {
            self._reader.partition(topic, number): (topic, number)
            for topic, facts in self._topics.items()
            for number in range(facts.partitions if topic != "journal" else 0)
        }
        if assigned != places.keys():
            raise TopicsChanged("The group has yet to learn of a source topic's partitions.")
        self._committed = await committed_offsets(consumer, list(places))
        passed = {places[partition]: offset for partition, offset in self._committed.items()}
        self._progress, sources, losses = await resume(
            self._settings, self._reader, self._partitions, self._topics, passed
        )
        self._sources = {self._reader.partition(source.topic, source.partition): source for source in sources}
        await self._send(losses)
        await self._sending.finish()
        for partition, source in self._sources.items():
            consumer.seek(partition, source.position)
        self._ends = await self._reader.consumer.end_offsets(list(self._sources))
        log.info("Sequencing")

    async def _survey(self, consumer: AIOKafkaConsumer) -> None:
        """Find which sources have more to fetch."""
        if any(source.barriers for source in self._sources.values()):
            # A fetch's word on where a partition ends may be older than the barrier.
            self._ends = await self._reader.consumer.end_offsets(list(self._sources))
        if self._reassignment.happened:
            # `position` would wait for ever on a partition that has not been given one.
            raise IllegalStateError("The group is rebalancing.")
        for partition, source in self._sources.items():
            source.position = await consumer.position(partition)
            end = max(self._ends[partition], consumer.last_stable_offset(partition) or 0)
            source.behind = source.position < end
            lag = max(0, end - source.position) + len(source.waiting)
            self._monitor.sequencer_lag.labels(f"{source.topic}/{source.partition}").set(lag)

    async def _send(self, entries: list[tuple[str, bytes]]) -> None:
        """Start on them once the last have been acknowledged."""
        await self._sending.finish()
        if entries:
            # The notice that a topic is new is a source of its own, of one offset.
            reached = dict.fromkeys((name for name, _ in entries), 1)
            reached |= {each.name: each.sequenced for each in self._sources.values() if each.sequenced}
            self._sending.start(self._write(entries, reached))

    async def _write(self, entries: list[tuple[str, bytes]], reached: dict[str, int]) -> None:
        keys, now = [name.encode() for name, _ in entries], time.time_ns() // 1_000_000
        messages = [Bundle(keys, [value for _, value in entries], now)]
        noted = with_header(messages, PROGRESS_HEADER, msgspec.json.encode(self._progress))
        sent = await self._writer.send({("journal", number): noted for number in range(self._partitions)})
        self._progress.sources |= reached
        self._monitor.entries.inc(len(entries))
        values = [JournalValue(value) for _, value in entries]
        for (_, number), batches in sent.items():
            for offset, value in zip(chain.from_iterable(batches), values, strict=True):
                self._offer(number, offset, value)

    def _hold_back(self, consumer: AIOKafkaConsumer) -> None:
        """A source that has run ahead of the others is not fetched, so memory stays bounded."""
        ahead = {partition for partition, source in self._sources.items() if source.waiting}
        paused = consumer.paused()
        consumer.pause(*ahead - paused)
        consumer.resume(*paused - ahead)

    async def _commit(self, consumer: AIOKafkaConsumer) -> None:
        await self._sending.finish()
        reached = {
            each: source.sequenced if source.waiting else source.position
            for each, source in self._sources.items()
        }
        if offsets := {each: offset for each, offset in reached.items() if offset != self._committed[each]}:
            await consumer.commit(offsets)
            self._committed |= offsets
