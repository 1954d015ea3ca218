"""Closes and events as Server-Sent Events.

An event's id is the offsets that follow it on `levels` and on `events`, each led by a mark of that topic's id.
So it means the same on every feed, however old it is, and a client costs no memory but that place.
"""

import asyncio
import re
import zlib
from collections.abc import Collection

from closebell.errors import InputError
from closebell.feed.copies.message_log import TOPICS, Logged, MessageLog, Position, Span
from closebell.feed.web.event_streams import SECONDS_BETWEEN_PINGS, Write, gap

_PART = r"[0-9a-f]{8}(?:\.[0-9]{1,13}){0,4096}"
_ID = re.compile(f"{_PART}-{_PART}")
_NAME = re.compile(r"[\w.-]+")


class CloseStream:
    """One client's. `start` is "now", "beginning" or the id of its last event."""

    def __init__(self, log: MessageLog, indices: Collection[str], types: Collection[str], start: str) -> None:
        self._log, self._indices, self._types = log, indices, types
        self._marks = {topic: _mark(span) for topic, span in log.spans.items()}
        if start in ("now", "beginning"):
            self._position: Position = {
                topic: dict(span.high if start == "now" else span.first) for topic, span in log.spans.items()
            }
        elif _ID.fullmatch(start):
            parts = dict(zip(TOPICS, (part.split(".") for part in start.split("-")), strict=True))
            self._marks = {topic: part[0] for topic, part in parts.items()}
            self._position = {topic: dict(enumerate(map(int, part[1:]))) for topic, part in parts.items()}
        else:
            raise InputError(f"The last event's id is {start[:40]!r}. Give one that this route has sent.")

    async def send(self, write: Write) -> None:
        log, clock, ping_at = self._log, asyncio.get_running_loop().time, 0.0
        while True:
            if lost_after := self._pass_over_loss():
                await write(gap(lost_after))
                ping_at = 0.0
            if clock() >= ping_at:
                # An id alone is no event, but a client that is cut off before its next one resumes from it.
                ping_at = clock() + SECONDS_BETWEEN_PINGS
                await write(b"id: %b\n\n" % self._id().encode())
            elif not self._has_more():
                await log.grown.wait(ping_at - clock())
            else:
                messages, following = log.after(self._position, self._indices, self._types)
                events = b"".join(map(self._event, messages))
                self._position = following
                if events:
                    await write(events)
                # A client that is catching up must let the others have their turn.
                await asyncio.sleep(0)

    def _has_more(self) -> bool:
        """Just after a start, the feed may not have read back as far as the client's place."""
        spans = [(span, self._position[topic]) for topic, span in self._log.spans.items()]
        return all(span.reaches(offsets) for span, offsets in spans) and any(
            offsets.get(at, 0) < high for span, offsets in spans for at, high in span.high.items()
        )

    def _pass_over_loss(self) -> str | None:
        """If Kafka no longer has what follows the client's place, move on, and give the id of that place."""
        lost = None
        for topic, span in self._log.spans.items():
            offsets = self._position[topic] if self._marks[topic] == _mark(span) else None
            if offsets is None or any(offsets.get(at, 0) < first for at, first in span.first.items()):
                lost = lost or self._id()
                kept = offsets or {}
                self._position[topic] = kept | {
                    at: max(first, kept.get(at, 0)) for at, first in span.first.items()
                }
                self._marks[topic] = _mark(span)
        return lost

    def _event(self, message: Logged) -> bytes:
        self._position[message.topic][message.partition] = message.offset + 1
        name = message.type if _NAME.fullmatch(message.type) else "notice"
        # JSON has line breaks only as spacing.
        data = message.value.replace(b"\n", b" ").replace(b"\r", b" ")
        return b"id: %b\nevent: %b\ndata: %b\n\n" % (self._id().encode(), name.encode(), data)

    def _id(self) -> str:
        return "-".join(
            ".".join(
                [self._marks[topic], *(str(offsets.get(at, 0)) for at in range(max(offsets, default=-1) + 1))]
            )
            for topic, offsets in self._position.items()
        )


def _mark(span: Span) -> str:
    return f"{zlib.crc32(span.identity.encode()):08x}"
