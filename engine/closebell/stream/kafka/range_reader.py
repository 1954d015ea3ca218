"""Reads stretches of partitions by offset, in no consumer group. It sees only what was committed."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator, Mapping
from contextlib import aclosing, suppress
from typing import Self, TypeAlias, TypeVar

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaError, OffsetOutOfRangeError, for_code
from aiokafka.protocol.fetch import FetchRequest

from closebell.stream.kafka.admin import Admin
from closebell.stream.kafka.aiokafka_workarounds import expect_topics, keep_topics
from closebell.stream.settings import Settings

Record: TypeAlias = ConsumerRecord
T = TypeVar("T")

FETCH_BYTES = 4 << 20
_SECONDS_OF_SILENCE = 60
_FIRST_LOOK_BACK, _LONGEST_LOOK_BACK = 8, 32_768


class Reader:
    """One read at a time. With `uncommitted`, a partition's end is beyond its open transactions.

    It starts sooner if it is told its `topics`.
    """

    def __init__(
        self, settings: Settings, *, wait_ms: int = 20, uncommitted: bool = False, topics: Iterable[str] = ()
    ) -> None:
        self._settings = settings
        self.consumer = AIOKafkaConsumer(
            **settings.kafka_arguments(),
            isolation_level="read_uncommitted" if uncommitted else "read_committed",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=wait_ms,
            max_partition_fetch_bytes=FETCH_BYTES,
            request_timeout_ms=15_000,
        )
        keep_topics(self.consumer._client)
        expect_topics(self.consumer._client, map(settings.topic, topics))

    async def __aenter__(self) -> Self:
        try:
            await self.consumer.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await close_consumer(self.consumer)

    @property
    def admin(self) -> Admin:
        """On the same connections."""
        return Admin(self._settings, self.consumer._client)

    def partition(self, topic: str, number: int) -> TopicPartition:
        return TopicPartition(self._settings.topic(topic), number)

    async def ends(self, topic: str, numbers: Iterable[int]) -> dict[int, int]:
        """The offset after the last that can be read, in each of some partitions."""
        ends = await self.consumer.end_offsets(await self._known(topic, numbers))
        return {partition.partition: end for partition, end in sorted(ends.items())}

    async def starts(self, topic: str, numbers: Iterable[int]) -> dict[int, int]:
        """The first offset that retention has left, in each of some partitions."""
        starts = await self.consumer.beginning_offsets(await self._known(topic, numbers))
        return {partition.partition: start for partition, start in sorted(starts.items())}

    async def spans(self, counts: Mapping[str, int]) -> dict[tuple[str, int], range]:
        """From `starts` to `ends` for every partition of several topics, in two questions to each broker."""
        places = {
            partition: (topic, partition.partition)
            for topic, count in counts.items()
            for partition in await self._known(topic, range(count))
        }
        starts = await self.consumer.beginning_offsets(list(places))
        ends = await self.consumer.end_offsets(list(places))
        return {place: range(starts[partition], ends[partition]) for partition, place in places.items()}

    async def end(self, topic: str, number: int) -> int:
        return (await self.ends(topic, [number]))[number]

    def seek(self, topic: str, starts: Mapping[int, int]) -> None:
        partitions = {self.partition(topic, number): start for number, start in starts.items()}
        if self.consumer.assignment() != set(partitions):
            self.consumer.assign(list(partitions))
        for partition, start in partitions.items():
            self.consumer.seek(partition, start)

    async def read(
        self, topic: str, number: int, start: int = 0, end: int | None = None
    ) -> AsyncGenerator[list[Record], None]:
        """The records from `start` up to `end`, by default the present end, some at a time."""
        partition = self.partition(topic, number)
        end = await self.end(topic, number) if end is None else end
        if start >= end:
            return
        self.seek(topic, {number: start})
        try:
            give_up = time.monotonic() + _SECONDS_OF_SILENCE
            while start < end:
                records = (await self.consumer.getmany(timeout_ms=20)).get(partition, [])
                if wanted := [record for record in records if record.offset < end]:
                    yield wanted
                async with asyncio.timeout(_SECONDS_OF_SILENCE):
                    before, start = start, await self.consumer.position(partition)
                if start > before:
                    give_up = time.monotonic() + _SECONDS_OF_SILENCE
                elif time.monotonic() > give_up:
                    raise TimeoutError
        finally:
            # Or else it would go on fetching.
            self.consumer.unsubscribe()

    async def batch_at(self, topic: str, number: int, offset: int) -> list[Record]:
        """Just the batch that holds an offset, committed or not, in one request. Empty if it has gone."""
        client, (partition,) = self.consumer._client, await self._known(topic, [number])
        # However few bytes are asked for, Kafka gives the first batch whole.
        request = FetchRequest(0, 0, 1, 0, [(partition.topic, [(number, offset, 1)])], rack_id="")
        reply = await client.send(client.cluster.leader_for_partition(partition), request)
        _, code, *_, data = reply.topics[0][1][0]
        if code not in (0, OffsetOutOfRangeError.errno):
            raise for_code(code)(partition.topic)
        batches = fetcher.MemoryRecords(data or b"")
        return list(fetcher.PartitionRecords(partition, batches, None, 0, None, None, True, 0))

    async def backwards(
        self, topic: str, number: int, end: int | None = None, longest: int = _LONGEST_LOOK_BACK
    ) -> AsyncGenerator[list[Record], None]:
        """Ever earlier stretches of up to `longest` offsets, each in order."""
        start = await self.end(topic, number) if end is None else end
        first, step = (await self.starts(topic, [number]))[number], min(_FIRST_LOOK_BACK, longest)
        while start > first:
            start, end, step = max(first, start - step), start, min(step * 4, longest)
            yield [record async for some in self.read(topic, number, start, end) for record in some]

    async def last(
        self, topic: str, number: int, enough: Callable[[list[Record]], bool] = bool
    ) -> list[Record]:
        """The last records of a partition, reaching back until there are `enough` or there are no more."""
        records: list[Record] = []
        async with aclosing(self.backwards(topic, number)) as stretches:
            async for earlier in stretches:
                records[:0] = earlier
                if enough(records):
                    break
        return records

    async def _known(self, topic: str, numbers: Iterable[int]) -> list[TopicPartition]:
        """Left to itself, aiokafka fails its first question about a topic, and sleeps before the second."""
        await self.consumer._client._wait_on_metadata(self._settings.topic(topic))
        return [self.partition(topic, number) for number in numbers]


def header(record: Record, name: str) -> bytes | None:
    return next((value for key, value in record.headers if key == name), None)


async def close_consumer(consumer: AIOKafkaConsumer) -> None:
    """Gives up on a broker that does not answer."""
    # `wait` keeps aiokafka's own cancellations apart from the caller's.
    stopping = asyncio.ensure_future(consumer.stop())
    await asyncio.wait([stopping], timeout=3)
    stopping.cancel()
    if stopping.done() and not stopping.cancelled():
        with suppress(KafkaError):
            stopping.result()


def blocking(source: AsyncGenerator[T, None]) -> Iterator[T]:
    """An asynchronous generator as a plain one, on an event loop of its own."""

    async def step() -> list[T]:
        async for item in source:
            return [item]
        return []

    async def close() -> None:
        await source.aclose()

    with asyncio.Runner() as runner:
        try:
            while found := runner.run(step()):
                yield found[0]
        finally:
            runner.run(close())
