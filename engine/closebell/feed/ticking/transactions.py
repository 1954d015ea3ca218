"""Commits ticks together with the feed's checkpoint, and finds the last checkpoint again."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import aclosing, suppress
from functools import cache
from itertools import chain
from typing import NamedTuple, Self, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from closebell.feed.notes import UNREADABLE
from closebell.feed.ticking.cycle import TICKS_AT_ONCE, Cycle
from closebell.messages.journal import NewerFormat
from closebell.messages.ticks import CYCLE_SIZE_HEADER, FEED_FORMAT, FeedCheckpoint, Tick
from closebell.stream.client.topic_follower import read_back
from closebell.stream.kafka.admin import partition_counts
from closebell.stream.kafka.batch_writer import Bundle, Writer
from closebell.stream.outputs.routing import key_partition
from closebell.stream.settings import Settings

T = TypeVar("T", FeedCheckpoint, Tick)
# aiokafka would go on for ever with a topic that has been deleted, or has lost a partition by being made again.
SECONDS_TO_COMMIT = 20.0
_encode = msgspec.json.Encoder().encode


class _Format(msgspec.Struct):
    format: int = FEED_FORMAT


class _Piece(NamedTuple):
    """Some of the indices that go to one partition."""

    rows: NDArray[np.intp]
    indices: tuple[str, ...]
    keys: list[bytes]


class TickWriter(Writer):
    """Entering it fences every other feed's. Each message is stamped with its tick's time."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, transactional_id=settings.topic("feed"), patience=SECONDS_TO_COMMIT)
        self._indices: tuple[str, ...] = ()
        self._routes: dict[int, list[_Piece]] = {}

    async def __aenter__(self) -> Self:
        partitions = (await partition_counts(self._settings, "ticks", "feed"))["ticks"]
        self._partition_of = cache(lambda key: key_partition(key, partitions))
        return await super().__aenter__()

    async def commit(self, cycles: list[Cycle], checkpoint: FeedCheckpoint) -> None:
        ticks: dict[int, list[Iterator[Bundle]]] = defaultdict(list)
        for cycle in cycles:
            for partition, pieces in self._route(cycle.indices).items():
                ticks[partition].append(_bundles(cycle, pieces))
        parcels = {("ticks", partition): chain(*bundles) for partition, bundles in ticks.items()}
        await self.transact({("feed", 0): [Bundle([b"checkpoint"], [_encode(checkpoint)])], **parcels})

    def _route(self, indices: tuple[str, ...]) -> dict[int, list[_Piece]]:
        if indices is not self._indices and indices != self._indices:
            rows = defaultdict(list)
            for row, index in enumerate(indices):
                rows[self._partition_of(index.encode())].append(row)
            self._routes = {partition: list(_pieces(indices, some)) for partition, some in rows.items()}
        self._indices = indices
        return self._routes


def _pieces(indices: tuple[str, ...], rows: list[int]) -> Iterator[_Piece]:
    for start in range(0, len(rows), TICKS_AT_ONCE):
        some = rows[start : start + TICKS_AT_ONCE]
        ids = tuple([indices[row] for row in some])
        yield _Piece(np.array(some, np.intp), ids, list(map(str.encode, ids)))


def _bundles(cycle: Cycle, pieces: list[_Piece]) -> Iterator[Bundle]:
    """Each is encoded only when a batch has room for it."""
    headers = [(CYCLE_SIZE_HEADER, b"%d" % len(cycle))]
    for rows, indices, keys in pieces:
        yield Bundle(keys, cycle.part(rows, indices).lines().split(b"\n"), cycle.time * 1000, headers)


async def last_checkpoint(settings: Settings) -> FeedCheckpoint | None:
    """If the `feed` topic has lost it, the last tick says at least where the numbers and the times had come to."""
    if found := await _last(settings, "feed", _decode_checkpoint):
        return found
    tick = await _last(settings, "ticks", msgspec.json.Decoder(Tick).decode)
    return FeedCheckpoint(sequence=tick.sequence, time=tick.time, offsets={}, marks={}) if tick else None


async def _last(settings: Settings, topic: str, decode: Callable[[bytes], T]) -> T | None:
    """The latest in time, which is near the end of one of the partitions."""
    found: list[T] = []
    async with aclosing(read_back(settings, topic)) as stretches:
        async for messages, finished in stretches:
            for message in messages:
                with suppress(*UNREADABLE):
                    found.append(decode(message.value or b""))
            if found and finished:
                break
    return max(found, key=lambda each: each.time, default=None)


def _decode_checkpoint(value: bytes) -> FeedCheckpoint:
    if (found := msgspec.json.decode(value, type=_Format).format) > FEED_FORMAT:
        raise NewerFormat("The feed's checkpoint", found, FEED_FORMAT)
    return msgspec.json.decode(value, type=FeedCheckpoint)
