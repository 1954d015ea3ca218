"""Follows all partitions of one topic from chosen offsets, in no consumer group. It sees only what was committed.

Kafka tells a reader by offset nothing of new partitions, nor that the topic is a new one of the same name.
So this asks, twice a second.
"""

import datetime as dt
import time
from collections.abc import AsyncGenerator, AsyncIterator, Collection, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from closebell.errors import InputError
from closebell.stream.kafka.admin import Admin, TopicFacts, open_admin
from closebell.stream.kafka.aiokafka_workarounds import expect_topics
from closebell.stream.kafka.range_reader import close_consumer
from closebell.stream.kafka.refusals import kafka_errors
from closebell.stream.settings import Settings

# By partition, the next offset to read.
Offsets = dict[int, int]
# A poll that meets only commit markers waits this long before it tells how far it has come.
CATCH_UP_SECONDS = 0.02
# A broker that has just started may not know every topic yet.
SECONDS_MISSING = 5.0
_SECONDS_BETWEEN_LOOKS = 0.5
_MESSAGES_A_POLL = 5000
_FIRST_STRETCH, _LONGEST_STRETCH = 16, 65_536


class TopicChanged(InputError):
    """Messages that had yet to be read may be gone. The reader now stands at the oldest that is left."""

    def __init__(self, cause: str, *, trimmed: bool = False) -> None:
        super().__init__(
            f"{cause} To go on from the oldest message that it holds, read on or start from `position`."
        )
        self.cause, self.trimmed = cause, trimmed


class TopicReader:
    """`offsets` is where it stands, and `identity` is the topic's id. Call `seek` before the first `poll`."""

    def __init__(self, admin: Admin, name: str, facts: TopicFacts, consumer: Any, probe: Any) -> None:
        self.topic = admin.settings.topic(name)
        self.identity = facts.id
        self.offsets: Offsets = {}
        self._admin, self._name = admin, name
        self._partitions = [TopicPartition(self.topic, number) for number in range(facts.partitions)]
        self._consumer = consumer
        # A broker answers a connection's requests in turn, so a question would wait behind an idle fetch.
        self._probe = probe
        self._looked_at = time.monotonic()
        self._missing_since: float | None = None
        # Kept here until they are given, so that a poll that is cancelled loses none.
        self._fetched: list[ConsumerRecord] = []

    async def beginning(self) -> Offsets:
        return _by_number(await self._probe.beginning_offsets(self._partitions))

    async def end(self) -> Offsets:
        """The end of what has been committed."""
        return _by_number(await self._probe.end_offsets(self._partitions))

    async def at_time(self, time: dt.datetime) -> Offsets:
        """The first message stamped at or after `time`, or else the end."""
        end, stamp = await self.end(), max(0, int(time.timestamp() * 1000))
        found = await self._probe.offsets_for_times(dict.fromkeys(self._partitions, stamp))
        return end | {each.partition: first.offset for each, first in found.items() if first}

    def seek(self, offsets: Mapping[int, int]) -> None:
        """A partition that `offsets` leaves out is newer than they are, and is read from its start."""
        self._fetched = []
        self._assign(offsets)

    def hold(self, numbers: Collection[int]) -> None:
        """Read only the other partitions, until the next `hold` or `seek`."""
        self._consumer.pause(*(each for each in self._partitions if each.partition in numbers))
        self._consumer.resume(*(each for each in self._consumer.paused() if each.partition not in numbers))

    def seen_end(self) -> Offsets:
        """The end of each partition that has been fetched from, as it then was."""
        ends = {each.partition: self._consumer.last_stable_offset(each) for each in self._partitions}
        return {number: end for number, end in ends.items() if end is not None}

    async def poll(self, seconds: float = 0.5, most: int = _MESSAGES_A_POLL) -> list[ConsumerRecord]:
        """The next messages, each partition's in order, or none after so many seconds. Raises `TopicChanged`."""
        if not self._fetched:
            try:
                batches = await self._consumer.getmany(
                    timeout_ms=seconds * 1000, max_records=min(most, _MESSAGES_A_POLL)
                )
            except OffsetOutOfRangeError:
                await self._look()
                await self._pass_over_loss()
                return []
            self._fetched = [message for batch in batches.values() for message in batch]
        if time.monotonic() - self._looked_at >= _SECONDS_BETWEEN_LOOKS:
            await self._look()
        self.offsets = await self._positions()
        messages, self._fetched = self._fetched, []
        return messages

    def has_reached(self, offsets: Mapping[int, int]) -> bool:
        return all(self.offsets.get(number, offset) >= offset for number, offset in offsets.items())

    async def read_to(self, end: Mapping[int, int]) -> AsyncIterator[list[ConsumerRecord]]:
        """Poll until `end` is reached. The last batch may run past it."""
        while not self.has_reached(end):
            yield await self.poll(CATCH_UP_SECONDS)

    def _assign(self, offsets: Mapping[int, int]) -> None:
        self._consumer.assign(self._partitions)
        self.offsets = {each.partition: offsets.get(each.partition, 0) for each in self._partitions}
        for each in self._partitions:
            self._consumer.seek(each, self.offsets[each.partition])

    async def _positions(self) -> Offsets:
        return {each.partition: await self._consumer.position(each) for each in self._partitions}

    async def _look(self) -> None:
        try:
            facts = (await self._admin.topics([self._name])).get(self._name)
        except (KafkaError, TimeoutError):
            # The fetches wait for the broker, and so can this.
            return
        finally:
            self._looked_at = time.monotonic()
        if facts is None:
            self._missing_since = self._missing_since or self._looked_at
            if self._looked_at - self._missing_since >= SECONDS_MISSING:
                self._missing_since = float("inf")
                raise TopicChanged(f"{self.topic} has been deleted. Ask its administrator to make it again.")
            return
        self._missing_since = None
        # With no partitions, this login has lost its ACL. The next fetch says so.
        partitions = [TopicPartition(self.topic, number) for number in range(facts.partitions)]
        if partitions and facts.id != self.identity:
            self.identity, self._partitions = facts.id, partitions
            self.seek({})
            raise TopicChanged(f"{self.topic} has been deleted and made again, and what it held is gone.")
        if len(partitions) > len(self._partitions):
            positions, self._partitions = await self._positions(), partitions
            self._assign(positions)

    async def _pass_over_loss(self) -> None:
        first, end, stood = await self.beginning(), await self.end(), await self._positions()
        if any(offset > end[number] for number, offset in stood.items()):
            self.seek(first)
            raise TopicChanged(
                f"{self.topic} is shorter than it was: it has been made again, or a broker lost data."
            )
        if lost := [number for number, offset in stood.items() if offset < first[number]]:
            self.seek(stood | {number: first[number] for number in lost})
            spans = ", ".join(f"{stood[at]} to {first[at] - 1} of partition {at}" for at in lost)
            cause = f"{self.topic} no longer holds the offsets {spans}. Its retention removed them unread."
            raise TopicChanged(cause, trimmed=True)


