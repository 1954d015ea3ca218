"""Encodes a book's outputs, and sorts them by the topic and partition that each goes to."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import msgspec
from aiokafka.partitioner import murmur2
from msgspec.structs import replace

from closebell.book import Output
from closebell.messages.columns import encode_figures
from closebell.messages.outputs import Basket, Level, Reject
from closebell.stream.kafka.batch_writer import Bundle, Message

OUTPUT_TOPICS = ("levels", "events", "baskets", "rejects")
TRANSACTION_TOPICS = (*OUTPUT_TOPICS, "status", "watermarks")
_TOPICS: dict[type, str] = {Level: "levels", Basket: "baskets", Reject: "rejects"}
_encode = msgspec.json.Encoder().encode
_LONG_BASKET, _COLUMNS_KEPT = 50, 128


def topic_of(output: Output) -> str:
    return _TOPICS.get(type(output), "events")


def key_partition(key: bytes, partitions: int) -> int:
    """The partition that Kafka's Java producer would choose."""
    return _hash(key) % partitions


@lru_cache(maxsize=4096)
def _hash(key: bytes) -> int:
    """An index's first outputs ask for it once for each topic."""
    return int(murmur2(key) & 0x7FFFFFFF)


class _Routes(dict[str, tuple[bytes, Bundle]]):
    """One topic's bundles, and by name the key and the bundle that its messages go in."""

    def __init__(self, partitions: int) -> None:
        self.bundles = [Bundle([], []) for _ in range(partitions)]

    def __missing__(self, name: str) -> tuple[bytes, Bundle]:
        key = name.encode()
        route = self[name] = key, self.bundles[key_partition(key, len(self.bundles))]
        return route


class Outbox:
    def __init__(self, partition_counts: Mapping[str, int]) -> None:
        self._topics = {topic: _Routes(partition_counts[topic]) for topic in OUTPUT_TOPICS}
        self._by_type = {kind: self._topics[topic] for kind, topic in _TOPICS.items()}
        self.size = 0
        # By their `id`, lists that baskets have had, each kept alive beside its JSON.
        self._columns: dict[int, tuple[list[Any], msgspec.Raw]] = {}

    def add(self, outputs: Iterable[Any]) -> None:
        routes, events, size = self._by_type.get, self._topics["events"], 0
        for output in outputs:
            kind = type(output)
            key, bundle = routes(kind, events)[output.source if kind is Reject else output.index]
            if kind is Basket and len(output.units) >= _LONG_BASKET:
                symbols, units = self._column(output.symbols), self._column(output.units)
                output = replace(output, symbols=symbols, units=units, prices=encode_figures(output.prices))
            bundle.keys.append(key)
            bundle.values.append(value := _encode(output))
            size += len(value)
        self.size += size

    def _column(self, values: list[Any]) -> msgspec.Raw:
        """From day to day a basket mostly has the very same lists of symbols and units."""
        if id(values) not in self._columns:
            if len(self._columns) >= _COLUMNS_KEPT:
                self._columns.clear()
            self._columns[id(values)] = values, msgspec.Raw(_encode(values))
        return self._columns[id(values)][1]

    def take(self) -> dict[tuple[str, int], list[Message | Bundle]]:
        taken: dict[tuple[str, int], list[Message | Bundle]] = {}
        self.size, self._columns = 0, {}
        for topic, routes in self._topics.items():
            for partition, bundle in enumerate(routes.bundles):
                if bundle.keys:
                    taken[topic, partition] = [Bundle(bundle.keys, bundle.values)]
                    bundle.keys, bundle.values = [], []
        return taken
