"""The keys that the daily-weight families have in common."""

from typing import Annotated

from msgspec import Meta

from closebell.errors import suggest
from closebell.families.daily.rates import RateInput, check_successors
from closebell.families.definition import BadKey, Definition
from closebell.messages.records.base import Name

Fee = Annotated[float, Meta(ge=0, lt=0.25)]


class DailyDefinition(Definition, kw_only=True, frozen=True):
    # The price inputs whose dividends are left out.
    price_return: list[Name] | None = None
    days_a_year: Annotated[int, Meta(ge=1, le=366)] = 252
    # Interest and fees accrue by calendar days over this.
    day_count: Annotated[int, Meta(ge=1, le=366)] = 360

    def legs(self) -> dict[str, str]:
        """Each price input's key and symbol."""
        raise NotImplementedError

    def rates(self) -> dict[str, RateInput]:
        """Each rate input by its key. The one called `rate` is what cash earns."""
        return {}

    def due_daily(self) -> tuple[str, ...]:
        """The keys of the rates that are due every day, so that carrying one makes the level stale."""
        return ()

    def without_dividends(self) -> list[str]:
        return self.price_return or []

    def check(self) -> None:
        super().check()
        symbols = list(self.legs().values())
        for key, symbol in reversed(self.legs().items()):
            if symbols.count(symbol) > 1:
                raise BadKey(key, f"`{key}` is {symbol!r}, like another input. Give each its own series.")
        for symbol in self.without_dividends():
            if symbol not in symbols:
                found = f"`price_return` has {symbol!r}, which is no price input of this index."
                raise BadKey("price_return", f"{found} {suggest(symbol, symbols)}")
        for key, rate in self.rates().items():
            check_successors(key, rate)
