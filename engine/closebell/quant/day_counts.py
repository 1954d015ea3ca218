"""Counting days and months."""

import datetime as dt
from calendar import monthrange


def add_months(date: dt.date, months: int) -> dt.date:
    """The same day of a later or earlier month, or that month's last if it is shorter."""
    year, month = divmod(date.year * 12 + date.month - 1 + months, 12)
    return dt.date(year, month + 1, min(date.day, monthrange(year, month + 1)[1]))


def end_of_month(date: dt.date, months: int = 0) -> dt.date:
    """The last calendar day of the month so many after `date`'s."""
    first = add_months(date.replace(day=1), months)
    return first.replace(day=monthrange(first.year, first.month)[1])


def days_30_360(start: dt.date, end: dt.date) -> int:
    """Days on the 30/360 bond basis (ISDA 2006, 4.16(f)), which has no rule for the end of February."""
    first = min(start.day, 30)
    last = 30 if end.day == 31 and first == 30 else end.day
    return 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first
