"""Reads an output topic again, or follows it."""

import datetime as dt
from collections.abc import AsyncGenerator
from dataclasses import dataclass

import msgspec
from msgspec import Struct

from closebell.errors import InputError
from closebell.stream.kafka.admin import kafka_errors, partition_counts
from closebell.stream.kafka.range_reader import Reader, Record
from closebell.stream.settings import Settings


class _Dated(Struct):
    date: dt.date | None = None


_dated = msgspec.json.Decoder(_Dated).decode


@dataclass(frozen=True, kw_only=True)
class Selection:
    partition: int | None = None
    from_offset: int = 0
    from_date: dt.date | None = None
    keys: frozenset[bytes] = frozenset()

    def admits(self, record: Record) -> bool:
        if record.offset < self.from_offset or (self.keys and record.key not in self.keys):
            return False
        return self.from_date is None or date_of(record) >= self.from_date


def date_of(record: Record) -> dt.date:
    """A message's `date`, or else the day in UTC on which it was sent."""
    try:
        date = _dated(record.value or b"").date
    except (msgspec.DecodeError, UnicodeDecodeError):
        date = None
    return date or dt.datetime.fromtimestamp(record.timestamp / 1000, dt.UTC).date()


def chosen_partitions(given: int | None, count: int) -> list[int]:
    if given is not None and given >= count:
        raise InputError(f"--partition is {given}. Give a number from 0 to {count - 1}.")
    return list(range(count)) if given is None else [given]


async def tail(
    settings: Settings, topic: str, selection: Selection, *, follow: bool
) -> AsyncGenerator[list[Record], None]:
    """What the topic holds, partition by partition; then, with `follow`, each message as it is committed."""
    numbers = chosen_partitions(selection.partition, (await partition_counts(settings, topic))[topic])
    with kafka_errors(settings):
        async with Reader(settings, wait_ms=100) as reader:
            ends = await reader.ends(topic, numbers)
            for number, end in ends.items():
                async for records in reader.read(topic, number, selection.from_offset, end):
                    yield list(filter(selection.admits, records))
            if follow:
                reader.seek(topic, ends)
            while follow:
                for records in (await reader.consumer.getmany(timeout_ms=1000)).values():
                    yield list(filter(selection.admits, records))
