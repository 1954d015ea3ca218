"""Reads the `trades` topic into marks, as far as the tick that is next."""

import asyncio
import heapq
from collections.abc import Callable
from typing import Any

import msgspec
from aiokafka import ConsumerRecord
from msgspec import Struct

from closebell.feed.notes import UNREADABLE, Notes
from closebell.feed.tasks import Signal
from closebell.feed.ticking.schedule import Clock, utc
from closebell.messages.records import Trade
from closebell.stream.client.topic_follower import Offsets, TopicChanged, TopicReader

# A trade stamped later than this after it reached the broker has a wrong clock behind it.
SECONDS_AHEAD = 60
# With so many trades waiting for later ticks, reading pauses. It bounds the memory of catching up.
MOST_WAITING = 2_000_000
_STAMPED_BY_BROKER = 1
_TRADES = msgspec.json.Decoder(Trade | list[Trade])

# Takes the trades up to a time, and gives back the later ones.
Take = Callable[[list[Trade], float], list[Trade]]


class _Waiting(Struct):
    """The trades of one later tick, and by partition the offset of the first."""

    trades: list[Trade]
    offsets: Offsets


class TradeReader:
    """`until` is the time up to which trades are being taken."""

    def __init__(self, reader: TopicReader, take: Take, interval: int, clock: Clock, notes: Notes) -> None:
        self.until = 0
        self._reader, self._take, self._interval = reader, take, interval
        self._clock, self._notes = clock, notes
        self._taken: Offsets = {}
        self._waiting: dict[int, _Waiting] = {}
        self._boundaries: list[int] = []
        self._count = 0
        self._paused = self._rewound = False
        self._moved = Signal()

    @property
    def offsets(self) -> Offsets:
        """From where a new reader would meet every trade that the marks have yet to take."""
        offsets = dict(self._taken)
        for waiting in self._waiting.values():
            for partition, offset in waiting.offsets.items():
                offsets[partition] = min(offsets[partition], offset)
        return offsets

    async def start(self, saved: Offsets | None) -> None:
        """Begin at offsets that were saved, or else at the end."""
        first, end = await self._reader.beginning(), await self._reader.end()
        # Offsets past the end belong to an earlier topic of this name.
        kept = {
            at: offset for at, offset in (end if saved is None else saved).items() if offset <= end.get(at, 0)
        }
        self._seek({at: max(first[at], kept.get(at, 0)) for at in first})

    async def rewind(self, since: int) -> None:
        """Go back, if need be, for the trades from that time on."""
        first = await self._reader.at_time(utc(since - SECONDS_AHEAD))
        self._seek(first | {at: min(offset, first.get(at, offset)) for at, offset in self.offsets.items()})

    def pause(self) -> None:
        """Leave the processor to the ticks that are going out, until the next `advance`."""
        self._paused = True

    def advance(self, boundary: int) -> None:
        """Let trades up to `boundary` move the marks."""
        self.until, self._paused = boundary, False
        while self._boundaries and self._boundaries[0] <= boundary:
            trades = self._waiting.pop(heapq.heappop(self._boundaries)).trades
            self._count -= len(trades)
            self._take(trades, boundary)
        self._moved.give()

    async def run(self) -> None:
        """Raises `TopicChanged` if the topic is made again, since no offset then means what it did."""
        while True:
            if self._rewound:
                self._reader.seek(self._taken)
                self._rewound = False
            try:
                await self._read(await self._reader.poll(0.1))
            except TopicChanged as change:
                if not change.trimmed:
                    raise
                self._notes.now_and_then(
                    "trimmed trades", f"{change.cause} Ticks go on without those trades."
                )
            if not self._rewound:
                self._taken = dict(self._reader.offsets)
            self._moved.give()

    async def reach(self, end: Offsets) -> None:
        """Wait until the trades before `end` have been read, or until there is no room for more."""
        while self._count < MOST_WAITING and any(self._taken.get(at, 0) < end[at] for at in end):
            await self._moved.wait()

    def _seek(self, offsets: Offsets) -> None:
        self._taken, self._rewound = offsets, True
        self._waiting, self._boundaries, self._count = {}, [], 0
        self._moved.give()

    async def _read(self, messages: list[ConsumerRecord]) -> None:
        for number, message in enumerate(messages):
            if self._count >= MOST_WAITING:
                self._moved.give()
            while self._paused or self._count >= MOST_WAITING:
                await self._moved.wait()
            if self._rewound:
                return
            self._sort(message)
            self._taken[message.partition] = message.offset + 1
            if len(message.value or b"") > 10_000 or number % 500 == 499:
                self._moved.give()
                await asyncio.sleep(0)

    def _sort(self, message: ConsumerRecord) -> None:
        # On a topic that others have set up, the stamp may be the sender's, and then says nothing.
        arrived = (
            message.timestamp / 1000 if message.timestamp_type == _STAMPED_BY_BROKER else self._clock.now()
        )
        interval, limit = self._interval, arrived + SECONDS_AHEAD
        for trade in self._take(self._decode(message), min(self.until, limit)):
            time = trade.time.timestamp()
            if time > limit:
                self._notes.unreadable(message, f"`time` is {trade.time}, which is later than it arrived")
                continue
            boundary = int(-(-time // interval)) * interval
            if (waiting := self._waiting.get(boundary)) is None:
                waiting = self._waiting[boundary] = _Waiting([], {})
                heapq.heappush(self._boundaries, boundary)
            waiting.trades.append(trade)
            waiting.offsets.setdefault(message.partition, message.offset)
            self._count += 1

    def _decode(self, message: ConsumerRecord) -> list[Trade]:
        try:
            decoded = _TRADES.decode(message.value or b"")
        except UNREADABLE:
            return self._decode_singly(message)
        return decoded if isinstance(decoded, list) else [decoded]

    def _decode_singly(self, message: ConsumerRecord) -> list[Trade]:
        """One bad trade must not cost the rest of its batch."""
        try:
            decoded: Any = msgspec.json.Decoder(float_hook=float).decode(message.value or b"")
        except UNREADABLE as error:
            self._notes.unreadable(message, f"this is not JSON ({error})")
            return []
        trades = []
        for given in decoded if isinstance(decoded, list) else [decoded]:
            try:
                trades.append(msgspec.convert(given, Trade))
            except msgspec.ValidationError as error:
                self._notes.unreadable(message, error)
        return trades
