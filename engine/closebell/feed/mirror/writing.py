"""Keeps Redis in step with the tape. No tick ever waits for it.

Every feed does this. Each script writes only what is newer than Redis has, so two feeds add a tick once,
and a Redis that comes back empty is filled again from the start of the tape.
"""

import asyncio
import time

import msgspec
from redis.exceptions import RedisError

from closebell.feed.copies.tape import Tape
from closebell.feed.mirror.connection import connect, finding_of
from closebell.feed.notes import Notes
from closebell.feed.tasks import Priority
from closebell.feed.ticking.cycle import TICKS_AT_ONCE, Cycle
from closebell.messages.ticks import Tick
from closebell.stream.settings import Settings

REDIS_FORMAT = 1
DEFAULT_KEPT = 1600
# So often it connects afresh, since the address may have passed to a new primary while the old one still
# answers. It then also writes again what was evicted: any sooner, and that would only evict other keys.
SECONDS_BETWEEN_AUDITS = 30.0
_SECONDS_BETWEEN_CHECKS = 1.0
# Redis answers nobody while a script runs, so a larger cycle is written in pieces.
TICKS_A_SCRIPT = 10_000
_encode, _pack = msgspec.json.Encoder().encode, msgspec.msgpack.Encoder().encode

# KEYS: progress, latest. Its arguments are named at its head, and lists come as MessagePack.
# It writes the rows of a cycle from `start` up to `stop`, and gives those whose streams were not there.
# Unpacking is a third of its time, so one call serves both `latest` and the streams.
_WRITE = """
local time, how, before = ARGV[1], ARGV[2], ARGV[3]
local start, stop, size = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6])
local prefix, kept, format, looking = ARGV[7], ARGV[8], ARGV[9], ARGV[10] == 'looking'
local progress = redis.call('HMGET', KEYS[1], 'latest', 'streams', 'latest_part', 'streams_part')

-- A part says how far an unfinished cycle has come, so that each piece is written once and none is skipped.
local function is_next(part)
  if start > 0 then return part == time .. ':' .. start end
  return (tonumber(string.match(part or '', '^%d+') or 0)) < tonumber(time)
end
local function record(name, part)
  if stop < size then return redis.call('HSET', KEYS[1], name .. '_part', time .. ':' .. stop) end
  if part then redis.call('HSET', KEYS[1], name .. '_part', '') end
  redis.call('HSET', KEYS[1], name, time, 'format', format)
end

local reached = tonumber(progress[1] or 0)
local evicted = reached == tonumber(time) and redis.call('HLEN', KEYS[2]) == 0
local latest = (reached < tonumber(time) or evicted) and (how == 'afresh' or (how == 'over' and is_next(progress[3])))
local streams = (progress[2] or '0') == before and (looking or is_next(progress[4]))
if not latest and not streams then return {} end
local ids, ticks, absent = cmsgpack.unpack(ARGV[11]), cmsgpack.unpack(ARGV[12]), {}

if latest then
  if how == 'afresh' then redis.call('DEL', KEYS[2]) end
  for first = 1, #ids, 1000 do
    local fields = {}
    for at = first, math.min(first + 999, #ids) do
      fields[2 * (at - first) + 1], fields[2 * (at - first) + 2] = ids[at], ticks[at]
    end
    redis.call('HSET', KEYS[2], unpack(fields))
  end
  record('latest', progress[3])
end
if not streams then return absent end

local id = time .. '000-0'
for first = 1, #ids, 1000 do
  local keys = {}
  for at = first, math.min(first + 999, #ids) do keys[at - first + 1] = prefix .. ids[at] end
  local all = redis.call('EXISTS', unpack(keys)) == #keys
  for at, key in ipairs(keys) do
    if not all and redis.call('EXISTS', key) == 0 then absent[#absent + 1] = start + first + at - 2 end
    local reply = not looking and redis.pcall('XADD', key, 'MAXLEN', kept, id, 'tick', ticks[first + at - 1])
    -- A stream refuses an id that it has passed, which is no fault.
    if type(reply) == 'table' and not string.find(reply.err, 'smaller', 1, true) then return reply end
  end
end
if not looking then record('streams', progress[4]) end
return absent
"""
# KEYS: progress, the stream. ARGV: the time that the streams had reached, entries' ids, ticks.
_REFILL = """
if redis.call('HGET', KEYS[1], 'streams') ~= ARGV[1] then return 0 end
local ids, ticks = cmsgpack.unpack(ARGV[2]), cmsgpack.unpack(ARGV[3])
redis.call('DEL', KEYS[2])
for at = 1, #ticks do redis.call('XADD', KEYS[2], ids[at], 'tick', ticks[at]) end
return 1
"""


