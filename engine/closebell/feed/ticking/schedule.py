"""When the feed ticks. All times here are Unix seconds."""

import asyncio
import datetime as dt
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol
from zoneinfo import ZoneInfo

from closebell.errors import InputError
from closebell.quant.calendars import ONE_DAY, get_calendar

# Each divides a minute, and so meets every opening and closing bell.
INTERVALS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


class Clock(Protocol):
    def now(self) -> float: ...

    async def sleep_until(self, moment: float) -> None: ...


class WallClock:
    def now(self) -> float:
        return time.time()

    async def sleep_until(self, moment: float) -> None:
        # In short naps, since the event loop's own clock does not follow the wall clock when that is set.
        while (left := moment - time.time()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(min(left, 1.0))


class FastClock:
    """Starts at `start`, and runs `speed` times as fast as the wall clock."""

    def __init__(self, start: float, speed: float) -> None:
        self._start, self._speed, self._began = start, speed, time.monotonic()

    def now(self) -> float:
        return self._start + (time.monotonic() - self._began) * self._speed

    async def sleep_until(self, moment: float) -> None:
        await asyncio.sleep((moment - self.now()) / self._speed)


@dataclass(frozen=True)
class Session:
    """A day of ticks. The first falls on `opens`, and the last on `closes`."""

    date: dt.date
    opens: int
    closes: int


@dataclass(frozen=True, kw_only=True)
class TickRules:
    interval: int = 15
    # A tick whose oldest price is older than so many seconds is stale.
    stale_after: float = 120.0
    # A print further than this fraction from the last price waits for others to confirm it.
    max_move: float = 0.10
    all_hours: bool = False

    def __post_init__(self) -> None:
        if self.interval not in INTERVALS:
            choices = ", ".join(map(str, INTERVALS))
            raise InputError(f"The interval is {self.interval} seconds. Use one of {choices}.")
        if not 0 < self.max_move <= 1:
            raise InputError(f"The largest move is {self.max_move}. Give a fraction, such as 0.05 for 5%.")
        if not self.stale_after > 0:
            raise InputError(f"The age limit is {self.stale_after} seconds. Give a number above 0.")

    def session(self, moment: float) -> Session:
        """The session that is open at `moment`, or else the next."""
        day = exchange_date(moment)
        session = _session(day, self.all_hours)
        return session if moment <= session.closes else _session(day + ONE_DAY, self.all_hours)

    def boundary_from(self, moment: float) -> int:
        """The first tick at or after `moment`."""
        boundary = int(-(-moment // self.interval)) * self.interval
        return max(boundary, self.session(boundary).opens)


def exchange_date(moment: float) -> dt.date:
    return dt.datetime.fromtimestamp(moment, ZoneInfo(get_calendar().zone)).date()


def utc(moment: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(moment, dt.UTC)


@lru_cache(maxsize=64)
def closing_bell(day: dt.date) -> float:
    return get_calendar().hours(day)[1].timestamp()


@lru_cache(maxsize=64)
def _session(day: dt.date, all_hours: bool) -> Session:
    calendar = get_calendar()
    if all_hours:
        zone = ZoneInfo(calendar.zone)
        opens, ends = (dt.datetime.combine(each, dt.time(), zone) for each in (day, day + ONE_DAY))
        return Session(day, int(opens.timestamp()), int(ends.timestamp()) - 1)
    day = calendar.on_or_after(day)
    opens, closes = calendar.hours(day)
    return Session(day, int(opens.timestamp()), int(closes.timestamp()))
