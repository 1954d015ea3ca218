"""A doubt before it is any one index's, and the words that the messages share."""

import datetime as dt
from collections.abc import Collection, Sequence
from math import expm1
from typing import NamedTuple

import msgspec

from closebell.messages.events import Doubt
from closebell.messages.records import Record

OR_APPROVE = "or approve the day if it is right."
_NAMES_SHOWN = 5
_POINTS_SHOWN = 20
_LARGEST_LOG = 700


class Finding(NamedTuple):
    """`symbol` is empty where no one input stands out. `recent` is oldest first."""

    symbol: str
    check: str
    message: str
    recent: Sequence[tuple[dt.date, float]] = ()
    record: Record | None = None

    def doubt(self, index: str, date: dt.date) -> Doubt:
        return Doubt(
            index=index,
            date=date,
            symbol=self.symbol or index,
            check=self.check,
            message=self.message,
            recent=list(self.recent[-_POINTS_SHOWN:]),
            record=msgspec.to_builtins(self.record),
        )


def share(move: float) -> float:
    """A log move as a simple return."""
    return expm1(min(move, _LARGEST_LOG))


def percent(move: float) -> str:
    return f"{share(move):+,.1%}"


def figure(value: float) -> str:
    return f"{value:.10g}"


def listed(names: Collection[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(sorted(names)[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