class Mirror:
    def __init__(
        self, settings: Settings, tape: Tape, kept: int, notes: Notes, priority: Priority | None = None
    ) -> None:
        self.connected, self._priority = False, priority or Priority()
        self._settings, self._tape, self._kept, self._notes = settings, tape, kept, notes
        self._progress, self._latest, self._streams = (
            f"{settings.prefix}:{name}" for name in ("progress", "latest", "ticks:")
        )
        self._redis = connect(settings)
        self._write, self._refill = map(self._redis.register_script, (_WRITE, _REFILL))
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
        if auditing and (reached := tape.at(streams)):
            await self._put(reached, streams=streams, looking=True)
            await self._put_back(streams)
        # Older cycles would only be trimmed again.
        oldest = tape.cycles[-self._kept - 1].time if len(tape.cycles) > self._kept else 0
        cycle, last = tape.after_time(max(streams, oldest)), tape.last
        if last and (last.time > latest or not size):
            # While the same indices tick, their fields are written over. Otherwise the hash is made afresh.
            before = tape.at(latest)
            same = before and before.indices is last.indices and size == len(last) + len(tape.resting)
            if same and cycle is last:
                await self._put(last, latest="over", streams=streams)
                return True
            await self._put(last, latest="over" if same else "afresh")
        if cycle:
            await self._put(cycle, streams=streams)
        return cycle is not None

    async def _texts(self, cycle: Cycle) -> list[str]:
        texts: list[str] = []
        for start in range(0, len(cycle), TICKS_AT_ONCE):
            if start:
                await self._priority.give_way()
            texts += cycle.lines(start, start + TICKS_AT_ONCE).decode().split("\n")
        return texts

    async def _put(
        self, cycle: Cycle, *, latest: str = "", streams: int | None = None, looking: bool = False
    ) -> None:
        """`latest` says how to write that hash, and `streams` the time that they have reached, if they are to be."""
        ids, step = cycle.indices, TICKS_A_SCRIPT
        # As they are now, since the tape can grow while the ticks are encoded.
        resting = self._tape.resting
        ticks = [] if looking else await self._texts(cycle)
        if latest == "afresh":
            # In one piece, so that no reader finds an index missing.
            ids, ticks = (*ids, *resting), [*ticks, *map(_text, resting.values())]
            step = len(ids)
        keys, before_time = [self._progress, self._latest], "" if streams is None else streams
        layout = [self._streams, self._kept, REDIS_FORMAT, "looking" if looking else ""]
        pieces = [
            [
                cycle.time,
                latest,
                before_time,
                at,
                at + step,
                len(ids),
                *layout,
                _pack(ids[at : at + step]),
                _pack(ticks[at : at + step]),
            ]
            for at in range(0, len(ids), step)
        ]
        # The first loads the script if need be. The others need not wait for each other's answers.
        absent = await self._write(keys, pieces[0])
        async with self._redis.pipeline(transaction=False) as pipeline:
            for piece in pieces[1:]:
                pipeline.evalsha(self._write.sha, len(keys), *keys, *piece)
            for answer in await pipeline.execute(raise_on_error=False):
                if isinstance(answer, Exception):
                    raise answer
                absent += answer
        if before := self._tape.at(streams or 0):
            missing = (ids[row] for row in absent)
            self._evicted.update(index for index in missing if before.row_of(index) is not None)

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
            lists = [_pack([f"{_seconds(tick)}000-0" for tick in ticks]), _pack(list(map(_text, ticks)))]
            if not await self._refill([self._progress, self._streams + index], [reached, *lists]):
                return
            self._evicted.remove(index)


def _text(tick: Tick) -> str:
    return _encode(tick).decode()


def _seconds(tick: Tick) -> int:
    return int(tick.time.timestamp())
