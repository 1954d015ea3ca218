"""Fills the tape: from the `ticks` topic, or on the leading feed from the cycles that it has just committed."""

import asyncio
from contextlib import suppress
from math import inf

import msgspec
from aiokafka import ConsumerRecord

from closebell.feed.copies.tape import MOST_TICKS, SECONDS_KEPT, Tape
from closebell.feed.notes import UNREADABLE, Notes
from closebell.feed.outages import keep_trying
from closebell.feed.tasks import Signal
from closebell.feed.ticking.cycle import Cycle
from closebell.feed.ticking.schedule import Clock, utc
from closebell.messages.ticks import CYCLE_SIZE_HEADER, Tick
from closebell.stream.client.topic_follower import Offsets, TopicReader, open_topic
from closebell.stream.settings import Settings

_TICK = msgspec.json.Decoder(Tick)


class TickFollower:
    """`ready` is set once the tape has what the topic held at the start."""

    def __init__(self, settings: Settings, tape: Tape, clock: Clock, notes: Notes) -> None:
        self.ready = asyncio.Event()
        self._settings, self._tape, self._clock, self._notes = settings, tape, clock, notes
        # Cycles that have come in part, by time: their size, and their ticks so far.
        self._partial: dict[int, tuple[int, list[Tick]]] = {}
        # By partition, the time of the last tick read.
        self._reached: dict[int, int] = {}
        # This feed's own cycles that wait for earlier ones. None while it does not lead.
        self._own: list[Cycle] | None = None
        self._stood_down = Signal()

    def committed(self, cycle: Cycle | None) -> None:
        """Take a cycle from this feed's ticker, which saves reading it back. None says that there will be no more."""
        if cycle is None:
            self._own = None
            self._stood_down.give()
        else:
            self._own = [*(self._own or ()), cycle]
            self._add_own()

    async def run(self) -> None:
        await keep_trying(self._follow, "The feed's copy of ticks is held up.", self._settings, self._notes)

    async def _follow(self) -> None:
        async with open_topic(self._settings, "ticks") as reader:
            while True:
                self._partial, self._reached = {}, {}
                reader.seek(await self._start(reader))
                if not self.ready.is_set():
                    async for messages in reader.read_to(await reader.end()):
                        self._take(messages, reader)
                        await asyncio.sleep(0)
                    self.ready.set()
                while self._own != []:
                    self._take(await reader.poll(1.0), reader)
                    await asyncio.sleep(0)
                reader.hold(reader.offsets)
                while self._own == []:
                    await self._stood_down.wait(1.0)

    async def _start(self, reader: TopicReader) -> Offsets:
        """After the tape's last tick. For an empty tape a day ago, or further back over a weekend or a holiday."""
        end = await reader.end()
        if self._tape.last:
            start = await reader.at_time(utc(self._tape.last.time + 1))
        else:
            for days in range(1, 8):
                if (start := await reader.at_time(utc(self._clock.now() - days * SECONDS_KEPT))) != end:
                    break
        # What is further back than this would only fall off the tape again.
        share = min(1.0, MOST_TICKS / max(1, sum(end[at] - start[at] for at in end)))
        return {at: end[at] - round((end[at] - start[at]) * share) for at in end}

    def _add_own(self) -> None:
        while self._own and self._own[0].sequence <= (self._tape.last.sequence if self._tape.last else 0) + 1:
            self._tape.add(self._own.pop(0))

    def _take(self, messages: list[ConsumerRecord], reader: TopicReader) -> None:
        """A cycle is spread over the partitions. It goes on the tape when whole, and in its turn."""
        partial, decode = self._partial, _TICK.decode
        time = partition = None
        ticks: list[Tick] = []
        for message in messages:
            try:
                tick = decode(message.value or b"")
            except UNREADABLE as error:
                self._notes.unreadable(message, error)
                continue
            if tick.time != time or message.partition != partition:
                time, partition = tick.time, message.partition
                at = self._reached[partition] = int(time.timestamp())
                ticks = partial.setdefault(at, (_cycle_size(message), []))[1]
            ticks.append(tick)
        whole = {at for at, (size, ticks) in partial.items() if len(ticks) >= size > 0}
        # Retention, or the place where reading began, can cut into a cycle. Once a later one is whole, and
        # every partition that is in use is past it or the topic is quiet, the rest is not coming.
        ends = reader.seen_end()
        in_use = (
            at for at, offset in reader.offsets.items() if at in self._reached or offset != ends.get(at)
        )
        quiet = not messages and reader.has_reached(ends)
        passed = inf if quiet else min((self._reached.get(at, 0) for at in in_use), default=0)
        for at in sorted(partial):
            if at in whole:
                self._tape.add(Cycle.of(partial.pop(at)[1]))
            elif not partial[at][0] or at < min(passed, max(whole, default=0)):
                del partial[at]
            else:
                break
        self._add_own()


def _cycle_size(message: ConsumerRecord) -> int:
    """0 for a tick that no feed wrote."""
    with suppress(KeyError, ValueError, TypeError):
        return int(dict(message.headers)[CYCLE_SIZE_HEADER])
    return 0
