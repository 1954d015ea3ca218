"""Reads Kafka into the catalogue. Every feed does, whether or not it leads.

A start takes no longer as history grows. `status` says how far each index has come, and `levels`, `events` and
`baskets` are followed from their ends, while what they held is read newest first. So ticks and the list of
indices are ready after the last day or two, and only a request for history waits for the rest.
"""

import asyncio
import datetime as dt
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any

import msgspec
from aiokafka import ConsumerRecord
from aiokafka.errors import TopicAuthorizationFailedError

from closebell.book.audit import register
from closebell.feed.copies.catalogue import Catalogue, Message
from closebell.feed.copies.message_log import Span
from closebell.feed.copies.reading_back import ReadingBack
from closebell.feed.notes import UNREADABLE, Notes
from closebell.feed.outages import keep_trying
from closebell.feed.tasks import Priority, run_together
from closebell.feed.ticking.schedule import Clock, TickRules, utc
from closebell.messages.control import Define, OwnCalendar
from closebell.messages.journal import Command, Entry
from closebell.stream.client.topic_follower import TopicChanged, TopicReader, open_topic
from closebell.stream.inputs.control_log import ControlLog
from closebell.stream.kafka.admin import NoTopics
from closebell.stream.kafka.range_reader import Reader
from closebell.stream.kafka.refusals import Refusal
from closebell.stream.outputs.status import StatusPage, read_pages
from closebell.stream.settings import Settings

TOPICS = ("control", "status", "baskets", "levels", "events")
# Some exchange's session may still be dated so far back.
_OLDEST_SESSION = dt.timedelta(hours=36)
_MESSAGES_A_TURN = 1000
_SECONDS_BETWEEN_CONTROLS = 0.5


class Followers:
    """`ready` is set for a topic once the feed can go ahead on what it has of it."""

    def __init__(
        self,
        settings: Settings,
        catalogue: Catalogue,
        rules: TickRules,
        clock: Clock,
        notes: Notes,
        priority: Priority,
    ) -> None:
        self.ready = {name: asyncio.Event() for name in TOPICS}
        self._settings, self._catalogue = settings, catalogue
        self._clock, self._notes = clock, notes
        self._spans = catalogue.log.spans | {name: Span() for name in ("status", "baskets")}
        self.reading_back = ReadingBack(
            settings,
            catalogue,
            self._spans,
            lambda calendar: rules.session(clock.now(), calendar),
            self._take,
            priority,
        )
        # By name, the id of each topic that is being followed, or None once its offsets cannot be trusted.
        self._ids: dict[str, str | None] = {}
        self._control = ControlLog()
        catalogue.loading |= {"baskets", "levels", "events"}

    def loops(self) -> list[Coroutine[Any, Any, None]]:
        works: dict[str, Callable[[], Awaitable[None]]] = {
            name: partial(self._follow, name) for name in self._spans
        }
        works["control"] = self._read_control
        return [
            keep_trying(work, f"The feed's copy of {name} is held up.", self._settings, self._notes)
            for name, work in works.items()
        ]

    async def _read_control(self) -> None:
        """It gives the calendars, the desk's open business, and definitions without reading back for them."""
        async with Reader(self._settings) as reader:
            try:
                await reader.admin.needed("control")
                while True:
                    async for _, entry in self._control.news(reader):
                        self._take_control(entry)
                    self.ready["control"].set()
                    await asyncio.sleep(_SECONDS_BETWEEN_CONTROLS)
            except (NoTopics, Refusal, TopicAuthorizationFailedError):
                # The events give each index's calendar too, only later. Ticks need not wait for an administrator.
                self.ready["control"].set()
                raise

    def _take_control(self, entry: Entry) -> None:
        register(self._catalogue.registry, entry)
        controls = (item.control for item in entry.items if isinstance(item, Command))
        if any(isinstance(control, Define | OwnCalendar) for control in controls):
            self._catalogue.baskets.regroup()

    async def _follow(self, name: str) -> None:
        """After a failure it carries on from the topic's span."""
        span = self._spans[name]
        async with open_topic(self._settings, name) as reader:
            if self._ids.get(name) != reader.identity:
                await self._start(name, reader)
            reader.seek(span.high)
            if name != "baskets":
                self.ready[name].set()
            await run_together(self._read_on(name, reader), self._read_back(name))

    async def _start(self, name: str, reader: TopicReader) -> None:
        span, first, end = self._spans[name], await reader.beginning(), await reader.end()
        if name == "status":
            async with Reader(self._settings) as pages:
                for partition in end:
                    for page in await read_pages(pages, partition):
                        self._catalogue.add_statuses(page.indices)
        identity = reader.identity
        if name in self._ids:
            # A topic that a broker has cut short keeps its id, and old brokers give none.
            identity = f"{span.identity}+" if span.identity.rstrip("+") == identity else identity
            if name in self._catalogue.log.spans:
                self._catalogue.forget(name)
            end = first
        self._ids[name], span.identity, span.first = reader.identity, identity, first
        span.low = dict(first if name == "status" else end)
        span.high = dict(end)
        self._catalogue.log.grown.give()

    async def _read_on(self, name: str, reader: TopicReader) -> None:
        span = self._spans[name]
        while True:
            try:
                await self._take(name, await reader.poll(1.0))
            except TopicChanged as change:
                if not change.trimmed:
                    self._ids[name] = None
                    raise
                self._notes.tell(f"{change.cause} The feed goes on without them.")
                span.first = await reader.beginning()
            if span.high != reader.offsets:
                span.high = dict(reader.offsets)
                if name in self._catalogue.log.spans:
                    self._catalogue.log.grown.give()

    async def _read_back(self, name: str) -> None:
        await self.ready["status"].wait()
        if name == "baskets":
            await self.ready["control"].wait()
        await self.reading_back.read(name, self.ready[name])
        self._catalogue.loading.discard(name)
        self._catalogue.log.grown.give()
        self.ready[name].set()
        if name == "baskets":
            await self.reading_back.find_missed_baskets(self.ready[name])
        await asyncio.Future()

    async def _take(self, name: str, messages: list[ConsumerRecord]) -> None:
        # A status page holds hundreds of indices.
        step = 1 if name == "status" else _MESSAGES_A_TURN
        for start in range(0, len(messages), step):
            some = messages[start : start + step]
            if name in self._catalogue.log.spans:
                kept = [(each.partition, each.offset, each.timestamp, each.value or b"") for each in some]
                self._catalogue.add(name, kept, partial(self._unreadable, some[0].topic))
            else:
                self._fold(name, some)
            await asyncio.sleep(0)

    def _fold(self, name: str, messages: list[ConsumerRecord]) -> None:
        catalogue, today = self._catalogue, (utc(self._clock.now()) - _OLDEST_SESSION).date()
        for message in messages:
            try:
                if name == "baskets":
                    catalogue.baskets.add(message.value or b"", today, (message.timestamp, message.offset))
                else:
                    statuses = msgspec.json.decode(message.value or b"", type=StatusPage).indices
                    catalogue.add_statuses(statuses)
                    self.reading_back.heed(statuses)
            except UNREADABLE as error:
                self._notes.unreadable(message, error)

    def _unreadable(self, topic: str, message: Message, error: Exception) -> None:
        self._notes.passed_over(topic, message[0], message[1], error)
