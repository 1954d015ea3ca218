"""Stored history is paged in periods of 32 calendar days, so no one value grows with the years."""

import datetime as dt
from functools import lru_cache

PERIOD_DAYS = 32
PERIODS_A_YEAR = 12


def period_of(date: dt.date) -> int:
    return date.toordinal() // PERIOD_DAYS


def period_start(period: int) -> dt.date:
    return dt.date.fromordinal(max(1, period * PERIOD_DAYS))


@lru_cache(maxsize=16)
def next_period_start(date: dt.date) -> dt.date:
    """Every index asks it of the same date."""
    return period_start(period_of(date) + 1)


def back_from(date: dt.date, span: dt.timedelta) -> dt.date:
    """Some vendors write 0001-01-01 for no date, and Python has no day before it."""
    return max(date, dt.date.min + span) - span
