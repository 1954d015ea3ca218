"""Section 4: Expiration Dates, and the one that a new series takes."""

import datetime as dt
from collections.abc import Sequence

from closebell.quant.calendars import Calendar
from closebell.quant.day_counts import add_months


def expiration_dates(calendar: Calendar, month: dt.date) -> list[dt.date]:
    """4.a and 4.b, which come to the same days: the third Friday, and the last trading day of a quarter."""
    dates = [calendar.friday(month.year, month.month, 3)]
    return dates if month.month % 3 else [*dates, calendar.month_end(month.year, month.month)]


def is_expiration_date(calendar: Calendar, date: dt.date) -> bool:
    return date in expiration_dates(calendar, date)


def series_expiry(calendar: Calendar, earliest: dt.date, others: Sequence[dt.date], spacing: int) -> dt.date:
    """4.c: the first Expiration Date from `earliest` on that is more than `spacing` days from all the others."""
    month = earliest
    while True:
        # Past the calendar's end this raises, with the reason.
        calendar.on_or_after(month)
        for date in expiration_dates(calendar, month):
            if date >= earliest and all(abs((date - other).days) > spacing for other in others):
                return date
        month = add_months(month.replace(day=1), 1)
