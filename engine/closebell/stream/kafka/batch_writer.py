"""Writes to Kafka in batches, in order, and with every acknowledgement checked."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Self

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import IllegalOperation, InvalidTransactionTimeout, KafkaError

from closebell.messages.topics import MAX_ENTRY_BYTES, MAX_MESSAGE_BYTES
from closebell.stream.kafka.aiokafka_workarounds import Headers, enrol, expect_topics, fill
from closebell.stream.kafka.refusals import Refusal, refusal
from closebell.stream.settings import Settings

# A key and a value, and perhaps one header.
Message = tuple[bytes | None, bytes | None] | tuple[bytes | None, bytes | None, tuple[str, bytes]]


@dataclass(slots=True)
class Bundle:
    """Many messages as columns, which is quicker. Each gets the `headers`, and the `stamp` in milliseconds."""

    keys: list[bytes]
    values: list[bytes]
    stamp: int | None = None
    headers: Headers = field(default_factory=list)


# Messages by topic and partition.
Parcels = Mapping[tuple[str, int], Iterable[Message | Bundle]]

_BATCH_BYTES, _SMALL_BATCH_BYTES = 512 * 1024, 64 * 1024
_AT_ONCE = 500
# For a batch to reach the socket, which takes several turns of the event loop.
_SECONDS_TO_LEAVE = 0.001
# Readers wait this long behind the open transaction of a worker that died with no standby.
# It takes the first that the brokers' transaction.max.timeout.ms allows.
TRANSACTION_TIMEOUTS_MS = (30_000, 20_000, 10_000, 5_000, 2_000, 1_000)


def with_header(messages: Iterable[Message | Bundle], name: str, value: bytes) -> list[Message | Bundle]:
    """The first message carries it, so it is written together with the rest or before them."""
    first, *rest = messages
    if isinstance(first, Bundle):
        head = Bundle(first.keys[:1], first.values[:1], first.stamp, [*first.headers, (name, value)])
        return [head, Bundle(first.keys[1:], first.values[1:], first.stamp, first.headers), *rest]
    return [(first[0], first[1], (name, value)), *rest]


def count_of(messages: Iterable[Message | Bundle]) -> int:
    return sum(len(each.keys) if isinstance(each, Bundle) else 1 for each in messages)


@contextmanager
def _as_kafka_error() -> Iterator[None]:
    try:
        yield
    except (AssertionError, IllegalOperation) as error:
        # How aiokafka says that the producer failed between two calls.
        raise KafkaError(str(error)) from None


class Writer:
    """It retries for as long as the broker is away, unless `patience` limits the seconds that a call may take.

    Entering one that has a `transactional_id` fences every earlier writer with that id. It starts sooner if
    it is told its `topics`.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        transactional_id: str | None = None,
        compress: bool = False,
        patience: float | None = None,
        topics: Iterable[str] = (),
    ) -> None:
        self._settings = settings
        self._patience = patience
        self._has_begun = False
        self._producer = AIOKafkaProducer(
            **settings.kafka_arguments(),
            enable_idempotence=True,
            transactional_id=transactional_id,
            transaction_timeout_ms=TRANSACTION_TIMEOUTS_MS[0],
            # aiokafka fixes lz4 at its slowest level.
            compression_type="snappy" if compress else None,
            max_batch_size=_BATCH_BYTES,
            max_request_size=MAX_ENTRY_BYTES + MAX_MESSAGE_BYTES,
            request_timeout_ms=15_000,
            retry_backoff_ms=50,
        )
        expect_topics(self._producer.client, map(settings.topic, topics))

    async def __aenter__(self) -> Self:
        try:
            async with asyncio.timeout(self._patience):
                await self._start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def _start(self) -> None:
        for timeout in TRANSACTION_TIMEOUTS_MS:
            self._producer._txn_manager.transaction_timeout_ms = timeout
            try:
                await self._producer.start()
                return
            except InvalidTransactionTimeout:
                if timeout == TRANSACTION_TIMEOUTS_MS[-1]:
                    raise

    async def __aexit__(self, *_: object) -> None:
        stopping = asyncio.ensure_future(self._producer.stop())
        await asyncio.wait([stopping], timeout=1)
        if not stopping.done():
            # It would retry for ever.
            stopping.cancel()
            for _attempt in range(2):
                self._producer._sender.sender_task.cancel()
                await asyncio.sleep(0)
            await self._producer.client.close()
        elif not stopping.cancelled():
            with suppress(KafkaError):
                stopping.result()

    async def send(self, parcels: Parcels, *, small: bool = False) -> dict[tuple[str, int], list[range]]:
        """Gives the offsets of each partition's batches, once all have been acknowledged.

        `small` batches are for a topic that is read a message at a time, since a fetch brings them whole.
        """
        async with asyncio.timeout(self._patience):
            sent = await asyncio.gather(
                *(self._send(*place, messages, small) for place, messages in parcels.items()),
                return_exceptions=True,
            )
        # One refusal makes the rest of a transaction fail too, with errors that hide the cause.
        for result in sent:
            if isinstance(result, Refusal):
                raise result
        offsets = {}
        for place, result in zip(parcels, sent, strict=True):
            if isinstance(result, BaseException):
                raise result
            offsets[place] = result
        return offsets

    async def begin(self, places: Iterable[tuple[str, int]]) -> None:
        """Have the brokers make ready for a `transact` that is about to come, to these topics and partitions."""
        with _as_kafka_error():
            await self._producer.begin_transaction()
            self._has_begun = True
            enrol(self._producer, (TopicPartition(self._settings.topic(topic), n) for topic, n in places))

    async def transact(self, parcels: Parcels) -> None:
        """Send all or none. After a failure, use a new writer."""
        if not self._has_begun:
            await self.begin(())
        self._has_begun = False
        with _as_kafka_error():
            # aiokafka would commit even though a send had failed, so `send` must see them all through first.
            await self.send(parcels)
            async with asyncio.timeout(self._patience):
                await self._producer.commit_transaction()

    async def _send(
        self, topic: str, partition: int, messages: Iterable[Message | Bundle], small: bool
    ) -> list[range]:
        """A batch is sent only once the last has been acknowledged, but it is filled while that is on its way."""
        topic, offsets = self._settings.topic(topic), []
        batches = self._batches(messages, _SMALL_BATCH_BYTES if small else 0)
        batch, is_last = next(batches, (None, True))
        try:
            while batch is not None:
                count = batch.record_count()
                sent = await self._producer.send_batch(batch, topic, partition=partition)
                if not is_last:
                    await asyncio.sleep(_SECONDS_TO_LEAVE)
                batch, is_last = next(batches, (None, True))
                if (first := (await sent).offset) < 0:
                    # How a broker answers a repeat of a batch that it has, but no longer remembers the place of.
                    raise KafkaError(f"{topic} gave no offset for a batch.")
                offsets.append(range(first, first + count))
        except KafkaError as error:
            if refused := refusal(self._settings, error, topic):
                raise refused from None
            raise
        return offsets

    def _batches(self, messages: Iterable[Message | Bundle], most: int) -> Iterator[tuple[Any, bool]]:
        """Each with whether it is known to be the last."""
        batch = self._producer.create_batch()
        for each in messages:
            if isinstance(each, Bundle):
                done = 0
                while done < len(each.keys):
                    keys, values = each.keys[done : done + _AT_ONCE], each.values[done : done + _AT_ONCE]
                    done += (added := fill(batch, keys, values, each.stamp, each.headers))
                    if added < len(keys):
                        yield batch, False
                        batch = self._producer.create_batch()
                continue
            key, value, *headers = each
            if (most and batch.size() > most) or batch.append(
                key=key, value=value, timestamp=None, headers=headers
            ) is None:
                yield batch, False
                batch = self._producer.create_batch()
                batch.append(key=key, value=value, timestamp=None, headers=headers)
        if batch.record_count():
            yield batch, True
