"""The messages of one journal partition, in an unbroken line from any offset."""

import asyncio
from collections import deque
from contextlib import aclosing, suppress

from prometheus_client import Counter

from closebell.stream.journal.reading import JournalLost, JournalValue
from closebell.stream.kafka.range_reader import Reader

_MOST_BYTES = 16 << 20


class Inbox:
    """The Faust agent offers what it receives, and this worker's sequencer what it has just written.

    What neither brought is read by offset. So nothing rests on where Faust resumes, or on its delivering every message.
    """

    def __init__(self, partition: int, taken: Counter) -> None:
        self._taken = taken
        self._partition = partition
        self._offered: deque[tuple[int, JournalValue, str]] = deque()
        self._bytes = 0
        self._news = asyncio.Event()
        # The offset after the last that is known to exist.
        self.end = 0

    def offer(self, offset: int, value: JournalValue, by: str) -> None:
        self.end = max(self.end, offset + 1)
        if self._bytes < _MOST_BYTES:
            self._offered.append((offset, value, by))
            self._bytes += len(value.data)
        self._news.set()

    def wake(self) -> None:
        self._news.set()

    async def wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._news.wait()

    async def look(self, reader: Reader) -> None:
        """Ask the broker where the journal ends."""
        end = await reader.end("journal", self._partition)
        self.end = max(self.end, end)

    async def take(self, reader: Reader, start: int) -> list[JournalValue]:
        """Some messages from offset `start` on. None if there are none."""
        self._news.clear()
        values: list[JournalValue] = []
        while self._offered and self._offered[0][0] <= start + len(values):
            offset, value, by = self._offered.popleft()
            self._bytes -= len(value.data)
            if offset == start + len(values):
                values.append(value)
                self._taken.labels(by).inc()
        if values or start >= self.end:
            return values
        end, size = self._offered[0][0] if self._offered else self.end, 0
        async with aclosing(reader.read("journal", self._partition, start, end)) as read:
            async for records in read:
                for record in records:
                    if record.offset != start + len(values):
                        raise JournalLost(self._partition, start + len(values), record.offset)
                    values.append(JournalValue(record.value or b""))
                    size += len(values[-1].data)
                if size >= _MOST_BYTES:
                    break
        if not values:
            raise JournalLost(self._partition, start, end)
        self._taken.labels("offset").inc(len(values))
        return values
