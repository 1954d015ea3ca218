"""Events that any index may publish."""

import datetime as dt
from typing import Any

from msgspec import Struct


class Event(Struct, kw_only=True):
    """Something that an index did or met at the close of `date`.

    `revision` is 0 at first. When a restatement changes a day's events, all of them go out
    again with a higher one.
    """

    index: str
    date: dt.date
    revision: int = 0


class Rebalance(Event, tag="rebalance", kw_only=True):
    """New weights, by symbol. The first return that they earn is that of `effective`."""

    effective: dt.date
    weights: dict[str, float]
    signals: dict[str, float]


class Constituents(Event, tag="constituents", kw_only=True):
    """An equity index's holdings after a rebalance, at the close of `date`."""

    symbols: list[str]
    shares: list[float]
    weights: list[float]


class Alert(Event, tag="alert", kw_only=True):
    """Something that a person should look at. Programs can branch on `code`."""

    code: str
    message: str


class Doubt(Event, tag="doubt", kw_only=True):
    """A reason to think that the close of `date` rests on a wrong input. It never changes a number.

    `symbol` is the input, or the index itself if no one input stands out. Programs can branch on `check`.
    """

    symbol: str
    check: str
    message: str
    # The input's last values, oldest first, and the doubted record as it would be on its topic.
    recent: list[tuple[dt.date, float]] = []
    record: dict[str, Any] | None = None


class Restatement(Event, tag="restatement", kw_only=True):
    """The level of `date` changed. `revision` is the new level's; null stands for no level."""

    cause: str
    old: float | None
    new: float | None


class Defined(Event, tag="defined", kw_only=True):
    """The definition in force from this close on: at the first level, and at each change."""

    definition: dict[str, Any]


class Retired(Event, tag="retired", kw_only=True):
    """The index has no level after `date`."""

    reason: str


class Notice(Event, tag="notice", kw_only=True):
    """An event of a family from another package."""

    kind: str
    details: dict[str, Any]
