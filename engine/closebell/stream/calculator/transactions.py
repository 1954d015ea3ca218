"""One partition's transactions, each of which commits outputs together with the watermark that covers them."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

import msgspec

from closebell.stream.background import Background
from closebell.stream.calculator.slices import Calculation
from closebell.stream.calculator.workplace import Workplace
from closebell.stream.journal.watermark import Watermark, watermark_key
from closebell.stream.kafka.batch_writer import Bundle, Message, Writer, count_of, with_header
from closebell.stream.outputs.recovery import WATERMARK_HEADER, header_value
from closebell.stream.outputs.routing import OUTPUT_TOPICS, TRANSACTION_TOPICS

_Parcels = dict[tuple[str, int], list[Message | Bundle]]


class _Transaction(NamedTuple):
    parcels: _Parcels
    watermark: Watermark


class Transactions:
    """It outlasts a failure of Kafka's, and then knows what may or may not have committed."""

    def __init__(self, workplace: Workplace, partition: int) -> None:
        self._workplace, self._partition = workplace, partition
        # The last watermark that is known to have committed, and the transaction under way.
        self.published = Watermark("")
        self._pending: _Transaction | None = None

    @asynccontextmanager
    async def fenced(self) -> AsyncIterator[None]:
        """Within this, no earlier owner's own writer can commit."""
        settings = self._workplace.settings
        name = settings.topic(f"calculator.{self._partition}")
        async with (
            Writer(settings, transactional_id=name, topics=TRANSACTION_TOPICS) as self._writer,
            Background() as self._committing,
        ):
            yield

    def start_from(self, published: Watermark) -> None:
        self.published, self._pending = published, None

    async def carry_on_from(self, published: Watermark) -> bool:
        """Gives whether nobody else has published meanwhile. If so, it sends again what failed."""
        if self._pending and published == self._pending.watermark:
            self.start_from(published)
        if published != self.published:
            return False
        if self._pending:
            await self._send(self._pending)
        return True

    async def commit_outbox(self, work: Calculation) -> None:
        """If the book is behind, this does not wait, so that the next slice is calculated meanwhile."""
        await self.finish()
        if work.outbox.size and work.is_behind:
            self._committing.start(self._send(self._take(work)))
        elif work.outbox.size:
            await self._send(self._take(work), together=True)

    async def commit_status(self, work: Calculation, status: Sequence[Message]) -> None:
        await self._send(self._take(work, status))

    async def commit_watermark(self, watermark: Watermark) -> None:
        await self._send(self._begin({}, watermark))

    async def finish(self) -> None:
        await self._committing.finish()

    def _take(self, work: Calculation, status: Sequence[Message] = ()) -> _Transaction:
        work.gate.share_with(self._workplace.shared.name)
        parcels = work.outbox.take()
        if status:
            parcels["status", self._partition] = list(status)
        return self._begin(parcels, work.gate.position)

    def _begin(self, parcels: _Parcels, watermark: Watermark) -> _Transaction:
        value = msgspec.json.encode(watermark)
        copy = header_value(self._partition, value)
        parcels = {
            place: with_header(messages, WATERMARK_HEADER, copy) for place, messages in parcels.items()
        }
        parcels["watermarks", self._partition] = [(watermark_key(self._partition), value)]
        self._pending = _Transaction(parcels, watermark)
        return self._pending

    async def _send(self, transaction: _Transaction, *, together: bool = False) -> None:
        monitor, shared = self._workplace.monitor, self._workplace.shared
        with monitor.transaction_seconds.time():
            if not (together and await shared.transact(self.published.shared, transaction.parcels)):
                await self._writer.transact(transaction.parcels)
        self.start_from(transaction.watermark)
        for (topic, _), messages in transaction.parcels.items():
            if topic in OUTPUT_TOPICS:
                monitor.published.labels(topic).inc(count_of(messages))
