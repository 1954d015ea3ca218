"""Levels, baskets and rejects, and what an index says of its own progress."""

import datetime as dt
from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from closebell.messages.events import Doubt

LevelStatus = Literal["ok", "stale", "withdrawn"]


class Level(Struct, gc=False, omit_defaults=True):
    """An index's unrounded close. A higher revision of the same date replaces it.

    `stale` means that an input was carried forward. `withdrawn` means that a restatement
    left the date without a close; only then is `level` null. `doubted` is present, and true,
    only if a `doubt` event was raised on this close.
    """

    index: str
    date: dt.date
    level: float | None
    revision: int
    status: LevelStatus
    doubted: bool = False


class Conversion(Struct):
    """The part of a basket that is in one foreign currency: `cash`, and its holdings of `symbols`.

    The basket values it at the `closes` of `pairs`. As they move, multiply it by Π (price / close) ^ power.
    """

    currency: str
    symbols: list[str]
    # In the index's currency, and part of the basket's constant. It is negative for a hedge.
    cash: float
    pairs: list[str]
    closes: list[float]
    powers: list[int]


class Basket(Struct, kw_only=True):
    """What an index holds after the close of `date`: on `valid_for`, level = constant + Σ units × price.

    `prices` are the last closes, adjusted for the actions of `valid_for`. A symbol may be another index.
    Where `intraday` is false the index is calculated only at the close, and the sum is no estimate of it.
    Each price is in its symbol's own currency, and `units` allow for the last close's exchange rates.
    `calendars` names the exchange of each symbol that is known to have another than the index's.
    """

    index: str
    date: dt.date
    valid_for: dt.date
    revision: int
    level: float
    constant: float
    symbols: list[str]
    units: list[float]
    prices: list[float]
    intraday: bool = True
    conversions: list[Conversion] | UnsetType = UNSET
    calendars: dict[str, str] | UnsetType = UNSET
    # Present, and true, if the close of `date` went out with a doubt.
    doubted: bool | UnsetType = UNSET


class Reject(Struct):
    """An input that was not used. `source` is a file and `at` its line, or a topic partition and offset."""

    source: str
    at: int
    record: str
    reason: str


class HeldChange(Struct):
    """A change to the closes from `first` to `last`. `restate` or `reject` from `first` settles it."""

    first: dt.date
    last: dt.date
    cause: str


class IndexStatus(Struct, kw_only=True):
    """How far an index has come, and what stands between it and its next close."""

    index: str
    family: str
    book: str
    state: Literal["warming_up", "live", "halted", "retired"]
    last_close: dt.date | None
    level: float | None
    waiting_for: list[str]
    held: list[str]
    # Symbols that it cannot start without, and that have had no value.
    missing: list[str] = []
    # Why its next close waits for a correction or an approval. All are of one date.
    doubts: list[Doubt] = []
    # What `held` says, as fields.
    holds: list[HeldChange] = []
    # Who suspended it, when and why.
    suspended: str | None = None
