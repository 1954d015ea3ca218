"""Prices, rates, corporate actions and trades."""

import datetime as dt
from typing import Annotated, Literal

from msgspec import Meta, Struct

from closebell.messages.records.base import Finite, Name, NonNegative, Positive, Record

ActionKind = Literal[
    "rename", "split", "special_dividend", "rights", "spinoff", "dividend", "merger", "delete"
]

_ACTION_FIELDS = {
    "rename": ("other",),
    "split": ("ratio",),
    "special_dividend": ("amount",),
    "rights": ("ratio", "amount"),
    "spinoff": ("other", "ratio"),
    "dividend": ("amount",),
    "merger": ("other", "ratio"),
    "delete": (),
}
# The order in which one day's actions apply.
ACTION_ORDER = {action: place for place, action in enumerate(_ACTION_FIELDS)}


class Price(Record, tag="price"):
    """A closing price, or the closing level of somebody else's index."""

    topic = "prices"
    file = "prices"
    key = ("symbol",)
    is_close = True

    symbol: Name
    close: Positive
    volume: NonNegative | None = None


class Rate(Record, tag="rate"):
    """An interest rate in percent, or another figure that holds until the next one."""

    topic = "rates"
    file = "rates"
    key = ("symbol",)

    symbol: Name
    value: Finite


class Action(Record, tag="action"):
    """A corporate action, dated on its ex-date; a merger or deletion, on the last day held."""

    topic = "actions"
    file = "actions"
    key = ("symbol", "action")
    announced = True

    symbol: Name
    action: ActionKind
    ratio: Positive | None = None
    amount: NonNegative | None = None
    other: Name | None = None

    def __post_init__(self) -> None:
        for field in _ACTION_FIELDS[self.action]:
            if getattr(self, field) is None:
                raise ValueError(f"a {self.action} needs `{field}`")


class Trade(Struct, tag="trade", gc=False):
    """An intraday print. Trades move ticks, never closing levels."""

    time: Annotated[dt.datetime, Meta(tz=True)]
    symbol: Name
    price: Positive
