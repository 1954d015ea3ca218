"""Keeps Redis in step with the tape. No tick ever waits for it.

Every feed does this. Each script writes only what is newer than Redis has, so two feeds add a tick once,
and a Redis that comes back empty is filled again from the start of the tape.
"""

import asyncio
import time
from collections.abc import Iterable

import msgspec
from redis.exceptions import RedisError

from closebell.feed.copies.tape import Tape
from closebell.feed.mirror.connection import connect, finding_of
from closebell.feed.notes import Notes
from closebell.feed.ticking.cycle import Cycle
from closebell.messages.ticks import Tick
from closebell.stream.settings import Settings

REDIS_FORMAT = 1
DEFAULT_KEPT = 1600
# So often it connects afresh, since the address may have passed to a new primary while the old one still
# answers. It then also writes again what was evicted: any sooner, and that would only evict other keys.
SECONDS_BETWEEN_AUDITS = 30.0
_SECONDS_BETWEEN_CHECKS = 1.0
_encode_lines = msgspec.json.Encoder().encode_lines

# Ids travel as one argument and their ticks as another, each on a line. Neither has a line break.
_SPLIT = """
local function split(text, prefix)
  local lines, count, start = {}, 0, 1
  while start <= #text do
    local stop = string.find(text, '\\n', start, true)
    count = count + 1
    lines[count] = prefix .. string.sub(text, start, stop - 1)
    start = stop + 1
  end
  return lines
end
"""
# KEYS: progress, latest. ARGV: time, ids, ticks, 'afresh' or 'over', format.
_WRITE_LATEST = f"""{_SPLIT}
local reached, size = tonumber(redis.call('HGET', KEYS[1], 'latest') or 0), redis.call('HLEN', KEYS[2])
if reached > tonumber(ARGV[1]) or (reached == tonumber(ARGV[1]) and size > 0) then return end
if ARGV[4] == 'afresh' then redis.call('DEL', KEYS[2]) end
local ids, ticks = split(ARGV[2], ''), split(ARGV[3], '')
for first = 1, #ids, 1000 do
  local fields = {{}}
  for at = first, math.min(first + 999, #ids) do
    fields[2 * (at - first) + 1], fields[2 * (at - first) + 2] = ids[at], ticks[at]
  end
  redis.call('HSET', KEYS[2], unpack(fields))
end
redis.call('HSET', KEYS[1], 'latest', ARGV[1], 'format', ARGV[5])
"""
# KEYS: progress. ARGV: time, ids, ticks, the time before, the streams' prefix, their length.
# It gives the numbers of the streams that were not there. With no ticks it only looks.
_WRITE_STREAMS = f"""{_SPLIT}
if (redis.call('HGET', KEYS[1], 'streams') or '0') ~= ARGV[4] then return {{}} end
local keys, ticks, id, absent = split(ARGV[2], ARGV[5]), split(ARGV[3], ''), ARGV[1] .. '000-0', {{}}
for first = 1, #keys, 1000 do
  local last = math.min(first + 999, #keys)
  if redis.call('EXISTS', unpack(keys, first, last)) <= last - first then
    for at = first, last do
      if redis.call('EXISTS', keys[at]) == 0 then absent[#absent + 1] = at - 1 end
    end
  end
end
for at = 1, #ticks do
  local reply = redis.pcall('XADD', keys[at], 'MAXLEN', ARGV[6], id, 'tick', ticks[at])
  -- A stream refuses an id that it has passed, which is no fault.
  if type(reply) == 'table' and not string.find(reply.err, 'smaller', 1, true) then return reply end
end
if #ticks > 0 then redis.call('HSET', KEYS[1], 'streams', ARGV[1]) end
return absent
"""
# KEYS: progress, the stream. ARGV: the time that the streams had reached, times, ticks.
_REFILL = f"""{_SPLIT}
if redis.call('HGET', KEYS[1], 'streams') ~= ARGV[1] then return 0 end
local times, ticks = split(ARGV[2], ''), split(ARGV[3], '')
redis.call('DEL', KEYS[2])
for at = 1, #ticks do redis.call('XADD', KEYS[2], times[at] .. '000-0', 'tick', ticks[at]) end
return 1
"""


