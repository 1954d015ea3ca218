"""The bodies of the HTTP replies that are not messages of a topic."""

import datetime as dt
from typing import Any, Literal

from msgspec import Struct

from closebell.messages.outputs import Level
from closebell.messages.ticks import Tick


class FeedStatus(Struct, kw_only=True):
    """The feed's clock, and the session that is open or comes next.

    `leading` says whether this feed publishes the ticks. `redis` is null where there is no Redis.
    """

    time: dt.datetime
    interval: int
    opens: dt.datetime
    closes: dt.datetime
    simulated: bool
    leading: bool
    redis: Literal["connected", "away"] | None


class IndexSummary(Struct, kw_only=True):
    """Where an index stands. `close` is its last, `previous_close` the one before, and `tick` its latest.

    `edition` changes when a level or an event comes, and means nothing else.
    """

    index: str
    name: str
    family: str
    decimals: int
    state: Literal["warming_up", "live", "halted", "retired"]
    close: Level | None
    previous_close: Level | None
    tick: Tick | None
    waiting_for: list[str]
    held: list[str]
    edition: int


class IndexDetail(IndexSummary, kw_only=True):
    """An index's summary, with the definition in force."""

    definition: dict[str, Any]


class Holding(Struct):
    """`price` is the adjusted last close, and `weight` is units × price as a fraction of the level."""

    symbol: str
    units: float
    price: float
    weight: float


class Holdings(Struct, kw_only=True):
    """What an index holds after the close of `date`. `constant` is the rest of the level, such as cash."""

    index: str
    date: dt.date
    valid_for: dt.date
    level: float
    constant: float
    holdings: list[Holding]


class Gap(Struct):
    """The ticks after `last_event_id` are not on this feed's tape. The `ticks` topic has them all."""

    last_event_id: str


class Problem(Struct):
    """Why a request was refused, and what to do."""

    error: str
