"""Compares what was published with what the journal gives, message by message."""

import asyncio
import datetime as dt
from collections import Counter
from typing import Any

import msgspec
from msgspec import Struct, field

from closebell.book import Shelf
from closebell.errors import ClosebellError
from closebell.files.store import scratch_store
from closebell.messages.faults import shorten
from closebell.messages.journal import decode_entry
from closebell.messages.outputs import Level, Reject
from closebell.messages.upgrade import Standing
from closebell.stream.audit.earlier import Earlier
from closebell.stream.audit.replay import Replay
from closebell.stream.journal.reading import read_upgrades
from closebell.stream.journal.watermark import Watermark, read_watermark
from closebell.stream.kafka.admin import kafka_errors, partition_counts
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.outputs.routing import topic_of
from closebell.stream.outputs.tail import date_of

_TOPICS = ("levels", "events", "baskets")
_NOT_UPGRADED = "It was published under earlier rules: `closebell upgrade-check` shows what these would move."


class Difference(ClosebellError):
    """What was published is not what the journal gives."""


class Verified(Struct):
    """`matched` counts messages by topic. `unpublished` are levels that no worker has come to yet."""

    matched: Counter[str]
    unpublished: int = 0
    # By topic and index, what was published under earlier rules and is not what these give.
    uncompared: Counter[tuple[str, str]] = field(default_factory=Counter)


class _Published:
    """Each index's messages in order, kept on disk."""

    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf
        self._counts: Counter[tuple[str, str]] = Counter()
        self._taken: Counter[tuple[str, str]] = Counter()

    def add(self, topic: str, index: str, where: str, value: bytes) -> None:
        self._shelf.put(f"{topic}/{self._counts[topic, index]}/{index}", b"%s\n%s" % (where.encode(), value))
        self._counts[topic, index] += 1

    def take(self, topic: str, index: str) -> tuple[str, bytes] | None:
        stored = self._shelf.get(f"{topic}/{self._taken[topic, index]}/{index}")
        if stored is None:
            return None
        self._taken[topic, index] += 1
        where, _, value = stored.partition(b"\n")
        return where.decode(), value

    def left_over(self) -> list[tuple[str, str]]:
        return list(self._counts - self._taken)


def verify(replay: Replay) -> Verified:
    """Raises `Difference` at the first one. Workers may go on publishing meanwhile."""
    span, verified = replay.span, Verified(Counter())
    with scratch_store() as shelf:
        published, earlier = _Published(shelf), Earlier(shelf, _says_the_same)
        watermarks = asyncio.run(_read(replay, published, earlier))
        position: dict[int, tuple[int, int]] = {}
        for partition, offset, outputs in replay.everything():
            last, number = position.get(partition, (offset, 0))
            number = number if last == offset else 0
            position[partition] = (offset, number + len(outputs))
            for place, output in enumerate(outputs, number):
                if isinstance(output, Reject) or not span.has(output.date):
                    continue
                topic, watermark = topic_of(output), watermarks[partition]
                if offset < watermark.since or topic in earlier.unsealed:
                    earlier.add_replayed(topic, msgspec.json.encode(output))
                    continue
                found = published.take(topic, output.index)
                if offset < span.from_offset:
                    continue
                # Earlier rules may have given another number of outputs for the entry that they stopped in.
                reached = (watermark.offset, 0 if earlier.unsealed else watermark.outputs)
                if found is None and (offset, place) >= reached:
                    verified.unpublished += isinstance(output, Level)
                    continue
                value = msgspec.json.encode(output)
                if found is None or not (found[1] == value or _says_the_same(topic, found[1], value)):
                    source = f"journal/{partition}, offset {offset}"
                    difference = _difference(topic, output.index, output.date, found, source, value)
                    raise Difference(f"{difference}\n{_NOT_UPGRADED}") if earlier.unsealed else difference
                verified.matched[topic] += 1
        ours = {index for book in replay.books for index in book.index_ids()}
        _check_earlier(replay, earlier, ours, verified)
        for topic, index in published.left_over() if span.to_offset is None else ():
            if span.partition is None or index in ours:
                raise _difference(topic, index, None, published.take(topic, index), "the journal", None)
    return verified