@asynccontextmanager
async def open_topic(settings: Settings, name: str, wait_ms: int = 500) -> AsyncIterator[TopicReader]:
    """A fetch at the topic's end waits `wait_ms` for news, and a `seek` waits for that fetch."""
    options = {
        **settings.kafka_arguments(),
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "fetch_max_wait_ms": wait_ms,
    }
    await settings.check_kafka()
    async with AsyncExitStack() as stack:
        with kafka_errors(settings):
            admin = await stack.enter_async_context(open_admin(settings))
            # Asking of this topic alone keeps a subscriber's login out of the broker's log of refusals.
            facts = (await admin.topics([name])).get(name)
            if not (facts and facts.partitions):
                facts = (await admin.needed(name))[name]
        consumers = [AIOKafkaConsumer(**options), AIOKafkaConsumer(**options)]
        for consumer in consumers:
            expect_topics(consumer._client, [settings.topic(name)])
            stack.push_async_callback(close_consumer, consumer)
        for consumer in consumers:
            await consumer.start()
            # Or else it fails its first question about the topic, and sleeps before the second.
            await consumer._client.force_metadata_update()
        yield TopicReader(admin, name, facts, *consumers)


async def read_back(
    settings: Settings, name: str, end: Offsets | None = None
) -> AsyncGenerator[tuple[list[ConsumerRecord], Offsets | None], None]:
    """What lies before `end`, by default the present end, in ever longer stretches that lie ever further back.

    Each stretch is read forwards, and then its start is given, with no messages.
    """
    async with open_topic(settings, name, wait_ms=1) as reader:
        end, size = await reader.end() if end is None else end, _FIRST_STRETCH
        while True:
            first = await reader.beginning()
            start = {number: max(offset - size, first[number]) for number, offset in end.items()}
            if all(start[number] >= offset for number, offset in end.items()):
                return
            reader.seek(start)
            while left := {
                at: end[at] - offset for at, offset in reader.offsets.items() if offset < end.get(at, 0)
            }:
                reader.hold(reader.offsets.keys() - left.keys())
                messages = await reader.poll(CATCH_UP_SECONDS, max(left.values()))
                yield [each for each in messages if each.offset < end.get(each.partition, 0)], None
            end, size = start, min(2 * size, _LONGEST_STRETCH)
            yield [], end


def _by_number(offsets: Mapping[Any, int]) -> Offsets:
    return {each.partition: offset for each, offset in offsets.items()}
