"""How far the journal has taken each source. The journal says so itself, so nothing else need survive.

A consumer group's offsets would not do: Kafka drops them with their topic, and after a week with no member.
"""

from collections.abc import Iterable
from contextlib import aclosing, suppress

import msgspec
from msgspec import Struct

from closebell.messages.journal import NewerFormat
from closebell.stream.kafka.range_reader import Reader, Record, header

PROGRESS_FORMAT = 1
PROGRESS_HEADER = "closebell.progress"
# An entry can have megabytes.
_ENTRIES_AT_A_TIME = 64


class Progress(Struct):
    """The first message of each send carries it in a header, as it stood before that send.

    `partitions` is the number that books are spread over, which stays as it was if the topic is given more.
    `topics` has the id of each source topic, after those of any that had its name before.
    """

    partitions: int
    topics: dict[str, list[str]] = {}
    sources: dict[str, int] = {}
    format: int = PROGRESS_FORMAT

    def name(self, topic: str, partition: int | str) -> str:
        """Offsets start again in a topic that is made again, so its partitions are new sources."""
        life = len(self.topics.get(topic, ()))
        return f"{topic}/{partition}" + (f"#{life}" if life > 1 else "")


class _Span(Struct):
    source: str
    start: int
    end: int


_decode_span = msgspec.json.Decoder(_Span).decode


def _noted(record: Record) -> Progress | None:
    if (value := header(record, PROGRESS_HEADER)) is None:
        return None
    progress = msgspec.json.decode(value, type=Progress)
    if progress.format > PROGRESS_FORMAT:
        raise NewerFormat("The journal's header", progress.format, PROGRESS_FORMAT)
    return progress


async def partitions_in_use(reader: Reader, count: int) -> int:
    """`count` is the number that the topic has now."""
    written = [number for number, end in (await reader.ends("journal", range(count))).items() if end]
    if len(written) in (0, count):
        return count
    # Either partitions have been added, or the very first send has not reached them all.
    starts = await reader.starts("journal", written[:1])
    first = await reader.batch_at("journal", written[0], starts[written[0]])
    return noted.partitions if first and (noted := _noted(first[0])) else written[-1] + 1


async def partition_progress(reader: Reader, partition: int, partitions: int) -> Progress:
    """The last header, and the entries since. A journal of 0.1.0's has no header, and is read whole."""
    spans: list[_Span] = []
    progress = None
    async with aclosing(reader.backwards("journal", partition, longest=_ENTRIES_AT_A_TIME)) as stretches:
        async for records in stretches:
            for record in reversed(records):
                with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                    spans.append(_decode_span(record.value or b""))
                if progress := _noted(record):
                    break
            if progress:
                break
    # Where the beginning is gone too, a source is taken up from its first entry that is left.
    trimmed = not progress and (await reader.starts("journal", [partition]))[partition] > 0
    progress = progress or Progress(partitions)
    for span in reversed(spans):
        # As a book takes them.
        if span.start <= progress.sources.get(span.source, span.start if trimmed else 0) < span.end:
            progress.sources[span.source] = span.end
    return progress


def least(each: Iterable[Progress]) -> Progress:
    """What every partition has."""
    first, *rest = each = list(each)
    topics: dict[str, list[str]] = {}
    for topic, ids in (pair for progress in each for pair in progress.topics.items()):
        topics[topic] = max(topics.get(topic, []), ids, key=len)
    sources = {
        name: min([end, *(other.sources.get(name, 0) for other in rest)])
        for name, end in first.sources.items()
    }
    return Progress(first.partitions, topics, sources)
