"""What the workers last said of each index, and how far behind they are."""

from collections.abc import Mapping

import msgspec
from aiokafka import AIOKafkaConsumer
from msgspec import Struct

from closebell.messages.outputs import IndexStatus
from closebell.messages.topics import SOURCE_TOPICS
from closebell.stream.journal.progress import partitions_in_use
from closebell.stream.kafka.admin import kafka_errors, partition_counts
from closebell.stream.kafka.aiokafka_workarounds import expect_topics
from closebell.stream.kafka.range_reader import Reader, Record, close_consumer
from closebell.stream.settings import Settings

_INDICES_PER_MESSAGE = 500
_MOST_MARKERS = 4


class StatusPage(Struct):
    """Some of a journal partition's indices, as they stood below `offset`. All `pages` commit together."""

    partition: int
    offset: int
    page: int
    pages: int
    indices: list[IndexStatus]
    format: int = 1


class Status(Struct):
    """Each lag is a number of messages: not yet in the journal, and not yet seen in `indices`."""

    indices: list[IndexStatus]
    sequencer_lag: dict[str, int]
    journal_lag: dict[int, int]

    @property
    def caught_up(self) -> bool:
        return not any((*self.sequencer_lag.values(), *self.journal_lag.values()))


def status_messages(partition: int, offset: int, statuses: list[IndexStatus]) -> list[tuple[bytes, bytes]]:
    starts = range(0, len(statuses) or 1, _INDICES_PER_MESSAGE)
    pages = (
        StatusPage(partition, offset, page, len(starts), statuses[start : start + _INDICES_PER_MESSAGE])
        for page, start in enumerate(starts)
    )
    return [(b"%d/%d" % (partition, page.page), msgspec.json.encode(page)) for page in pages]


async def read_pages(reader: Reader, partition: int) -> list[StatusPage]:
    """The latest report, which is empty if there has been none."""

    def latest(records: list[Record]) -> list[StatusPage]:
        pages: list[StatusPage] = []
        for record in reversed(records):
            try:
                pages.insert(0, msgspec.json.decode(record.value or b"", type=StatusPage))
            except msgspec.DecodeError:
                continue
            if pages[0].page == 0:
                return pages
        return []

    return latest(await reader.last("status", partition, lambda records: bool(latest(records))))


async def read_status(settings: Settings) -> Status:
    counts = await partition_counts(settings, "journal", "status", *SOURCE_TOPICS)
    with kafka_errors(settings):
        async with Reader(settings) as reader:
            # In the order that messages flow, so that none in flight is missed by both.
            status = Status([], await _sequencer_lag(settings, reader, counts), {})
            in_use = await partitions_in_use(reader, counts["journal"])
            for partition, end in (await reader.ends("journal", range(in_use))).items():
                pages = await read_pages(reader, partition)
                status.journal_lag[partition] = max(0, end - (pages[0].offset if pages else 0))
                status.indices += [index for page in pages for index in page.indices]
    status.indices.sort(key=lambda index: index.index)
    return status


async def _sequencer_lag(settings: Settings, reader: Reader, counts: Mapping[str, int]) -> dict[str, int]:
    # It subscribes to nothing, so it does not join the group.
    group = AIOKafkaConsumer(
        **settings.kafka_arguments(), group_id=settings.sequencer_group, enable_auto_commit=False
    )
    expect_topics(group._client)
    lag = {}
    try:
        await group.start()
        for topic in SOURCE_TOPICS:
            for number, end in (await reader.ends(topic, range(counts[topic]))).items():
                done = await group.committed(reader.partition(topic, number)) or 0
                # A sender's transaction ends with a marker that takes an offset, but is no message.
                if 0 < end - done <= _MOST_MARKERS:
                    end = done + len(
                        [r async for some in reader.read(topic, number, done, end) for r in some]
                    )
                lag[f"{topic}/{number}"] = max(0, end - done)
    finally:
        await close_consumer(group)
    return lag
