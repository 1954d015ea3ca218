"""Encodes a book's outputs, and sorts them by the topic and partition that each goes to."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache

import msgspec
from aiokafka.partitioner import murmur2

from closebell.book import Output
from closebell.messages.outputs import Basket, Level, Reject
from closebell.stream.kafka.batch_writer import Message

OUTPUT_TOPICS = ("levels", "events", "baskets", "rejects")
_TOPICS: dict[type, str] = {Level: "levels", Basket: "baskets", Reject: "rejects"}
_encode = msgspec.json.Encoder().encode


def topic_of(output: Output) -> str:
    return _TOPICS.get(type(output), "events")


def key_partition(key: bytes, partitions: int) -> int:
    """The partition that Kafka's Java producer would choose."""
    return int((murmur2(key) & 0x7FFFFFFF) % partitions)


class Outbox:
    def __init__(self, partition_counts: Mapping[str, int]) -> None:
        @cache
        def route(kind: type, name: str) -> tuple[tuple[str, int], bytes]:
            topic, key = _TOPICS.get(kind, "events"), name.encode()
            return (topic, key_partition(key, partition_counts[topic])), key

        self._route = route
        self._parcels: dict[tuple[str, int], list[Message]] = defaultdict(list)
        self.size = 0

    def add(self, outputs: Iterable[Output]) -> None:
        route, parcels, size = self._route, self._parcels, 0
        for output in outputs:
            place, key = route(type(output), output.source if isinstance(output, Reject) else output.index)
            value = _encode(output)
            size += len(value)
            parcels[place].append((key, value))
        self.size += size

    def take(self) -> dict[tuple[str, int], list[Message]]:
        parcels, self._parcels, self.size = self._parcels, defaultdict(list), 0
        return parcels
