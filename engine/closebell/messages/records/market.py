"""Prices, rates, corporate actions and trades."""

import datetime as dt
from collections.abc import Iterable
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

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
    """A closing price, an exchange rate such as EURUSD, or the closing level of somebody else's index.

    `currency` is a code such as USD, or GBp for pence. It holds for the symbol until another is given.
    """

    topic = "prices"
    file = "prices"
    key = ("symbol",)
    is_close = True

    symbol: Name
    close: Positive
    volume: NonNegative | None = None
    currency: Name | None = None


class Closes(Struct, tag="closes", forbid_unknown_fields=True, omit_defaults=True):
    """One date's prices as columns of one length. It means what an array of them would."""

    date: dt.date
    symbol: list[Name]
    close: list[Positive]
    volume: list[NonNegative | None] | None = None
    currency: list[Name | None] | None = None


def only_names_currency(plain: Record | None, named: Record | None) -> bool:
    """Whether two records are the same close, and only the second says what currency it is in."""
    return (
        isinstance(plain, Price)
        and isinstance(named, Price)
        and named.currency is not None
        and replace(named, currency=None) == plain
    )


class Rate(Record, tag="rate"):
    """An interest rate in percent, or another figure that holds until the next one."""

    topic = "rates"
    file = "rates"
    key = ("symbol",)

    symbol: Name
    value: Finite


class Action(Record, tag="action"):
    """A corporate action, dated on its ex-date; a merger or deletion, on the last day held.

    Two of one kind on one date both count if their `id` differs, or if they spin off different children.
    """

    topic = "actions"
    file = "actions"
    key = ("symbol", "action")
    qualifiers = ("other", "id")
    announced = True

    symbol: Name
    action: ActionKind
    ratio: Positive | None = None
    amount: NonNegative | None = None
    other: Name | None = None
    id: Name | None = None

    def __post_init__(self) -> None:
        for field in _ACTION_FIELDS[self.action]:
            if getattr(self, field) is None:
                raise ValueError(f"a {self.action} needs `{field}`")

    @property
    def identity(self) -> tuple[str, ...]:
        """What identifies it within its date. Workings cite it by this."""
        return action_identity(self.symbol, self.action, self.other, self.id)


def action_identity(symbol: str, action: str, other: str | None, label: str | None) -> tuple[str, ...]:
    """Symbol and kind, then a spin-off's child, then any id."""
    child = (other or "",) if action == "spinoff" else ()
    return (symbol, action, *child, *([label] if label else ()))


def in_order(actions: Iterable[Action]) -> list[Action]:
    """Actions as they apply. One with no id is passed over if it has come again, unchanged, with one."""
    ordered = sorted(actions, key=lambda a: (a.date, ACTION_ORDER[a.action], a.identity))
    if named := {_terms(action) for action in ordered if action.id}:
        return [action for action in ordered if action.id or _terms(action) not in named]
    return ordered


def _terms(action: Action) -> tuple[object, ...]:
    return action.date, action.symbol, action.action, action.ratio, action.amount, action.other


class Trade(Struct, tag="trade", gc=False):
    """An intraday print. Trades move ticks, never closing levels."""

    time: Annotated[dt.datetime, Meta(tz=True)]
    symbol: Name
    price: Positive
