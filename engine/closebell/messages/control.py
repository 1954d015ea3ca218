"""Operators' instructions. They pass through the journal, so a replay repeats them."""

import datetime as dt
from typing import Annotated, Any

from msgspec import Meta, Struct, field

from closebell.messages.records.base import Name

Reason = Annotated[str, Meta(min_length=1, max_length=2000)]


class Define(Struct, tag="define", forbid_unknown_fields=True):
    """New or changed indices. Each comes after the indices that it reads."""

    definitions: list[dict[str, Any]]


class Restate(Struct, tag="restate", forbid_unknown_fields=True):
    """Apply an index's held changes from a date on, and publish the levels that move."""

    index: Name
    start: dt.date = field(name="from")
    reason: Reason


class Retire(Struct, tag="retire", forbid_unknown_fields=True):
    """Calculate no close later than `after`. Published levels stand."""

    index: Name
    after: dt.date
    reason: Reason


class Closure(Struct, tag="closure", forbid_unknown_fields=True):
    """An unscheduled closure. Schedules allow for it from `declared`, by default the day itself."""

    date: dt.date
    reason: Reason
    calendar: Name = "XNYS"
    declared: dt.date | None = None

    @property
    def known_from(self) -> dt.date:
        return min(self.declared or self.date, self.date)


class Deadline(Struct, tag="deadline", forbid_unknown_fields=True):
    """Time is up for `date`: it stands in for the marker of each feed that is just that one day behind."""

    date: dt.date
    calendar: Name = "XNYS"


Control = Define | Restate | Retire | Closure | Deadline
