"""Puts the source partitions' messages into journal entries, in an order that keeps to their arrival.

Records of different topics may change places, since no level depends on their order. An instruction or a
`start_of_delivery` may not: it comes after all that reached the broker before it, and before all that
came later. So a worker that was down takes a correction and the `restate` that followed it in that order.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import attrgetter

import msgspec

from closebell.messages.faults import shorten
from closebell.messages.intake import Intake
from closebell.messages.journal import Entry, Refused
from closebell.messages.outputs import Reject
from closebell.messages.topics import MAX_ENTRY_BYTES, MAX_MESSAGE_BYTES
from closebell.stream.kafka.range_reader import Record

_LONGEST_OPENING = 100
_arrival = attrgetter("timestamp")


class Source:
    """One partition of a source topic, with the messages that have been fetched but not sequenced."""

    def __init__(self, topic: str, partition: int, start: int) -> None:
        self.topic, self.partition = topic, partition
        self.name = f"{topic}/{partition}"
        # The offset after the last that is in an entry.
        self.sequenced = start
        # Whether the broker holds messages that have not been fetched.
        self.behind = True
        self.waiting: list[Record] = []
        # The greatest arrival time, which is not the last if a new leader's clock is behind the old one's.
        self.latest = -1
        # Those of the waiting messages that others must not pass.
        self.barriers: list[Record] = []

    def add(self, records: list[Record]) -> None:
        self.waiting += records
        self.latest = max(self.latest, max(map(_arrival, records), default=-1))
        self.barriers += (
            records
            if self.topic == "control"
            else [
                record
                for record in records
                if 0 < record.serialized_value_size < _LONGEST_OPENING
                and b"start_of_delivery" in record.value
            ]
        )

    def take(self, count: int) -> Iterator[tuple[str, bytes]]:
        """The next messages as entries, each with its source's name."""
        records, self.waiting[:count] = self.waiting[:count], []
        while records and self.barriers and self.barriers[0].offset <= records[-1].offset:
            del self.barriers[0]
        start = size = 0
        for end, record in enumerate(records):
            size += record.serialized_value_size
            if size > MAX_MESSAGE_BYTES and end > start:
                yield from self._entries(records[start:end])
                start, size = end, record.serialized_value_size
        if records:
            yield from self._entries(records[start:])

    def _entries(self, records: list[Record]) -> Iterator[tuple[str, bytes]]:
        intake, end = Intake(self.topic, self.partition, self.sequenced), records[-1].offset + 1
        for record in records:
            intake.add(record.offset, record.key, record.value, record.timestamp)
        value = msgspec.json.encode(intake.entry(end))
        if len(value) > MAX_ENTRY_BYTES and len(records) > 1:
            yield from self._entries(records[: len(records) // 2])
            yield from self._entries(records[len(records) // 2 :])
            return
        if len(value) > MAX_ENTRY_BYTES:
            reason = f"In the journal it would take over {MAX_ENTRY_BYTES:,} bytes. Send it in parts."
            text = shorten(records[0].value.decode(errors="replace"), 500)
            refused = Refused(Reject(self.name, end - 1, text, reason), end - 1)
            value = msgspec.json.encode(Entry(self.name, self.sequenced, end, [refused]))
        self.sequenced = end
        yield self.name, value


def merge(sources: list[Source]) -> Iterator[tuple[str, bytes]]:
    """The entries for all the waiting messages that nothing yet to be fetched could have come before."""
    lagging = [source.latest if source.waiting else -2 for source in sources if source.behind]
    horizon = min(lagging, default=float("inf"))
    while blocked := [source for source in sources if source.barriers]:
        first = min(blocked, key=lambda source: source.barriers[0].timestamp)
        barrier = first.barriers[0]
        if barrier.timestamp > horizon:
            break
        for source in sources:
            if source is not first:
                yield from source.take(bisect_left(source.waiting, barrier.timestamp, key=_arrival))
        yield from first.take(bisect_left(first.waiting, barrier.offset, key=attrgetter("offset")))
        # In an entry of its own, so that the book closes the days before it first, as it would have live.
        yield from first.take(1)
    for source in sources:
        yield from source.take(bisect_right(source.waiting, horizon, key=_arrival))
