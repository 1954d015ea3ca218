"""Ticks as Server-Sent Events.

A client has no queue, only a place on the tape. So one that is slow falls behind alone and costs no memory.
An event's id is the tick's sequence number and its row in that cycle, which every feed agrees on.
"""

import asyncio
import re
from collections.abc import Collection, Iterable

import msgspec

from closebell.errors import InputError
from closebell.feed.copies.tape import Tape
from closebell.feed.ticking.cycle import Cycle
from closebell.feed.web.event_streams import SECONDS_BETWEEN_PINGS, Write, gap
from closebell.messages.ticks import Tick

# A standby's tape may be a moment behind the one that a client has just left.
_SECONDS_TO_CATCH_UP = 5.0
_TICKS_A_WRITE = 400
_ID = re.compile(r"([0-9]{1,18})-([0-9]{1,9})")
_encode = msgspec.json.Encoder().encode


def place_after(last_event_id: str) -> tuple[int, int] | None:
    if not last_event_id:
        return None
    if not (found := _ID.fullmatch(last_event_id)):
        raise InputError(f"The last event's id is {last_event_id[:40]!r}. Give one such as 1560-0.")
    return int(found[1]), int(found[2]) + 1


class TickStream:
    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        # The newest cycle's events, by their first row. They are encoded once for all who take every index.
        self._shared: tuple[Cycle | None, dict[int, bytes]] = (None, {})

    async def send(self, indices: Collection[str], place: tuple[int, int] | None, write: Write) -> None:
        tape = self._tape

        async def tell_gap(sequence: int, row: int) -> None:
            await write(gap(f"{sequence}-{max(row - 1, 0)}"))

        if place and not await self._reaches(place[0]):
            await tell_gap(*place)
            place = None
        first = tape.last
        while not first:
            await tape.grown.wait(SECONDS_BETWEEN_PINGS)
            first = tape.after_sequence(0)
            await write(b":\n\n")
        # The next tick to send is `row` of the cycle `sequence`.
        sequence, row = place or (first.sequence, 0)
        sent = place
        quiet_since = asyncio.get_running_loop().time()
        while True:
            now = asyncio.get_running_loop().time()
            if now - quiet_since >= SECONDS_BETWEEN_PINGS:
                quiet_since = now
                await write(b":\n\n")
            elif tape.last and tape.last.sequence < sequence - 1:
                # The numbers have started again.
                await tell_gap(*(sent or (sequence, row)))
                sequence, row = tape.cycles[0].sequence, 0
            elif (cycle := tape.after_sequence(sequence - 1)) is None:
                await tape.grown.wait(quiet_since + SECONDS_BETWEEN_PINGS - now)
            elif cycle.sequence != sequence:
                await tell_gap(*(sent or (sequence, row)))
                sequence, row = cycle.sequence, 0
            else:
                events, row = self._events(cycle, row, indices)
                sent = (sequence, row)
                if row >= len(cycle):
                    sequence, row = sequence + 1, 0
                if events:
                    quiet_since = now
                    await write(events)
                # A client that is catching up must let the others have their turn.
                await asyncio.sleep(0)

    async def _reaches(self, sequence: int) -> bool:
        deadline = asyncio.get_running_loop().time() + _SECONDS_TO_CATCH_UP
        while not (self._tape.last and self._tape.last.sequence >= sequence):
            if (left := deadline - asyncio.get_running_loop().time()) <= 0:
                return False
            await self._tape.grown.wait(left)
        return True

    def _events(self, cycle: Cycle, start: int, indices: Collection[str]) -> tuple[bytes, int]:
        """Some events from the row `start` on, and the row after them."""
        if indices:
            rows = sorted(row for row in map(cycle.row_of, indices) if row is not None and row >= start)
            return _encode_events((row, cycle.tick(row)) for row in rows), len(cycle)
        # A client that resumed in the middle of a stretch falls in with the others at its end.
        end = min(start - start % _TICKS_A_WRITE + _TICKS_A_WRITE, len(cycle))
        if cycle is not self._tape.last or start % _TICKS_A_WRITE:
            return _encode_events(enumerate(cycle.ticks(start, end), start)), end
        if self._shared[0] is not cycle:
            self._shared = (cycle, {})
        if start not in self._shared[1]:
            self._shared[1][start] = _encode_events(enumerate(cycle.ticks(start, end), start))
        return self._shared[1][start], end


def _encode_events(rows: Iterable[tuple[int, Tick]]) -> bytes:
    return b"".join(b"id: %d-%d\ndata: %b\n\n" % (tick.sequence, row, _encode(tick)) for row, tick in rows)
