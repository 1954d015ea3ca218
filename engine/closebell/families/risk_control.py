"""`risk-control`: one underlying and cash, in the mix that aims at a target volatility.

It follows the risk-control section of S&P Dow Jones Indices' index mathematics.
"""

from functools import cache
from typing import Literal

from closebell.families.daily import RateInput
from closebell.families.daily.formula_family import FormulaFamily, FormulaState
from closebell.families.daily.overlay import OverlayDefinition, with_overlay
from closebell.families.daily.rulebook import Rulebook
from closebell.families.definition import BadKey
from closebell.messages.records.base import Name

_PAGE = """
# Leverage for the next day
Log return:  r = log_return(underlying)
"""
# Total return lends what is not invested. Excess return borrows all that is.
_CASH = {"total": "1 - leverage", "excess": "-leverage", "unfunded": "0"}


@cache
def _rulebook(returns: str, plain_means: bool) -> Rulebook:
    return Rulebook(
        with_overlay(_PAGE, plain_means),
        prices=("underlying",),
        rates=() if returns == "unfunded" else ("rate",),
        weights=("leverage",),
        cash=_CASH[returns],
        signals={"volatility": "lagged", "latest_volatility": "realized", "cash_weight": _CASH[returns]},
    )


class RiskControlDefinition(OverlayDefinition, kw_only=True, frozen=True):
    underlying: Name
    returns: Literal["total", "excess", "unfunded"] = "total"
    rate: RateInput | None = None

    def legs(self) -> dict[str, str]:
        return {"underlying": self.underlying}

    def rates(self) -> dict[str, RateInput]:
        return {"rate": self.rate} if self.rate and self.returns != "unfunded" else {}

    def check(self) -> None:
        super().check()
        if self.rate is None and self.returns != "unfunded":
            found = f"`returns` is {self.returns!r}, which needs a `rate`."
            raise BadKey("returns", f'{found} Name one, or set returns = "unfunded".')


class RiskControl(FormulaFamily[RiskControlDefinition, FormulaState]):
    definition_type = RiskControlDefinition

    def rulebook(self) -> Rulebook:
        return _rulebook(self.definition.returns, bool(self.definition.windows))

    def parameters(self) -> dict[str, float]:
        return super().parameters() | self.definition.spans()
