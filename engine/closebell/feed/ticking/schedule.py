"""When the feed ticks. All times here are Unix seconds."""

import asyncio
import datetime as dt
import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol
from zoneinfo import ZoneInfo

from closebell.errors import CalculationError, InputError
from closebell.quant.calendars import ONE_DAY, Calendar, get_calendar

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
    """An exchange's day of ticks. The first falls on `opens`, and the last on `closes`."""

    date: dt.date
    opens: int
    closes: int


# What follows the last session of a calendar that has run out. It must not stop the other exchanges' ticks.
NEVER = Session(dt.date(2999, 12, 31), 32_503_593_600, 32_503_593_600)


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

    def session(self, moment: float, calendar: Calendar) -> Session:
        """The session that is open at `moment`, or else the next."""
        if self.all_hours:
            return _whole_day(
                dt.datetime.fromtimestamp(moment, ZoneInfo(calendar.zone)).date(), calendar.zone
            )
        try:
            return _trading_day(calendar.session_at(utc(moment)), calendar)
        except CalculationError:
            return NEVER

    def first_session(self, moment: float, calendars: Iterable[Calendar]) -> tuple[Session, Calendar]:
        """Of several exchanges' sessions, the one that opened first, or else opens next."""
        sessions = ((self.session(moment, calendar), calendar) for calendar in calendars)
        return min(sessions, key=lambda pair: (pair[0].opens, pair[1].name))

    def boundary_from(self, moment: float, calendars: Iterable[Calendar]) -> int:
        """The first tick of any of these exchanges, at or after `moment`."""
        boundary = int(-(-moment // self.interval)) * self.interval
        return max(boundary, self.first_session(boundary, calendars)[0].opens)


def nyse() -> Calendar:
    """The calendar of an index that names none."""
    return get_calendar("XNYS")


def utc(moment: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(moment, dt.UTC)


def trading_hours(day: dt.date, calendar: Calendar) -> Session | None:
    return _trading_day(day, calendar) if calendar.is_open(day) else None


def closing_bell(day: dt.date, calendar: Calendar) -> int:
    return _trading_day(day, calendar).closes


@lru_cache(maxsize=1024)
def _trading_day(day: dt.date, calendar: Calendar) -> Session:
    opens, closes = calendar.hours(day)
    return Session(day, int(opens.timestamp()), int(closes.timestamp()))


@lru_cache(maxsize=64)
def _whole_day(day: dt.date, zone: str) -> Session:
    opens, ends = (dt.datetime.combine(each, dt.time(), ZoneInfo(zone)) for each in (day, day + ONE_DAY))
    return Session(day, int(opens.timestamp()), int(ends.timestamp()) - 1)
