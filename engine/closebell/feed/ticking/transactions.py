"""Commits ticks together with the feed's checkpoint, and finds the last checkpoint again."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import Any, Self

import msgspec

from closebell.feed.ticking.cycle import Cycle
from closebell.messages.journal import NewerFormat
from closebell.messages.ticks import CYCLE_SIZE_HEADER, FEED_FORMAT, FeedCheckpoint
from closebell.stream.kafka.admin import partition_counts
from closebell.stream.kafka.batch_writer import Writer
from closebell.stream.kafka.range_reader import Reader, Record
from closebell.stream.outputs.routing import key_partition
from closebell.stream.settings import Settings

_encode = msgspec.json.Encoder().encode


class _Format(msgspec.Struct):
    format: int = FEED_FORMAT


class TickWriter(Writer):
    """Entering it fences every other feed's. Each message is stamped with its tick's time."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, transactional_id=settings.topic("feed"))

    async def __aenter__(self) -> Self:
        await super().__aenter__()
        try:
            partitions = (await partition_counts(self._settings, "ticks"))["ticks"]
        except BaseException:
            await self.__aexit__()
            raise
        self._place = cache(lambda index: (index.encode(), key_partition(index.encode(), partitions)))
        return self

    async def commit(self, cycles: list[Cycle], checkpoint: FeedCheckpoint) -> None:
        parcels: dict[tuple[str, int], list[Any]] = defaultdict(list)
        parcels["feed", 0].append((b"checkpoint", _encode(checkpoint), None, []))
        for cycle in cycles:
            stamp, headers = cycle.time * 1000, [(CYCLE_SIZE_HEADER, b"%d" % len(cycle))]
            for tick in cycle.ticks():
                key, partition = self._place(tick.index)
                parcels["ticks", partition].append((key, _encode(tick), stamp, headers))
        await self.transact(parcels)

    async def _send(self, topic: str, partition: int, messages: Iterable[Any]) -> int:
        batch = self._producer.create_batch()
        for key, value, stamp, headers in messages:
            while batch.append(key=key, value=value, timestamp=stamp, headers=headers) is None:
                await self._send_batch(batch, topic, partition)
                batch = self._producer.create_batch()
        return await self._send_batch(batch, topic, partition)


async def last_checkpoint(settings: Settings) -> FeedCheckpoint | None:
    async with Reader(settings) as reader:
        return _latest(await reader.last("feed", 0, lambda records: _latest(records) is not None))


def _latest(records: list[Record]) -> FeedCheckpoint | None:
    for record in reversed(records):
        try:
            if (found := msgspec.json.decode(record.value or b"", type=_Format).format) > FEED_FORMAT:
                raise NewerFormat("The feed's checkpoint", found, FEED_FORMAT)
            return msgspec.json.decode(record.value, type=FeedCheckpoint)
        except (msgspec.DecodeError, UnicodeDecodeError):
            continue
    return None
