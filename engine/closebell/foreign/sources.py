"""What the book lets an index look up beyond the day in hand."""

import datetime as dt
from collections.abc import Callable
from typing import NamedTuple

from closebell.messages.columns import Columns
from closebell.quant.calendars import Calendar


class Upstream(NamedTuple):
    """An index that another one reads."""

    currency: str | None
    calendar: str


class Sources(NamedTuple):
    # The market's prices of each date in a span.
    prices: Callable[[dt.date, dt.date], list[tuple[dt.date, Columns]]]
    # Another index's level on a date, and whether it is stale.
    level: Callable[[str, dt.date], tuple[float | None, bool]]
    calendar: Callable[[str], Calendar]
