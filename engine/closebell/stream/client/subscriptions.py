"""A client, and its subscription to one topic."""

import datetime as dt
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import AsyncExitStack
from typing import Any, Generic, Literal, Self, TypeVar
from zoneinfo import ZoneInfo

import msgspec
from aiokafka import ConsumerRecord

from closebell.errors import InputError
from closebell.messages.events import EVENTS, AnyEvent, Event, Notice
from closebell.messages.outputs import Level
from closebell.messages.ticks import Tick
from closebell.quant.calendars import get_calendar
from closebell.stream.client.ordering import Interleaver
from closebell.stream.client.topic_follower import (
    CATCH_UP_SECONDS,
    Offsets,
    TopicChanged,
    TopicReader,
    open_topic,
)
from closebell.stream.kafka.refusals import kafka_errors
from closebell.stream.settings import Settings

T = TypeVar("T", Level, Tick, Event)
# An offset for every partition, or one for each, such as an earlier subscription's `position`.
Start = Literal["now", "beginning"] | dt.date | dt.datetime | int | Mapping[int, int] | Mapping[str, int]

_EVENT = msgspec.json.Decoder(AnyEvent)
_EVENT_TYPES = {event.__struct_config__.tag for event in EVENTS}


class Client:
    """By default it finds Kafka as the commands do, from the CLOSEBELL_ variables.

    Each method takes the ids to follow, or none for all. With `follow=False` a subscription ends
    at what had been published when it opened.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings.from_environment()

    def levels(self, *indices: str, start: Start = "now", follow: bool = True) -> "Subscription[Level]":
        """Closing levels and their revisions."""
        decode = msgspec.json.Decoder(Level).decode
        return Subscription(self._settings, "levels", decode, indices, start, follow)

    def ticks(self, *indices: str, start: Start = "now", follow: bool = True) -> "Subscription[Tick]":
        """Indicative intraday levels."""
        decode = msgspec.json.Decoder(Tick).decode
        return Subscription(self._settings, "ticks", decode, indices, start, follow)

    def events(self, *indices: str, start: Start = "now", follow: bool = True) -> "Subscription[Event]":
        """Rebalances, restatements and alerts. A type from a later release comes as a `Notice`."""
        return Subscription(self._settings, "events", _decode_event, indices, start, follow)


class Subscription(Generic[T]):
    """Each index's messages come once and in order. Different indices' may be interleaved in any way.

    If messages are lost before they are read, it raises `TopicChanged` once, and may then be read on.

    `async with` fixes "now" as the block opens and lets go of Kafka as it ends. A bare `async for` does both itself.
    """

    def __init__(
        self,
        settings: Settings,
        topic: str,
        decode: Callable[[bytes], T],
        indices: Iterable[str],
        start: Start,
        follow: bool,
    ) -> None:
        self._settings, self._topic, self._start, self._follow = settings, topic, start, follow
        self._decode: Callable[[bytes], T] = decode
        self._keys = {index.encode() for index in indices}
        self._since = _moment(start) if isinstance(start, dt.date) else None
        self._stack = AsyncExitStack()
        self._reader: TopicReader | None = None
        self._waiting: deque[ConsumerRecord] = deque()
        self._interleaver = Interleaver()
        self._change: TopicChanged | None = None
        self._position: Offsets = {}
        self._end: Offsets = {}

    @property
    def position(self) -> dict[int, int]:
        """By partition, the offset after the last message given. As `start`, it carries on from there."""
        return dict(self._position)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            reader = await stack.enter_async_context(open_topic(self._settings, self._topic))
            with kafka_errors(self._settings):
                self._end = await reader.end()
                self._position = self._position or await self._first_offsets(reader)
            reader.seek(self._position)
            self._reader, self._stack = reader, stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._reader = None
        self._waiting.clear()
        self._interleaver, self._change = Interleaver(), None
        await self._stack.aclose()

    def __aiter__(self) -> AsyncIterator[T]:
        return self if self._reader else self._opened()

    async def __anext__(self) -> T:
        while (item := self.take()) is None:
            if self.ended:
                raise StopAsyncIteration
            await self.fetch()
        return item

    @property
    def ended(self) -> bool:
        """Whether `follow` is false, and all that there was has been given."""
        pending = self._waiting or self._interleaver or self._change
        return not self._follow and not pending and self._open_reader().has_reached(self._end)

    def take(self) -> T | None:
        """The next message, if one has been fetched."""
        reader = self._open_reader()
        while self._waiting:
            message = self._waiting.popleft()
            self._position[message.partition] = message.offset + 1
            if (not self._keys or message.key in self._keys) and self._is_due(item := self._read(message)):
                return item
        if change := self._change:
            self._change, self._position = None, dict(reader.offsets)
            raise change
        return None

    async def fetch(self) -> None:
        """Wait a little for more messages."""
        reader, interleaver = self._open_reader(), self._interleaver
        idle = self._follow and not interleaver and reader.has_reached(self._end)
        try:
            with kafka_errors(self._settings):
                reader.hold(interleaver.full)
                messages = await reader.poll(1.0 if idle else CATCH_UP_SECONDS)
        except TopicChanged as change:
            # What was read before the loss is given first.
            self._waiting.extend(interleaver.release([], []))
            self._change, self._end = change, self._end if change.trimmed else {}
            return
        if self._follow:
            self._end |= {at: end for at, end in reader.seen_end().items() if end > self._end.get(at, 0)}
        else:
            messages = [each for each in messages if each.offset < self._end.get(each.partition, 0)]
        behind = [number for number, offset in reader.offsets.items() if offset < self._end.get(number, 0)]
        self._waiting.extend(interleaver.release(messages, behind))

    def _open_reader(self) -> TopicReader:
        if self._reader is None:
            raise RuntimeError("Open the subscription with `async with`, or read it with `async for`.")
        return self._reader

    async def _opened(self) -> AsyncIterator[T]:
        async with self:
            async for item in self:
                yield item

    def _read(self, message: ConsumerRecord) -> T:
        try:
            return self._decode(message.value or b"")
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(
                f"{message.topic}, partition {message.partition}, offset {message.offset} cannot be read "
                f"({error}). To pass over it, read on or start from `position`."
            ) from None

    def _is_due(self, item: T) -> bool:
        if self._since is None:
            return True
        return item.time >= self._since if isinstance(item, Tick) else item.date >= self._since.date()

    async def _first_offsets(self, reader: TopicReader) -> Offsets:
        start, first, end = self._start, await reader.beginning(), self._end
        if start == "now":
            return dict(end)
        if self._since and self._topic == "ticks":
            return await reader.at_time(self._since)
        # A level's stamp says when it was published, which a backfill leaves far from its date.
        if start == "beginning" or self._since:
            return first
        if type(start) is int and start >= 0:
            return {number: min(max(start, first[number]), end[number]) for number in end}
        if not isinstance(start, Mapping):
            raise InputError(
                f'`start` is {start!r}. Give "now", "beginning", a date, an offset or a `position`.'
            )
        # JSON turns a saved position's keys into text.
        given = {int(number): offset for number, offset in start.items()}
        for number, offset in given.items():
            if number not in end or not first[number] <= offset <= end[number]:
                held = f"offsets {first[number]} to {end[number]}" if number in end else "no such partition"
                raise InputError(
                    f"`start` asks for offset {offset} of partition {number}, and {reader.topic} has {held}. "
                    "Give a position from this topic, or a date."
                )
        return first | given


def _moment(start: dt.date) -> dt.datetime:
    """A date starts at midnight in New York."""
    if not isinstance(start, dt.datetime):
        return dt.datetime.combine(start, dt.time(), ZoneInfo(get_calendar().zone))
    if start.utcoffset() is None:
        raise InputError(f"`start` is {start}, which has no time zone. Give it one, or give a date.")
    return start


def _decode_event(value: bytes) -> Event:
    try:
        event: Event = _EVENT.decode(value)
    except msgspec.ValidationError:
        details = msgspec.json.decode(value, type=dict[str, Any])
        kind = details.pop("type", None)
        if not isinstance(kind, str) or kind in _EVENT_TYPES:
            raise
        common = {key: details.pop(key) for key in Event.__struct_fields__ if key in details}
        return msgspec.convert({**common, "kind": kind, "details": details}, Notice)
    return event
