"""Events of the defined-outcome family. Returns, yields and shares of a whole are fractions."""

import datetime as dt
from typing import Literal

from msgspec import Struct

from closebell.messages.events.core import Event

Shape = Literal["protection", "hedge", "enhancement"]
LegRole = Literal["atm_put", "otm_put", "atm_call", "otm_call"]
RollCause = Literal["launch", "expiry", "delayed", "split", "definition"]


class OptionLeg(Struct, kw_only=True):
    """One option of a series, with its value when it was struck. `quantity` is per equity share; below 0 is short.

    `target` is the value that the strike was solved for, and null where the strike was set directly.
    """

    role: LegRole
    right: Literal["C", "P"]
    strike: float
    quantity: float
    value: float
    target: float | None = None


class Roll(Event, tag="roll", kw_only=True):
    """The options that series number `series`, from 1, holds after this close. It replaces that series' last.

    They were struck on `struck` with the underlying at `spot`. That is this close, unless `cause` is `split`
    or `definition`: those tell the terms of a series that is already running.

    `cap` is the largest gain of the options at expiry, and `floor` the largest loss; null means no limit.
    `buffer` is the fall that costs nothing. `payoff` is the whole line, as (underlying's return, options'
    return) at a price of 0, at each strike, and at a point beyond the highest; it runs straight between them.
    `value` is the series' part of the level, and `fixed_income` the part of that in the bond basket.
    """

    series: int
    cause: RollCause
    shape: Shape
    underlying: str
    struck: dt.date
    expiry: dt.date
    spot: float
    legs: list[OptionLeg]
    bond_yield: float
    credit: float
    participation: float
    cap: float | None
    floor: float | None
    buffer: float | None
    payoff: list[tuple[float, float]]
    value: float
    fixed_income: float
    equity_shares: float


class SeriesReset(Event, tag="series_reset", kw_only=True):
    """Every series was scaled to an equal part of the level. `weights` are their parts just before."""

    cause: Literal["threshold", "scheduled"]
    weights: list[float]


class BondRebalance(Event, tag="bond_rebalance", kw_only=True):
    """The bond basket after this close, by bond id. `left_out` names every test that each other bond failed."""

    weights: dict[str, float]
    added: list[str]
    removed: list[str]
    left_out: dict[str, list[str]]
