"""Keeps Redis in step with the tape. No tick ever waits for it.

Every feed does this. Each script writes only what is newer than Redis has, so two feeds add a tick once,
and a Redis that comes back empty is filled again from the start of the tape.
"""

import asyncio
from typing import Any

import msgspec
from redis.asyncio import Redis
from redis.exceptions import AuthenticationError, RedisError

from closebell.errors import InputError
from closebell.feed.copies.tape import Tape
from closebell.feed.notes import Notes
from closebell.feed.ticking.cycle import Cycle
from closebell.stream.settings import Settings

REDIS_FORMAT = 1
DEFAULT_KEPT = 1600
_SECONDS_BETWEEN_CHECKS = 1.0
_SECONDS_TO_ANSWER = 10.0
_encode = msgspec.json.Encoder().encode

# A cycle travels as one argument, of lines that hold an id and a tick in turn. Neither has a line break.
_LINES = "for index, tick in string.gmatch(ARGV[2], '([^\\n]+)\\n([^\\n]+)') do"
# KEYS: progress, latest. ARGV: time, lines, format.
_WRITE_LATEST = f"""
if tonumber(redis.call('HGET', KEYS[1], 'latest') or 0) >= tonumber(ARGV[1]) then return end
redis.call('DEL', KEYS[2])
{_LINES} redis.call('HSET', KEYS[2], index, tick) end
redis.call('HSET', KEYS[1], 'latest', ARGV[1], 'format', ARGV[3])
"""
# KEYS: progress. ARGV: time, lines, the time before, the streams' prefix, their length.
# A stream refuses an id that it has passed, which is no fault: `pcall` lets the others go on.
_WRITE_STREAMS = f"""
if (redis.call('HGET', KEYS[1], 'streams') or '0') ~= ARGV[3] then return end
local id = ARGV[1] .. '000-0'
{_LINES} redis.pcall('XADD', ARGV[4] .. index, 'MAXLEN', ARGV[5], id, 'tick', tick) end
redis.call('HSET', KEYS[1], 'streams', ARGV[1])
"""


class Mirror:
    def __init__(self, settings: Settings, tape: Tape, kept: int, notes: Notes) -> None:
        self.connected: bool | None = None
        self._settings, self._tape, self._kept, self._notes = settings, tape, kept, notes
        self._lines: tuple[Cycle | None, bytes] = (None, b"")
        try:
            self._redis: Any = Redis.from_url(
                settings.redis_url,
                password=settings.redis_password,
                socket_timeout=_SECONDS_TO_ANSWER,
                socket_connect_timeout=_SECONDS_TO_ANSWER,
            )
        except ValueError:
            raise InputError(
                "The Redis address cannot be read. Use HOST:PORT, or a redis:// or rediss:// URL."
            ) from None
        self._write_latest = self._redis.register_script(_WRITE_LATEST)
        self._write_streams = self._redis.register_script(_WRITE_STREAMS)

    async def run(self) -> None:
        where = f"Redis at {self._settings.redis_address}"
        task = asyncio.current_task()
        try:
            # On Python 3.11 redis-py often swallows a cancellation.
            while not (task and task.cancelling()):
                last = self._tape.last
                try:
                    behind = await self._step()
                except (RedisError, OSError) as error:
                    if self.connected is not False:
                        self._notes.tell(f"{where} {_fault(error)} Ticks go on, and it will be filled later.")
                    self.connected = False
                    await asyncio.sleep(_SECONDS_BETWEEN_CHECKS)
                    continue
                if self.connected is False:
                    self._notes.tell(f"{where} is back.")
                self.connected = True
                if not behind and last is self._tape.last:
                    await self._tape.wait(_SECONDS_BETWEEN_CHECKS)
        finally:
            await self._redis.aclose()

    async def _step(self) -> bool:
        """Write the latest values first, then one cycle of the streams. Gives whether there was one."""
        prefix = self._settings.prefix
        progress = f"{prefix}:progress"
        latest, streams = (int(time or 0) for time in await self._redis.hmget(progress, "latest", "streams"))
        if (last := self._tape.last) and last.time > latest:
            keys = [progress, f"{prefix}:latest"]
            await self._write_latest(keys, [last.time, self._lines_of(last), REDIS_FORMAT])
        # Older cycles would only be trimmed again.
        oldest = self._tape.cycles[-self._kept - 1].time if len(self._tape.cycles) > self._kept else 0
        if cycle := self._tape.after_time(max(streams, oldest)):
            lines = self._lines_of(cycle)
            await self._write_streams(
                [progress], [cycle.time, lines, streams, f"{prefix}:ticks:", self._kept]
            )
        return cycle is not None

    def _lines_of(self, cycle: Cycle) -> bytes:
        if self._lines[0] is not cycle:
            pairs = (b"%b\n%b" % (tick.index.encode(), _encode(tick)) for tick in cycle.ticks())
            self._lines = (cycle, b"\n".join(pairs))
        return self._lines[1]


def _fault(error: Exception) -> str:
    if isinstance(error, AuthenticationError):
        return "refused the login. Check CLOSEBELL_REDIS_PASSWORD."
    return f"cannot be written ({str(error).rstrip('.') or type(error).__name__})."
