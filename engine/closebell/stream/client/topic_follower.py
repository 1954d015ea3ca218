"""Follows all partitions of one topic from chosen offsets, in no consumer group. It sees only what was committed."""

import datetime as dt
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from closebell.stream.kafka.admin import partition_counts
from closebell.stream.kafka.range_reader import close_consumer
from closebell.stream.settings import Settings

# By partition, the next offset to read.
Offsets = dict[int, int]
_MESSAGES_A_POLL = 5000
# A poll that meets only commit markers waits this long before it tells how far it has come.
_CATCH_UP_SECONDS = 0.02


class TopicReader:
    """`offsets` is where it stands. Call `seek` before the first `poll`."""

    def __init__(self, topic: str, partitions: list[int], consumer: Any, probe: Any) -> None:
        self.topic = topic
        self.offsets: Offsets = {}
        self._partitions = [TopicPartition(topic, number) for number in partitions]
        self._consumer = consumer
        # A broker answers a connection's requests in turn, so a question would wait behind an idle fetch.
        self._probe = probe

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
        self._consumer.assign(self._partitions)
        for each in self._partitions:
            self._consumer.seek(each, offsets[each.partition])
        self.offsets = dict(offsets)

    async def poll(self, seconds: float = 0.5) -> list[ConsumerRecord]:
        """The next messages, each partition's in order, or none after so many seconds."""
        batches = await self._consumer.getmany(timeout_ms=seconds * 1000, max_records=_MESSAGES_A_POLL)
        self.offsets = {each.partition: await self._consumer.position(each) for each in self._partitions}
        return [message for batch in batches.values() for message in batch]

    def has_reached(self, offsets: Mapping[int, int]) -> bool:
        return all(self.offsets[number] >= offset for number, offset in offsets.items())

    async def read_to(self, end: Mapping[int, int]) -> AsyncIterator[list[ConsumerRecord]]:
        """Poll until `end` is reached. The last batch may run past it."""
        while not self.has_reached(end):
            yield await self.poll(_CATCH_UP_SECONDS)


@asynccontextmanager
async def open_topic(settings: Settings, name: str) -> AsyncIterator[TopicReader]:
    topic = settings.topic(name)
    partitions = list(range((await partition_counts(settings, name))[name]))
    options = {
        **settings.kafka_arguments(),
        "isolation_level": "read_committed",
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
    }
    async with AsyncExitStack() as stack:
        consumers = [AIOKafkaConsumer(**options), AIOKafkaConsumer(**options)]
        for consumer in consumers:
            stack.push_async_callback(close_consumer, consumer)
        for consumer in consumers:
            await consumer.start()
        yield TopicReader(topic, partitions, *consumers)


def _by_number(offsets: Mapping[Any, int]) -> Offsets:
    return {each.partition: offset for each, offset in offsets.items()}
