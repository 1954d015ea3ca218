"""Reads the output topics into the catalogue and the tape. Every feed does, whether or not it leads."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import msgspec
from aiokafka import ConsumerRecord

from closebell.feed.copies.catalogue import Catalogue
from closebell.feed.copies.tape import SECONDS_KEPT, Tape
from closebell.feed.notes import Notes
from closebell.feed.ticking.cycle import Cycle
from closebell.feed.ticking.schedule import Clock, exchange_date, utc
from closebell.messages.outputs import Level
from closebell.messages.ticks import CYCLE_SIZE_HEADER, Tick
from closebell.stream.client.topic_follower import Offsets, TopicReader, open_topic
from closebell.stream.outputs.status import StatusPage
from closebell.stream.settings import Settings

TOPICS = ("baskets", "events", "levels", "status", "ticks")
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_LEVEL = msgspec.json.Decoder(Level)
_TICK = msgspec.json.Decoder(Tick)


class Followers:
    """`caught_up` is set for a topic once all that it held at the start has been read."""

    def __init__(
        self, settings: Settings, catalogue: Catalogue, tape: Tape, clock: Clock, notes: Notes
    ) -> None:
        self.caught_up = {name: asyncio.Event() for name in TOPICS}
        self._settings, self._catalogue, self._tape = settings, catalogue, tape
        self._clock, self._notes = clock, notes
        # Cycles that have come in part, by sequence number: their size, and their ticks so far.
        self._partial: dict[int, tuple[int, list[Tick]]] = {}

    async def follow(self, name: str) -> None:
        take = {
            "baskets": self._take_baskets,
            "events": self._take_events,
            "levels": self._take_levels,
            "status": self._take_statuses,
            "ticks": self._take_ticks,
        }[name]
        async with open_topic(self._settings, name) as reader:
            reader.seek(await (self._last_day(reader) if name == "ticks" else reader.beginning()))
            async for messages in reader.read_to(await reader.end()):
                take(messages)
                await asyncio.sleep(0)
            self.caught_up[name].set()
            while True:
                take(await reader.poll(1.0))
                await asyncio.sleep(0)

    async def _last_day(self, reader: TopicReader) -> Offsets:
        """Where the tape starts: a day ago, or further back over a weekend or a holiday."""
        end, start = await reader.end(), await reader.beginning()
        for days in range(1, 8):
            start = await reader.at_time(utc(self._clock.now() - days * SECONDS_KEPT))
            if start != end:
                break
        return start

    def _each(self, messages: list[ConsumerRecord], take: Callable[[bytes], object]) -> None:
        for message in messages:
            try:
                take(message.value or b"")
            except _UNREADABLE as error:
                self._notes.unreadable(message, error)

    def _take_baskets(self, messages: list[ConsumerRecord]) -> None:
        today = exchange_date(self._clock.now())
        self._each(messages, lambda value: self._catalogue.baskets.add(value, today))

    def _take_events(self, messages: list[ConsumerRecord]) -> None:
        self._each(messages, self._catalogue.add_event)

    def _take_levels(self, messages: list[ConsumerRecord]) -> None:
        levels: list[Level] = []
        self._each(messages, lambda value: levels.append(_LEVEL.decode(value)))
        self._catalogue.add_levels(levels)

    def _take_statuses(self, messages: list[ConsumerRecord]) -> None:
        add = self._catalogue.add_statuses
        self._each(messages, lambda value: add(msgspec.json.decode(value, type=StatusPage).indices))

    def _take_ticks(self, messages: list[ConsumerRecord]) -> None:
        """A cycle is spread over the partitions. It goes on the tape when whole, and in its turn."""
        partial = self._partial
        for message in messages:
            try:
                tick = _TICK.decode(message.value or b"")
            except _UNREADABLE as error:
                self._notes.unreadable(message, error)
                continue
            if tick.sequence not in partial:
                partial[tick.sequence] = (_cycle_size(message), [])
            partial[tick.sequence][1].append(tick)
        whole = {sequence for sequence, (size, ticks) in partial.items() if len(ticks) >= size > 0}
        for sequence in sorted(partial):
            if sequence in whole:
                self._tape.add(Cycle.of(partial.pop(sequence)[1]))
            # Retention can cut into a cycle. A later whole one, and a quiet topic, show that no more is coming.
            elif not partial[sequence][0] or (not messages and sequence < max(whole, default=0)):
                del partial[sequence]
            else:
                break


def _cycle_size(message: ConsumerRecord) -> int:
    """0 for a tick that no feed wrote."""
    with suppress(KeyError, ValueError, TypeError):
        return int(dict(message.headers)[CYCLE_SIZE_HEADER])
    return 0
