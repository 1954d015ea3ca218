"""What a `defined-outcome` index remembers between closes."""

import datetime as dt

from msgspec import Struct, field

from closebell.families.defined_outcome.basket import BondBasket
from closebell.families.defined_outcome.market import Underlying
from closebell.families.defined_outcome.series import Options, Series
from closebell.messages.events.defined_outcome import Roll, RollCause


class DefinedOutcomeState(Struct):
    # By the symbol in the definition. An earlier definition's is followed until its last series expires.
    underlyings: dict[str, Underlying]
    basket: BondBasket = field(default_factory=BondBasket)
    # Empty until the first level.
    series: list[Series] = field(default_factory=list)
    had_chain: bool = False
    had_bonds: bool = False
    # Whether a changed definition took over at the last close.
    inherited: bool = False

    def running(self) -> list[tuple[Series, Options]]:
        return [(series, series.options) for series in self.series if series.options]

    def values(self) -> list[float]:
        return [series.value(self.basket.level) for series in self.series]

    def in_use(self, defined: str) -> list[str]:
        """The keys of the underlyings that are followed, given the definition's."""
        if not self.series or len(self.underlyings) == 1:
            return list(self.underlyings)
        return sorted({defined, *(options.underlying for _, options in self.running())})

    def follow(self, symbol: str, in_use: list[str]) -> None:
        """Make `symbol` a key. It may be another ticker of an underlying that is in use."""
        same = next((key for key in in_use if symbol in self.underlyings[key].price.names), None)
        self.underlyings[symbol] = self.underlyings.pop(same) if same else Underlying.named(symbol)
        for _, options in self.running():
            if options.underlying == same:
                options.underlying = symbol

    def terms(self, index: str, date: dt.date, series: Series, cause: RollCause) -> Roll:
        assert series.options is not None
        ticker = self.underlyings[series.options.underlying].price.symbol
        return series.terms(index, date, ticker, self.basket.level, cause)
