"""Copies the market and control topics into every partition of the journal.

Its offsets are committed only after the journal has acknowledged the entries. A crash in between makes it
send them again, and the book drops what it has already taken.
"""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaError

from closebell.messages.topics import SOURCE_TOPICS
from closebell.stream.journal.merge import Source, merge
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.kafka.range_reader import close_consumer
from closebell.stream.settings import Settings
from closebell.stream.telemetry.metrics import Monitor

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_COMMITS = 1.0
_POLL_MS = 100


def sequencer_group(settings: Settings) -> str:
    return settings.topic("sequencer")


class _AllToOne(RangePartitionAssignor):  # type: ignore[misc]
    """One worker sequences, so that there is one order. The others stand by."""

    name = "closebell-one"

    @classmethod
    def assign(cls, cluster: Any, members: Mapping[str, Any]) -> Any:
        chosen = min(members)
        return super().assign(
            cluster,
            {member: asked if member == chosen else cls.metadata([]) for member, asked in members.items()},
        )


class _Reassignment(ConsumerRebalanceListener):  # type: ignore[misc]
    happened = False

    def on_partitions_revoked(self, _: Iterable[TopicPartition]) -> None:
        self.happened = True

    on_partitions_assigned = on_partitions_revoked


class Sequencer:
    def __init__(self, settings: Settings, partitions: int, session_seconds: float, monitor: Monitor) -> None:
        self._settings = settings
        self._partitions = partitions
        self._session_ms = round(session_seconds * 1000)
        self._monitor = monitor
        self._sources: dict[TopicPartition, Source] = {}
        self._ends: dict[TopicPartition, int] = {}
        self._committed: dict[TopicPartition, int] = {}
        self._stopping = False
        # Whether this worker is the one that sequences, and has nothing left to.
        self.caught_up = False

    def stop(self) -> None:
        self._stopping = True

    async def run(self) -> None:
        while not self._stopping:
            consumer = AIOKafkaConsumer(
                **self._settings.kafka_arguments(),
                group_id=sequencer_group(self._settings),
                partition_assignment_strategy=[_AllToOne],
                isolation_level="read_committed",
                enable_auto_commit=False,
                auto_offset_reset="earliest",
                session_timeout_ms=self._session_ms,
                heartbeat_interval_ms=min(500, self._session_ms // 3),
                fetch_max_wait_ms=_POLL_MS,
            )
            try:
                await consumer.start()
                async with Writer(self._settings, compress=True) as writer:
                    await self._sequence(consumer, writer)
            except (KafkaError, IllegalStateError, TimeoutError) as error:
                self._monitor.interrupted("sequencer", error)
                await asyncio.sleep(1)
            finally:
                self.caught_up = False
                await close_consumer(consumer)

    async def _sequence(self, consumer: AIOKafkaConsumer, writer: Writer) -> None:
        reassignment = _Reassignment()
        consumer.subscribe([self._settings.topic(name) for name in SOURCE_TOPICS], listener=reassignment)
        self._sources = {}
        commit_due = 0.0
        while not self._stopping:
            fetched = await consumer.getmany(timeout_ms=_POLL_MS)
            try:
                if reassignment.happened:
                    reassignment.happened = self.caught_up = False
                    await self._resume(consumer)
                    continue
                for partition, records in fetched.items():
                    self._sources[partition].add(records)
                await self._survey(consumer)
                await self._send(writer)
                self._hold_back(consumer)
                if not fetched or time.monotonic() >= commit_due:
                    await self._commit(consumer)
                    commit_due = time.monotonic() + _SECONDS_BETWEEN_COMMITS
            except (IllegalStateError, CommitFailedError):
                # The group is rebalancing. Whoever is chosen starts from the last commit.
                reassignment.happened = True
        await self._commit(consumer)

    async def _resume(self, consumer: AIOKafkaConsumer) -> None:
        self._sources, self._committed = {}, {}
        # Control first: at the same instant, a definition comes before data.
        for partition in sorted(consumer.assignment(), key=lambda p: (not p.topic.endswith(".control"), p)):
            start = self._committed[partition] = await consumer.committed(partition) or 0
            consumer.seek(partition, start)
            topic = partition.topic.removeprefix(self._settings.topic(""))
            self._sources[partition] = Source(topic, partition.partition, start)
        self._ends = await consumer.end_offsets(list(self._sources)) if self._sources else {}
        self._monitor.sequencer_lag.clear()
        log.info("Sequencing" if self._sources else "Standing by to sequence")

    async def _survey(self, consumer: AIOKafkaConsumer) -> None:
        """Find which sources have more to fetch."""
        if any(source.barriers for source in self._sources.values()):
            # A fetch's word on where a partition ends may be older than the barrier.
            self._ends = await consumer.end_offsets(list(self._sources))
        for partition, source in self._sources.items():
            position = await consumer.position(partition)
            end = max(self._ends[partition], consumer.last_stable_offset(partition) or 0)
            source.behind = position < end
            self._monitor.sequencer_lag.labels(source.name).set(max(0, end - position) + len(source.waiting))

    async def _send(self, writer: Writer) -> None:
        sources = list(self._sources.values())
        if entries := [(name.encode(), value) for name, value in merge(sources)]:
            await writer.send({("journal", number): entries for number in range(self._partitions)})
            self._monitor.entries.inc(len(entries))
        self.caught_up = bool(sources) and not any(source.behind or source.waiting for source in sources)

    def _hold_back(self, consumer: AIOKafkaConsumer) -> None:
        """A source that has run ahead of the others is not fetched, so memory stays bounded."""
        ahead = {partition for partition, source in self._sources.items() if source.waiting}
        paused = consumer.paused()
        consumer.pause(*ahead - paused)
        consumer.resume(*paused - ahead)

    async def _commit(self, consumer: AIOKafkaConsumer) -> None:
        offsets = {
            partition: source.sequenced
            for partition, source in self._sources.items()
            if source.sequenced != self._committed[partition]
        }
        if offsets:
            await consumer.commit(offsets)
            self._committed |= offsets
