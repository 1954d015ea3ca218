"""Puts the source partitions' messages into journal entries, in an order that keeps to their arrival.

Records of different topics may change places, since no level depends on their order. An instruction or a
`start_of_delivery` may not: it comes after all that reached the broker before it, and before all that
came later. So a worker that was down takes a correction and the `restate` that followed it in that order.
Nor may an `end_of_day` in a topic of several partitions, since its feed's records may lie in another.
"""

import time
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import attrgetter

from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.stream.journal.checking import SENDERS_CLOCK, Run
from closebell.stream.kafka.range_reader import Record

_LONGEST_OPENING = 100
_arrival = attrgetter("timestamp")


class Source:
    """One partition of a source topic, with the messages that have been fetched but not sequenced."""

    def __init__(
        self, topic: str, partition: int, start: int, name: str = "", *, shared: bool = False
    ) -> None:
        """`shared` says that the topic has other partitions."""
        self.topic, self.partition = topic, partition
        self.name = name or f"{topic}/{partition}"
        self._shared = shared
        # The offset after the last that is in an entry, and the next to be fetched.
        self.sequenced = self.position = start
        # Whether the broker holds messages that have not been fetched.
        self.behind = True
        self.waiting: list[Record] = []
        # The greatest arrival time, which is not the last if a new leader's clock is behind the old one's.
        self.latest = -1
        # Those of the waiting messages that others must not pass.
        self.barriers: list[Record] = []

    def add(self, records: list[Record]) -> None:
        now = int(time.time() * 1000)
        for record in records:
            if record.timestamp_type == SENDERS_CLOCK:
                # A sender may stamp anything. It came no earlier than the message before it, and no later than now.
                record.timestamp = min(max(record.timestamp, self.latest), now)
            if record.timestamp > self.latest:
                self.latest = record.timestamp
        self.waiting += records
        self.barriers += records if self.topic == "control" else filter(self._is_barrier, records)

    def _is_barrier(self, record: Record) -> bool:
        if record.serialized_value_size <= 0:
            return False
        if self._shared and b"end_of_day" in record.value:
            return True
        return record.serialized_value_size < _LONGEST_OPENING and b"start_of_delivery" in record.value

    def take(self, count: int) -> Iterator[Run]:
        """The next messages, in runs that each make about one entry."""
        records, self.waiting[:count] = self.waiting[:count], []
        while records and self.barriers and self.barriers[0].offset <= records[-1].offset:
            del self.barriers[0]
        start = size = 0
        for end, record in enumerate(records):
            size += record.serialized_value_size
            if size > MAX_MESSAGE_BYTES and end > start:
                yield self._run(records[start:end])
                start, size = end, record.serialized_value_size
        if records:
            yield self._run(records[start:])

    def _run(self, records: list[Record]) -> Run:
        start, self.sequenced = self.sequenced, records[-1].offset + 1
        return Run(self.topic, self.name, start, records)


def merge(sources: list[Source]) -> Iterator[Run]:
    """All the waiting messages that nothing yet to be fetched could have come before."""
    lagging = [source.latest if source.waiting else -2 for source in sources if source.behind]
    horizon = min(lagging, default=float("inf"))
    while blocked := [source for source in sources if source.barriers]:
        first = min(blocked, key=lambda source: source.barriers[0].timestamp)
        barrier = first.barriers[0]
        if barrier.timestamp > horizon:
            break
        for source in _oldest_first(sources):
            if source is first:
                count = bisect_left(source.waiting, barrier.offset, key=attrgetter("offset"))
            else:
                # Within one millisecond, a marker comes after its own topic's records.
                before = bisect_right if source.topic == first.topic else bisect_left
                count = before(source.waiting, barrier.timestamp, key=_arrival)
            yield from source.take(count)
        # In an entry of its own, so that the book closes the days before it first, as it would have live.
        yield from first.take(1)
    for source in _oldest_first(sources):
        yield from source.take(bisect_right(source.waiting, horizon, key=_arrival))


def _oldest_first(sources: list[Source]) -> list[Source]:
    """When a topic gains partitions a feed may move, and what it sent before must come first."""
    return sorted(
        (source for source in sources if source.waiting), key=lambda each: each.waiting[0].timestamp
    )
