"""All that an equity index remembers."""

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
