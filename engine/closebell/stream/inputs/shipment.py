"""Sends one delivery of files to the market topics."""

import datetime as dt
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import Any, Self

import msgspec
from msgspec.structs import replace

from closebell.files.delivery import Delivery
from closebell.messages.columns import fields_of
from closebell.messages.faults import shorten
from closebell.messages.markers import EndOfDay, SetAside, StartOfDelivery
from closebell.messages.records import Trade, kind_name
from closebell.messages.tables import Table
from closebell.messages.topics import MAX_MESSAGE_BYTES
from closebell.stream.inputs.instructions import PATIENCE_SECONDS
from closebell.stream.journal.checking import SINCE_HEADER
from closebell.stream.kafka.admin import kafka_errors
from closebell.stream.kafka.batch_writer import Message, Writer
from closebell.stream.outputs.routing import key_partition
from closebell.stream.settings import Settings

_ROWS_PER_MESSAGE = 10_000
_BYTES_PER_SEND = 4 << 20
_encode = msgspec.json.Encoder().encode


class Shipment:
    """Messages wait on disk until every file has been read, so a bad file leaves no delivery half sent."""

    def __init__(self) -> None:
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._messages: list[tuple[str, int]] = []
        self._delivery: Delivery | None = None
        # Records by topic.
        self.counts: Counter[str] = Counter()
        self.set_aside = 0
        # The earliest date sent: of a close, and of any other record.
        self._earliest: dict[bool, dt.date] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def add_delivery(self, delivery: Delivery, on_set_aside: Callable[[SetAside], None]) -> None:
        for rows in delivery:
            if isinstance(rows, Table):
                self._add(rows.kind.topic, _records(rows))
                earliest = self._earliest.get(rows.kind.is_close, dt.date.max)
                self._earliest[rows.kind.is_close] = min([earliest, *rows.dates])
            elif delivery.topics:
                self.set_aside += 1
                on_set_aside(rows)
                brief = replace(rows, record=shorten(rows.record, 2000), reason=shorten(rows.reason, 2000))
                self._keep(delivery.topics[0], _encode(brief))
        self._delivery = delivery

    def add_trades(self, trades: Iterable[list[Trade]], start: dt.date | None, end: dt.date | None) -> None:
        first, last = start or dt.date.min, end or dt.date.max
        for some in trades:
            self._add("trades", [trade for trade in some if first <= trade.time.date() <= last])

    @property
    def marked(self) -> list[str]:
        """The topics that get an `end_of_day`. Trades alone close no day."""
        only_trades = self.counts["trades"] and not (self._delivery and self._delivery.names)
        return self._delivery.topics if self._delivery and not only_trades else []

    async def send(
        self,
        settings: Settings,
        counts: Mapping[str, int],
        feeds: Sequence[str],
        sent: Callable[[float], None],
    ) -> None:
        """`sent` is told the fraction done."""

        def parcels(values: Iterable[tuple[str, bytes]]) -> dict[tuple[str, int], list[Message]]:
            found: dict[tuple[str, int], list[Message]] = defaultdict(list)
            for topic, value in values:
                for key in map(str.encode, feeds[:1] if topic == "trades" else feeds):
                    found[topic, key_partition(key, counts[topic])].append((key, value))
            return found

        total = self._spool.tell()
        with kafka_errors(settings):
            async with Writer(settings, patience=PATIENCE_SECONDS) as writer:
                await writer.send(
                    self._dated(parcels((topic, _encode(StartOfDelivery())) for topic in self.marked))
                )
                for values in self._unspool():
                    await writer.send(parcels(values))
                    sent(self._spool.tell() / total)
                if self._delivery:
                    marker = _encode(EndOfDay(self._delivery.through))
                    await writer.send(parcels((topic, marker) for topic in self.marked))

    def _dated(self, openings: dict[tuple[str, int], list[Message]]) -> dict[tuple[str, int], list[Message]]:
        """Says from which day the delivery is complete, which a worker needs to know if Kafka has lost some."""
        given = self._delivery.start if self._delivery else None
        if not (since := given or self._earliest.get(True) or self._earliest.get(False)):
            return openings
        header = (SINCE_HEADER, since.isoformat().encode())
        return {
            place: [(each[0], each[1], header) for each in messages] for place, messages in openings.items()
        }

    def _add(self, topic: str, records: Sequence[Any]) -> None:
        self.counts[topic] += len(records)
        for start in range(0, len(records), _ROWS_PER_MESSAGE):
            for value in _encoded(records[start : start + _ROWS_PER_MESSAGE]):
                self._keep(topic, value)

    def _keep(self, topic: str, value: bytes) -> None:
        self._messages.append((topic, self._spool.write(value)))

    def _unspool(self) -> Iterator[list[tuple[str, bytes]]]:
        self._spool.seek(0)
        values, total = [], 0
        for topic, size in self._messages:
            values.append((topic, self._spool.read(size)))
            total += size
            if total >= _BYTES_PER_SEND:
                yield values
                values, total = [], 0
        if values:
            yield values


def _records(table: Table) -> list[Any]:
    """In order of date, which the journal holds most compactly."""
    if table.dates != sorted(table.dates):
        table = table.take(sorted(range(len(table.dates)), key=table.dates.__getitem__))
    kind = table.kind
    if table.cancel:
        keys = zip(*table.columns.values(), strict=True)
        return [
            {
                "type": kind_name(kind),
                "date": date,
                **dict(zip(table.columns, key, strict=True)),
                "cancelled": True,
            }
            for date, key in zip(table.dates, keys, strict=True)
        ]
    columns = (table.columns.get(field.name, repeat(field.default)) for field in fields_of(kind))
    return list(map(kind, table.dates, *columns))


def _encoded(records: Sequence[Any]) -> Iterator[bytes]:
    value = _encode(records)
    if len(value) <= MAX_MESSAGE_BYTES or len(records) == 1:
        yield value
    else:
        yield from _encoded(records[: len(records) // 2])
        yield from _encoded(records[len(records) // 2 :])
