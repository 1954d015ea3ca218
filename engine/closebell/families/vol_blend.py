"""`vol-blend`: stock and bond, with the stock cut back as its volatility passes a target.

It follows the Transparent Value Blended Index methodology.
"""

from closebell.families.daily import DailyDefinition
from closebell.families.daily.formula_family import FormulaFamily, FormulaState
from closebell.families.daily.rulebook import Rulebook
from closebell.families.definition import Days, Fraction, Multiple, SampleDays
from closebell.formulas import lines_of
from closebell.messages.records.base import Name

# Tomorrow's volatility comes from the returns that end today.
_PAGE = """
# Weights for the next day
Initial Realized Volatility:   initial = volatility(log_return(stock), window, days_a_year)
Modified Realized Volatility:  modified = highest(initial, max_window)
Stock weight:                  stock_weight = capped(target, modified, max_weight)
Bond weight:                   bond_weight = 1 - stock_weight
"""
_RULEBOOK = Rulebook(
    lines_of(_PAGE),
    prices=("stock", "bond"),
    weights=("stock_weight", "bond_weight"),
    signals={"volatility": "modified", "initial_volatility": "initial"},
)


class VolBlendDefinition(DailyDefinition, kw_only=True, frozen=True):
    stock: Name
    bond: Name
    target: Fraction = 0.0625
    window: SampleDays = 20
    max_window: Days = 5
    max_weight: Multiple = 1.0

    def legs(self) -> dict[str, str]:
        return {"stock": self.stock, "bond": self.bond}

    def without_dividends(self) -> list[str]:
        # The methodology holds the price-return version of its stock index.
        return [self.stock] if self.price_return is None else self.price_return


class VolBlend(FormulaFamily[VolBlendDefinition, FormulaState]):
    definition_type = VolBlendDefinition

    def rulebook(self) -> Rulebook:
        return _RULEBOOK
