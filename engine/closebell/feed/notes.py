"""What the feed tells its operator. A fault that repeats is told once a minute."""

import time
from collections.abc import Callable

import msgspec
from aiokafka import ConsumerRecord

from closebell.messages.faults import shorten

# What decoding a message may raise.
UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_SECONDS_BETWEEN = 60.0


class Notes:
    def __init__(self, tell: Callable[[str], None]) -> None:
        self.tell = tell
        self._told: dict[str, tuple[float, int]] = {}

    def now_and_then(self, kind: str, text: str) -> None:
        due, untold = self._told.get(kind, (0.0, 0))
        if time.monotonic() < due:
            self._told[kind] = (due, untold + 1)
            return
        self._told[kind] = (time.monotonic() + _SECONDS_BETWEEN, 0)
        self.tell(f"{text} ({untold:,} more like it since the last note.)" if untold else text)

    def unreadable(self, message: ConsumerRecord, reason: object) -> None:
        self.passed_over(message.topic, message.partition, message.offset, reason)

    def passed_over(self, topic: str, partition: int, offset: int, reason: object) -> None:
        place = f"{topic}, partition {partition}, offset {offset}"
        self.now_and_then(topic, f"Passed over a record at {place}: {shorten(str(reason), 200)}.")