def _check_earlier(replay: Replay, earlier: Earlier, ours: set[str], verified: Verified) -> None:
    span = replay.span
    for topic, index in earlier.broken_seals():
        where, value = earlier.suspect(topic, index) or ("", b"")
        raise Difference(
            f"The {topic} of {index} that were published before the upgrade are not those that it recorded."
            + (
                f"\n  First in doubt ({where}): {shorten(value.decode(errors='replace'), 600)}"
                if where
                else ""
            )
        )

    def wanted(index: str, date: Any) -> bool:
        return index in ours and (span.has(None) or str(span.start) <= str(date) <= str(span.end))

    # Which offset an earlier message came of is not known, so a range of offsets leaves them all out.
    if (span.from_offset, span.to_offset) == (0, None):
        matched, verified.uncompared = earlier.compare(wanted)
        verified.matched += matched


async def _read(replay: Replay, published: _Published, earlier: Earlier) -> dict[int, Watermark]:
    """Watermarks first and the journal last, so each is at least as far on as the one before."""
    settings = replay.settings
    counts = await partition_counts(settings, "watermarks", *_TOPICS)
    with kafka_errors(settings):
        async with Reader(settings) as reader, Reader(settings, uncommitted=True) as beyond:
            watermarks = {number: await read_watermark(reader, number) for number in replay.partitions}
            outdated = {each.is_outdated for each in watermarks.values() if each.offset or each.outputs}
            if len(outdated) > 1:
                raise ClosebellError("The workers are in the middle of an upgrade. Verify when it has ended.")
            earlier.unsealed = ("events", "baskets") if True in outdated else ()
            for number, watermark in watermarks.items():
                upgrades = await read_upgrades(reader, number, watermark, watermark.since)
                items = (
                    item for value in upgrades.get(watermark.since, ()) for item in decode_entry(value).items
                )
                earlier.standings |= {item.index: item for item in items if isinstance(item, Standing)}
            for topic in _TOPICS:
                for number, end in (await beyond.ends(topic, range(counts[topic]))).items():
                    async for records in reader.read(topic, number, 0, end):
                        for record in records:
                            index = (record.key or b"").decode(errors="replace")
                            message = (
                                topic,
                                index,
                                f"{topic}/{number}, offset {record.offset}",
                                record.value or b"",
                            )
                            in_span = replay.span.has(None) or replay.span.has(date_of(record))
                            if not earlier.take(*message) and in_span:
                                published.add(*message)
    return watermarks


def _says_the_same(topic: str, published: bytes, replayed: bytes) -> bool:
    """An earlier release may have published fewer fields, though never fewer than these."""
    try:
        theirs: Any = msgspec.json.decode(published, type=dict)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return False
    names = ("index", "date", "revision", *(("level", "status") if topic == "levels" else ()))
    return all(name in theirs for name in names) and _is_part(theirs, msgspec.json.decode(replayed))


def _is_part(theirs: dict[str, Any], ours: dict[str, Any]) -> bool:
    # A definition gains keys as its family does. Any other object is data, such as weights.
    return all(
        name in ours
        and (
            _is_part(value, ours[name])
            if name == "definition" and type(value) is dict
            else value == ours[name]
        )
        for name, value in theirs.items()
    )


def _difference(
    topic: str,
    index: str,
    date: dt.date | None,
    found: tuple[str, bytes] | None,
    source: str,
    value: bytes | None,
) -> Difference:
    def shown(text: bytes | None) -> str:
        return "nothing more" if text is None else shorten(text.decode(errors="replace"), 600)

    where, published = found or (topic, None)
    return Difference(
        f"The {topic} of {index} differ from the journal's{f' on {date}' if date else ''}.\n"
        f"  Published ({where}): {shown(published)}\n"
        f"  Replayed ({source}): {shown(value)}"
    )
