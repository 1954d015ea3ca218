"""Reads the `trades` topic into marks, as far as the tick that is next."""

import asyncio
import heapq
from typing import Any

import msgspec
from aiokafka import ConsumerRecord
from msgspec import Struct

from closebell.feed.notes import Notes
from closebell.feed.ticking.marks import Marks
from closebell.feed.ticking.schedule import TickRules
from closebell.messages.records import Trade
from closebell.stream.client.topic_follower import Offsets, TopicReader

# A trade stamped later than this after it reached the broker has a wrong clock behind it.
SECONDS_AHEAD = 60
# With so many trades waiting for later ticks, reading pauses. It bounds the memory of catching up.
MOST_WAITING = 2_000_000
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_TRADES = msgspec.json.Decoder(Trade | list[Trade])


class _Waiting(Struct):
    """The trades of one later tick, and by partition the offset of the first."""

    trades: list[Trade]
    offsets: Offsets


class TradeReader:
    def __init__(self, reader: TopicReader, marks: Marks, rules: TickRules, notes: Notes) -> None:
        self.marks = marks
        self._reader, self._rules, self._notes = reader, rules, notes
        self._until = 0
        self._taken = dict(reader.offsets)
        self._waiting: dict[int, _Waiting] = {}
        self._boundaries: list[int] = []
        self._count = 0
        self._paused = False
        self._moved = asyncio.Event()

    @property
    def offsets(self) -> Offsets:
        """From where a new reader would meet every trade that the marks have yet to take."""
        offsets = dict(self._taken)
        for waiting in self._waiting.values():
            for partition, offset in waiting.offsets.items():
                offsets[partition] = min(offsets[partition], offset)
        return offsets

    def pause(self) -> None:
        """Leave the processor to the ticks that are going out, until the next `advance`."""
        self._paused = True

    def advance(self, boundary: int) -> None:
        """Let trades up to `boundary` move the marks."""
        self._until, self._paused = boundary, False
        while self._boundaries and self._boundaries[0] <= boundary:
            trades = self._waiting.pop(heapq.heappop(self._boundaries)).trades
            self._count -= len(trades)
            self.marks.take(trades, boundary)
        self._signal()

    async def run(self) -> None:
        while True:
            for number, message in enumerate(await self._reader.poll(0.1)):
                if self._count >= MOST_WAITING:
                    self._signal()
                while self._paused or self._count >= MOST_WAITING:
                    await self._moved.wait()
                self._take(message)
                self._taken[message.partition] = message.offset + 1
                if len(message.value or b"") > 10_000 or number % 500 == 499:
                    self._signal()
                    await asyncio.sleep(0)
            self._taken = dict(self._reader.offsets)
            self._signal()

    async def reach(self, end: Offsets) -> None:
        """Wait until the trades before `end` have been read, or until there is no room for more."""
        while self._count < MOST_WAITING and any(self._taken[number] < end[number] for number in end):
            await self._moved.wait()

    def _signal(self) -> None:
        self._moved.set()
        self._moved = asyncio.Event()

    def _take(self, message: ConsumerRecord) -> None:
        interval, limit = self._rules.interval, message.timestamp / 1000 + SECONDS_AHEAD
        for trade in self.marks.take(self._decode(message), min(self._until, limit)):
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
        except _UNREADABLE:
            return self._decode_singly(message)
        return decoded if isinstance(decoded, list) else [decoded]

    def _decode_singly(self, message: ConsumerRecord) -> list[Trade]:
        """One bad trade must not cost the rest of its batch."""
        try:
            decoded: Any = msgspec.json.Decoder(float_hook=float).decode(message.value or b"")
        except _UNREADABLE as error:
            self._notes.unreadable(message, f"this is not JSON ({error})")
            return []
        trades = []
        for given in decoded if isinstance(decoded, list) else [decoded]:
            try:
                trades.append(msgspec.convert(given, Trade))
            except msgspec.ValidationError as error:
                self._notes.unreadable(message, error)
        return trades
