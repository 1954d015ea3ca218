"""Events of the equity family."""

import datetime as dt
from typing import Literal

from msgspec import Struct

from closebell.messages.events.core import Event
from closebell.messages.records.market import ActionKind


class CorporateAction(Event, tag="corporate_action", kw_only=True):
    """An action on a constituent, or on a stock that has been selected to become one.

    `pending_after` is the stock's shares from the coming rebalance on, and `other_shares` what the
    child of a spin-off or the acquirer in a merger gained. `points` is a dividend in index points.
    """

    symbol: str
    action: ActionKind
    ratio: float | None = None
    amount: float | None = None
    other: str | None = None
    price_before: float
    price_after: float
    shares_before: float
    shares_after: float
    divisor_before: float
    divisor_after: float
    pending_after: float = 0.0
    other_shares: float = 0.0
    points: float = 0.0


class Limit(Struct, kw_only=True):
    """One limit of an optimisation, and the `value` that the rounded weights give it.

    `name` is the definition's key, and `of` the factor, industry or stock. `limit` is the one that was
    applied, which is above `defined` where it had to be relaxed.
    """

    name: str
    of: str = ""
    defined: float
    limit: float
    value: float
    binds: bool


class Optimisation(Struct, kw_only=True):
    """What the optimiser was given and what it reached. `relaxed` names the limits that gave way.

    `coverage` is the share of the universe's known market value that the risk model covers.
    """

    score: Literal["supplied RBP", "reverse DCF stand-in for RBP", "low volatility"]
    risk_model: Literal["supplied", "open stand-in"]
    coverage: float
    expected_return: float
    trading_cost: float
    limits: list[Limit]
    relaxed: list[str]


class Selection(Event, tag="selection", kw_only=True):
    """Shares were fixed at this close, to be held after that of `effective`. `left_out` is by reason."""

    effective: dt.date
    members: int
    selected: int
    left_out: dict[str, list[str]]
    optimisation: Optimisation | None = None


class ProForma(Event, tag="pro_forma", kw_only=True):
    """The holdings from the close of `effective` on, with their weights at the close of `date`."""

    reference: dt.date
    effective: dt.date
    symbols: list[str]
    shares: list[float]
    weights: list[float]
