"""What aiokafka 0.14.0 lacks. Importing this mends every client in the process.

Each has a test in tests/stream/kafka.
"""

import asyncio
import logging
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import count, repeat, takewhile
from typing import Any

from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.codec import snappy_encode
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol import metadata
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)
from aiokafka.record._crecords import default_records
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords

from closebell.stream.kafka import quick_codec  # noqa: F401

log = logging.getLogger(__name__)

Headers = list[tuple[str, bytes]]
# Stands in for a header's name that is not UTF-8.
UNREADABLE_HEADER = "\ufffd"
_TEXT, _TAGS = CompactString("utf-8"), ("tags", TaggedFields)
_TOPIC_ID = (("id_high", Int64), ("id_low", Int64))


class _Names(bytearray):
    """The pure-Python reader decodes each header's name from a slice of its buffer."""

    def __getitem__(self, at: Any) -> Any:
        found = super().__getitem__(at)
        return _Names(found) if isinstance(at, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "strict") -> str:
        try:
            return super().decode(encoding, errors)
        except UnicodeDecodeError:
            return UNREADABLE_HEADER


class _Batch:
    """Kafka stores any bytes as a header's name. aiokafka raises at them, and so can never get past."""

    def __init__(self, batch: Any, data: memoryview) -> None:
        self._batch, self._data = batch, data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __next__(self) -> Any:
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        try:
            return iter(list(self._batch))
        except UnicodeDecodeError:
            lenient: Any = iter(_DefaultRecordBatchPy(self._data))
            lenient._buffer = _Names(lenient._buffer)
            return iter(lenient)


class _Batches:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = memoryview(data), 0
        self._batches = MemoryRecords(data)
        self.has_next, self.size_in_bytes = self._batches.has_next, self._batches.size_in_bytes

    def next_batch(self) -> _Batch:
        # A batch begins with its offset and the length of the rest.
        start = self._at
        self._at += 12 + struct.unpack_from(">i", self._data, start + 8)[0]
        return _Batch(self._batches.next_batch(), self._data[start : self._at])


_fetch_until_fault = fetcher.Fetcher._fetch_requests_routine


async def _fetch_for_good(self: Any) -> None:
    """aiokafka logs a fault in its fetching, and stops. Its consumer then gives no message and no error for ever.

    One comes when a partition with no position changes its leader. To start again loses nothing, since a
    position moves only as messages are taken.
    """
    while True:
        with suppress(KafkaError):
            await _fetch_until_fault(self)
            return
        tasks, self._pending_tasks = self._pending_tasks, set()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await asyncio.sleep(self._retry_backoff)


_update_metadata = AIOKafkaClient._metadata_update


async def _update_metadata_or_fail(self: Any, *arguments: Any) -> Any:
    """A fault would end the task that keeps the metadata, in silence. All that wait for it would wait for ever."""
    try:
        return await _update_metadata(self, *arguments)
    except Exception as error:
        log.warning("Could not update Kafka's metadata", extra={"cause": repr(error)})
        return False


def _as_lost_connection(send: Callable[..., Any]) -> Callable[..., Any]:
    """uvloop raises RuntimeError at a write to a socket that has just closed. aiokafka expects only OSError."""

    def checked(self: Any, *arguments: Any, **named: Any) -> Any:
        if self._writer is not None and self._writer.is_closing():
            self.close(reason=CloseReason.CONNECTION_BROKEN)
            raise KafkaConnectionError(f"Connection at {self.host}:{self.port} closed")
        return send(self, *arguments, **named)

    return checked


_compressed = (b"", b"")


def _compress_once(records: bytes) -> bytes:
    """The journal's partitions get the same records, one after another."""
    global _compressed
    if (last := _compressed)[0] != records:
        last = _compressed = bytes(records), snappy_encode(records)
    return last[1]


AIOKafkaClient._metadata_update = _update_metadata_or_fail
AIOKafkaConnection.send = _as_lost_connection(AIOKafkaConnection.send)
AIOKafkaConnection._send_sasl_token = _as_lost_connection(AIOKafkaConnection._send_sasl_token)
default_records.snappy_encode = _compress_once
fetcher.MemoryRecords = _Batches
fetcher.Fetcher._fetch_requests_routine = _fetch_for_good


def fill(
    batch: Any, keys: Iterable[bytes], values: Iterable[bytes], stamp: int | None, headers: Headers
) -> int:
    """Append as many messages as fit, and give their count. The batch's own `append` is slower."""
    offsets, stamp = count(batch.record_count()), time.time_ns() // 1_000_000 if stamp is None else stamp
    appended = map(batch._builder.append, offsets, repeat(stamp), keys, values, repeat(headers))
    added = len(list(takewhile(bool, appended)))
    batch._relative_offset += added
    return added


class _OwnTopics(set[str]):
    def __bool__(self) -> bool:
        # aiokafka takes no topics to mean the whole cluster's.
        return True


def expect_topics(client: Any, topics: Iterable[str] = ()) -> None:
    """Call it before the client starts. It then asks about these at once, and only about others that it uses."""
    client._topics = _OwnTopics(topics)


async def committed_offsets(consumer: Any, partitions: list[Any]) -> dict[Any, int]:
    """In one question, where `committed` takes one each. Zero for a partition that has none."""
    found = await consumer._coordinator.fetch_committed_offsets(partitions)
    return {each: max(found[each].offset, 0) if each in found else 0 for each in partitions}


def enrol(producer: Any, partitions: Iterable[TopicPartition]) -> None:
    """Start adding partitions to an open transaction. It would do so only at their first message."""
    for partition in partitions:
        producer._txn_manager.maybe_add_partition_to_txn(partition)


def set_fetch_wait(consumer: Any, milliseconds: int) -> None:
    """For its next fetches."""
    consumer._fetcher._fetch_max_wait_ms = milliseconds


def keep_topics(client: Any) -> None:
    """A consumer forgets all other topics at each `assign`, and asks for the whole cluster's at `unsubscribe`."""

    def add_topics(topics: Iterable[str]) -> None:
        for topic in topics:
            client.add_topic(topic)

    client.set_topics = add_topics


class _MetadataResponse(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "brokers",
            CompactArray(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS),
        ),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            CompactArray(
                ("error_code", Int16),
                ("topic", _TEXT),
                *_TOPIC_ID,
                ("is_internal", Boolean),
                (
                    "partitions",
                    CompactArray(
                        ("error_code", Int16),
                        ("partition", Int32),
                        ("leader", Int32),
                        ("leader_epoch", Int32),
                        ("replicas", CompactArray(Int32)),
                        ("isr", CompactArray(Int32)),
                        ("offline_replicas", CompactArray(Int32)),
                        _TAGS,
                    ),
                ),
                ("operations", Int32),
                _TAGS,
            ),
        ),
        ("cluster_operations", Int32),
        _TAGS,
    )


class _MetadataRequest(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _MetadataResponse
    SCHEMA = Schema(
        ("topics", CompactArray(*_TOPIC_ID, ("topic", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )


class DescribeTopics(Request[metadata.MetadataRequest_v5 | _MetadataRequest]):  # type: ignore[misc]
    """aiokafka stops at version 5 of Metadata. Version 10 adds each topic's id, and what the caller may do."""

    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, version: Any) -> Any:
        if version is _MetadataRequest:
            return version([(0, 0, topic, {}) for topic in self._topics], False, False, True, {})
        return version(self._topics, False)
