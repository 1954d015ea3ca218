"""Every control record so far, in the order in which the books take them."""

import asyncio
from collections.abc import AsyncIterator

import msgspec
from aiokafka.errors import TopicAuthorizationFailedError, UnknownTopicOrPartitionError

from closebell.messages.journal import Entry, decode_entry
from closebell.stream.journal.checking import encoded_entries
from closebell.stream.journal.progress import Progress, partition_progress
from closebell.stream.kafka.range_reader import Reader, Record

# How `closebell define` starts a message. Any other spelling is only slower.
_DEFINE = b'{"type":"define"'


class ControlLog:
    """It reads the control topic. Only if that has lost records does it search the journal for them."""

    def __init__(self, *, definitions: bool = True) -> None:
        """Without `definitions`, it may pass over them, which is far quicker."""
        self._definitions = definitions
        self._topic_id: str | None = None
        self._offsets: dict[int, int] = {}
        self.has_lost_some = False

    async def news(self, reader: Reader) -> AsyncIterator[tuple[int, Entry]]:
        """What has not been given yet, each with the time of its arrival in milliseconds."""
        if not (topic := (await reader.admin.topics(["control"])).get("control")):
            raise UnknownTopicOrPartitionError("control")
        numbers = range(topic.partitions)
        ends = await reader.ends("control", numbers)
        if self._topic_id is None:
            progress = await _progress(reader)
            ids, starts = progress.topics.get("control", [""]), await reader.starts("control", numbers)
            replaced = ids[-1] not in ("", topic.id) or ends[0] < progress.sources.get(
                progress.name("control", 0), 0
            )
            self.has_lost_some = replaced or len(ids) > 1 or any(starts.values())
            if self.has_lost_some or any(ends[number] for number in numbers[1:]):
                taken: dict[str, int] = {}
                for found in await _from_journal(reader, taken):
                    yield found
                self._offsets = (
                    {} if replaced else {n: taken.get(progress.name("control", n), 0) for n in numbers}
                )
        elif topic.id != self._topic_id:
            self._offsets = {}
        self._topic_id = topic.id
        for number, end in ends.items():
            async for records in reader.read("control", number, self._offsets.get(number, 0), end):
                for record in records:
                    self._offsets[number] = record.offset + 1
                    if self._definitions or not (record.value or b"").startswith(_DEFINE):
                        yield record.timestamp, control_entry(record)
                    # Thousands of definitions must not keep a worker from its heartbeats.
                    await asyncio.sleep(0)


def control_entry(record: Record) -> Entry:
    """A control message as the sequencer judges it."""
    ((_, value),) = encoded_entries("control", f"control/{record.partition}", record.offset, [record])
    return decode_entry(value)


async def _progress(reader: Reader) -> Progress:
    try:
        return await partition_progress(reader, 0, 1)
    except TopicAuthorizationFailedError:
        # A login that may not read the journal must take the control topic as it finds it.
        return Progress(1)


async def _from_journal(reader: Reader, taken: dict[str, int]) -> list[tuple[int, Entry]]:
    """Fills `taken` with each source's next offset."""
    found = []
    async for records in reader.read("journal", 0):
        for record in records:
            if (record.key or b"").startswith(b"control/"):
                try:
                    entry = decode_entry(record.value or b"")
                except msgspec.DecodeError:
                    continue
                if entry.start <= (expected := taken.get(entry.source, 0)) < entry.end:
                    taken[entry.source] = entry.end
                    entry.items = [item for item in entry.items if getattr(item, "at", -1) >= expected]
                    found.append((record.timestamp, entry))
    return found
