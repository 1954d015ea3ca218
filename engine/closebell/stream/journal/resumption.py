"""Where a sequencer takes up each source, and what has been lost from it meanwhile."""

import datetime as dt
import logging
from collections.abc import Mapping

from closebell.errors import ClosebellError
from closebell.messages.journal import Entry, Lost, encode_entry
from closebell.messages.topics import SOURCE_TOPICS
from closebell.stream.journal.merge import Source
from closebell.stream.journal.progress import Progress, least, partition_progress
from closebell.stream.kafka.admin import TopicFacts
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.settings import Settings

log = logging.getLogger(__name__)


class TopicsChanged(Exception):
    """The sequencer must find its place again."""


async def resume(
    settings: Settings,
    reader: Reader,
    partitions: int,
    topics: Mapping[str, TopicFacts],
    passed: Mapping[tuple[str, int], int],
) -> tuple[Progress, list[Source], list[tuple[str, bytes]]]:
    """Gives the journal's progress, the sources, and the entries that tell of losses, to be sent first.

    `passed` has the group's offsets. They can be beyond the journal's, by the markers of senders' transactions.
    """
    progress = least([await partition_progress(reader, number, partitions) for number in range(partitions)])
    spans = await reader.spans({topic: topics[topic].partitions for topic in SOURCE_TOPICS})
    today, sources, losses = dt.datetime.now(dt.UTC).date(), [], []

    def tell(name: str, start: int, end: int, topic: str, what: str, whole_from: int) -> None:
        log.warning(f"{what}. Indices that read it wait until what was lost is sent again.")
        entry = Entry(name, start, end, [Lost(topic, what, whole_from, today, end - 1)])
        losses.append((name, encode_entry(entry)))

    # Control first: at the same instant, a definition comes before data.
    for topic in sorted(SOURCE_TOPICS, key=lambda name: (name != "control", name)):
        full, numbers = settings.topic(topic), range(topics[topic].partitions)
        ends = {number: spans[topic, number].stop for number in numbers}
        _identify(progress, topic, topics[topic].id, ends, full)
        if len(progress.topics[topic]) > 1 and not progress.sources.get(name := progress.name(topic, "new")):
            tell(name, 0, 1, topic, f"{full} was deleted and made again", 0)
        for number in numbers:
            name, start = progress.name(topic, number), spans[topic, number].start
            taken = progress.sources.get(name, 0)
            source = Source(topic, number, taken, name, shared=len(numbers) > 1)
            if start > max(taken, passed.get((topic, number), 0) if taken else 0):
                what = f"{full} lost offsets {taken} to {start - 1} of partition {number} before a worker read them"
                tell(name, taken, start, topic, what, ends[number])
                source.sequenced = start
            source.position = max(taken, start)
            sources.append(source)
    return progress, sources, losses


def _identify(progress: Progress, topic: str, found: str, ends: Mapping[int, int], full: str) -> None:
    """Add to the topic's ids, if this is not the one that the journal was taken from."""
    shorter = [n for n, end in ends.items() if end < progress.sources.get(progress.name(topic, n), 0)]
    ids = progress.topics.setdefault(topic, [""])
    if found and found in ids[:-1]:
        raise TopicsChanged(f"A broker still knows {full} as it was before it was made again.")
    if not (found and ids[-1]):
        # 0.1.0 noted no ids, and Kafka has none before 2.8. Then only a shorter partition shows a new topic.
        ids[-1:] = [ids[-1], found] if shorter else [found]
    elif found != ids[-1]:
        ids.append(found)
    elif shorter:
        raise ClosebellError(
            f"Partition {shorter[0]} of {full} now ends at offset {ends[shorter[0]]}, before messages that were "
            "read from it, as after an unclean leader election. New messages would be taken for repeats. "
            "Have the topic deleted, run `closebell define`, and send the latest days again."
        )
