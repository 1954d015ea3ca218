"""Reads stretches of partitions by offset, in no consumer group. It sees only what was committed."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Self, TypeAlias, TypeVar

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from closebell.stream.settings import Settings

Record: TypeAlias = ConsumerRecord
T = TypeVar("T")

FETCH_BYTES = 4 << 20
_SECONDS_OF_SILENCE = 60
_FIRST_LOOK_BACK = 8


class Reader:
    """One read at a time. With `uncommitted`, a partition's end is beyond its open transactions."""

    def __init__(self, settings: Settings, *, wait_ms: int = 20, uncommitted: bool = False) -> None:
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

    async def __aenter__(self) -> Self:
        try:
            await self.consumer.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await close_consumer(self.consumer)

    def partition(self, topic: str, number: int) -> TopicPartition:
        return TopicPartition(self._settings.topic(topic), number)

    async def ends(self, topic: str, numbers: Iterable[int]) -> dict[int, int]:
        """The offset after the last that can be read, in each of some partitions."""
        ends = await self.consumer.end_offsets([self.partition(topic, number) for number in numbers])
        return {partition.partition: end for partition, end in sorted(ends.items())}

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

    async def last(
        self, topic: str, number: int, enough: Callable[[list[Record]], bool] = bool
    ) -> list[Record]:
        """The last records of a partition, reaching back until there are `enough` or there are no more."""
        start = await self.end(topic, number)
        records: list[Record] = []
        step = _FIRST_LOOK_BACK
        while start > 0 and not enough(records):
            start, end, step = max(0, start - step), start, step * 4
            records[:0] = [record async for some in self.read(topic, number, start, end) for record in some]
        return records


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