class Mirror:
    def __init__(self, settings: Settings, tape: Tape, kept: int, notes: Notes) -> None:
        self.connected = False
        self._settings, self._tape, self._kept, self._notes = settings, tape, kept, notes
        self._progress, self._latest, self._streams = (
            f"{settings.prefix}:{name}" for name in ("progress", "latest", "ticks:")
        )
        self._redis = connect(settings)
        self._write_latest, self._write_streams, self._refill = map(
            self._redis.register_script, (_WRITE_LATEST, _WRITE_STREAMS, _REFILL)
        )
        self._ids: tuple[tuple[str, ...], bytes] = ((), b"")
        self._evicted: set[str] = set()
        self._audited = time.monotonic()

    async def run(self) -> None:
        task, told = asyncio.current_task(), None
        try:
            # On Python 3.11 redis-py often swallows a cancellation.
            while not (task and task.cancelling()):
                last = self._tape.last
                try:
                    behind = await self._step()
                except (RedisError, OSError) as error:
                    finding, self.connected = finding_of(self._settings, error), False
                    if finding.remedy != told:
                        self._notes.tell(f"Ticks go on, and Redis will be filled later. {finding}")
                    told = finding.remedy
                    # After a failover this connection leads to a replica, and a new one to the new primary.
                    await self._redis.connection_pool.disconnect()
                    await asyncio.sleep(_SECONDS_BETWEEN_CHECKS)
                    continue
                if told:
                    self._notes.tell(f"Redis at {self._settings.redis_address} is back.")
                self.connected, told = True, None
                if not behind and last is self._tape.last:
                    await self._tape.grown.wait(_SECONDS_BETWEEN_CHECKS)
        finally:
            await self._redis.aclose()

    async def _step(self) -> bool:
        """Write the latest values first, then one cycle of the streams. Gives whether there was one."""
        tape = self._tape
        if auditing := time.monotonic() - self._audited >= SECONDS_BETWEEN_AUDITS:
            self._audited = time.monotonic()
            await self._redis.connection_pool.disconnect()
        latest, streams = (
            int(each or 0) for each in await self._redis.hmget(self._progress, "latest", "streams")
        )
        size = await self._redis.hlen(self._latest)
        if (last := tape.last) and (last.time > latest or not size):
            await self._put_latest(last, latest, size)
        if auditing and (reached := tape.at(streams)):
            await self._put_streams(reached, streams, looking=True)
            await self._put_back(streams)
        # Older cycles would only be trimmed again.
        oldest = tape.cycles[-self._kept - 1].time if len(tape.cycles) > self._kept else 0
        if cycle := tape.after_time(max(streams, oldest)):
            await self._put_streams(cycle, streams)
        return cycle is not None

    async def _put_latest(self, cycle: Cycle, reached: int, size: int) -> None:
        """While the same indices tick, their fields are written over. Otherwise the hash is made afresh."""
        before, resting = self._tape.at(reached), self._tape.resting
        ids, ticks = self._ids_of(cycle), cycle.lines()
        same = before and before.indices is cycle.indices and size == len(cycle) + len(resting)
        if not same and resting:
            ids, ticks = ids + _lines(resting), ticks + _encode_lines(resting.values())
        arguments = [cycle.time, ids, ticks, "over" if same else "afresh", REDIS_FORMAT]
        await self._write_latest([self._progress, self._latest], arguments)

    async def _put_streams(self, cycle: Cycle, reached: int, *, looking: bool = False) -> None:
        ticks = b"" if looking else cycle.lines()
        arguments = [cycle.time, self._ids_of(cycle), ticks, reached, self._streams, self._kept]
        absent = await self._write_streams([self._progress], arguments)
        if cycle is not self._tape.last:
            cycle.forget_lines()
        if before := self._tape.at(reached):
            ids = (cycle.indices[row] for row in absent)
            self._evicted.update(index for index in ids if before.row_of(index) is not None)

    async def _put_back(self, reached: int) -> None:
        if not self._evicted:
            return
        self._notes.now_and_then(
            "evicted",
            f"Redis at {self._settings.redis_address} lost {len(self._evicted):,} of the feed's streams, which are "
            "being written again. If it evicts them, have its maxmemory raised and its maxmemory-policy set to "
            "noeviction, or lower --keep.",
        )
        # No longer than it takes the next tick to fall behind. The rest wait for the next audit.
        give_up = time.monotonic() + _SECONDS_BETWEEN_CHECKS
        while self._evicted and time.monotonic() < give_up:
            index = next(iter(self._evicted))
            ticks = [tick for tick in self._tape.ticks_of(index) if _seconds(tick) <= reached][-self._kept :]
            times = _lines(str(_seconds(tick)) for tick in ticks)
            if not await self._refill(
                [self._progress, self._streams + index], [reached, times, _encode_lines(ticks)]
            ):
                return
            self._evicted.remove(index)

    def _ids_of(self, cycle: Cycle) -> bytes:
        if self._ids[0] is not cycle.indices:
            self._ids = (cycle.indices, _lines(cycle.indices))
        return self._ids[1]


def _lines(texts: Iterable[str]) -> bytes:
    return "".join(f"{text}\n" for text in texts).encode()


def _seconds(tick: Tick) -> int:
    return int(tick.time.timestamp())
