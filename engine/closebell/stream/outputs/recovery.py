"""Finds a watermark again after its topic has lost it.

Each transaction also puts its watermark in a header of its first message on every partition that it writes.
"""

import logging
from collections.abc import Mapping
from contextlib import aclosing

from aiokafka.errors import TopicAuthorizationFailedError

from closebell.errors import ClosebellError
from closebell.stream.journal.reading import JournalReplaced
from closebell.stream.journal.watermark import (
    Watermark,
    decode_watermark,
    last_watermark,
    read_watermark,
    watermark_key,
)
from closebell.stream.kafka.range_reader import Reader, header
from closebell.stream.outputs.routing import OUTPUT_TOPICS
from closebell.stream.settings import Settings

log = logging.getLogger(__name__)

WATERMARK_HEADER = "closebell.watermark"


class WatermarkLost(ClosebellError):
    def __init__(self, settings: Settings, partition: int) -> None:
        super().__init__(
            f"{settings.topic('watermarks')} has no watermark for partition {partition}, and what has been "
            "published does not say how far that got. To go on could repeat levels. Have the topic restored, "
            "or publish the history under a new --prefix."
        )


def header_value(partition: int, watermark: bytes) -> bytes:
    return b"%s %s" % (watermark_key(partition), watermark)


async def find_watermark(
    settings: Settings,
    reader: Reader,
    partition: int,
    counts: Mapping[str, int],
    lineage: str,
    *,
    again: bool = False,
) -> Watermark:
    """The last one committed. Only if nothing has been published is it the start of `lineage`."""
    if last := await last_watermark(reader, partition):
        return last
    places = [("status", [partition]), *((topic, list(range(counts[topic]))) for topic in OUTPUT_TOPICS)]
    copies: list[Watermark] = []
    accounted_for = True
    # Another partition's open transaction must not hide what was committed behind it.
    async with Reader(settings, uncommitted=True) as beyond:
        for topic, numbers in places:
            starts = await beyond.starts(topic, numbers)
            for number, end in (await beyond.ends(topic, numbers)).items():
                try:
                    copy, headed = await _last_copy(reader, topic, number, end, partition)
                except TopicAuthorizationFailedError:
                    # It may only write there. Any owner before it would have left a checkpoint.
                    copy, headed = None, not await reader.end("checkpoints", partition)
                    reader.consumer.unsubscribe()
                copies += filter(None, [copy])
                accounted_for &= headed and not starts[number]
    if copies:
        found = max(copies, key=lambda each: (each.offset, each.outputs, each.claims))
        message = f"{settings.topic('watermarks')} had lost the watermark. Took its copy from the outputs."
        log.log(
            logging.DEBUG if again else logging.WARNING,
            message,
            extra={"partition": partition, "published": found.offset},
        )
        return found
    if not accounted_for:
        raise WatermarkLost(settings, partition)
    return Watermark(lineage)


async def check_journal(settings: Settings, reader: Reader, counts: Mapping[str, int]) -> None:
    """Raises if the journal is not the one that the outputs came from. A sequencer must not refill it."""
    # The journal is asked last, so a running worker can only put it further ahead.
    published = {number: await read_watermark(reader, number) for number in range(counts["journal"])}
    levels = await reader.ends("levels", range(counts["levels"]))
    held = {number: span for (_, number), span in (await reader.spans({"journal": len(published)})).items()}
    emptied = any(0 < span.stop == span.start for span in held.values())
    shorter = any(span.stop < published[number].offset for number, span in held.items())
    if emptied or shorter or (any(levels.values()) and not any(span.stop for span in held.values())):
        raise JournalReplaced(settings)


async def _last_copy(
    reader: Reader, topic: str, number: int, end: int, partition: int
) -> tuple[Watermark | None, bool]:
    """Also gives whether the earliest message has a header, so that all after it came with one."""
    mine, headed = header_value(partition, b""), True
    async with aclosing(reader.backwards(topic, number, end)) as stretches:
        async for records in stretches:
            for record in reversed(records):
                value = header(record, WATERMARK_HEADER)
                if value and value.startswith(mine):
                    return decode_watermark(value.removeprefix(mine)), True
                headed = value is not None
    return None, headed
