"""Indicative intraday levels, and the checkpoint that the feed commits with them."""

import datetime as dt
from typing import Annotated, Literal

from msgspec import Meta, Struct

TickStatus = Literal["ok", "stale", "last_close"]
# A Kafka header on every tick: how many ticks share its sequence number, in decimal digits.
CYCLE_SIZE_HEADER = "cycle-size"
FEED_FORMAT = 1


class Tick(Struct, gc=False, omit_defaults=True):
    """An index's indicative level at a boundary of the clock. No money settles on it.

    All ticks of one `time` share a `sequence`, which rises by one with each boundary that is published.
    `change` is in index points from the last close, and `age` is that of the oldest price used, in seconds.
    `stale` means that the age has passed the feed's limit, or that the day's basket has not come.
    `last_close` means that the index is calculated once a day, and `level` is its last close.
    `doubted` is present, and true, only if the last close went out flagged, or that of an index that it holds did.
    """

    index: str
    time: Annotated[dt.datetime, Meta(tz=True)]
    sequence: int
    level: float
    change: float
    age: float
    status: TickStatus
    doubted: bool = False


class Mark(Struct, array_like=True, gc=False):
    """A symbol's last accepted trade, and the run of far-off prints since. Times are Unix seconds."""

    time: float
    price: float
    suspect_time: float = 0.0
    suspect_price: float = 0.0
    suspects: int = 0


class FeedCheckpoint(Struct, kw_only=True):
    """Where the feed stood at its last tick. `offsets` are the next to read on `trades`, by partition.

    `marks` are those of the NYSE's indices, and `other_marks` those of other calendars' by name. `trades_id` is
    Kafka's id of the topic that the offsets belong to.
    """

    format: int = FEED_FORMAT
    sequence: int
    time: Annotated[dt.datetime, Meta(tz=True)]
    offsets: dict[int, int]
    marks: dict[str, Mark]
    other_marks: dict[str, dict[str, Mark]] = {}
    trades_id: str = ""
