"""All that an equity index remembers."""

import datetime as dt

from msgspec import Struct, field

from closebell.families.equity.history import History, SuppliedModel
from closebell.families.equity.portfolio import Portfolio
from closebell.families.equity.schedule import Review
from closebell.families.equity.universe import Universe


class EquityState(Struct, kw_only=True):
    stocks: Portfolio = field(default_factory=Portfolio)
    universe: Universe = field(default_factory=Universe)
    history: History
    supplied: SuppliedModel = field(default_factory=SuppliedModel)
    level: float | None = None
    review: Review | None = None
    # Why the last attempt to start came to nothing.
    shortfall: str = ""
    # Whether a list or one of `rebalance_on` has asked for a rebalance that has yet to be made.
    rebalance_due: bool = False
    # The date of the last selection, and the members that were doubted and are still left out.
    selected_on: dt.date | None = None
    doubted: list[int] = field(default_factory=list)
    # Whether a changed definition took over at the last close.
    inherited: bool = False
