"""The formulas of a `balanced` index."""

from functools import cache

from closebell.families.balanced.definition import RISK_SERIES, BalancedDefinition
from closebell.families.daily.formula_family import FormulaFamily, FormulaState
from closebell.families.daily.rulebook import Rulebook
from closebell.families.workings import Workings
from closebell.formulas import Line, lines_of

_EXCESS_RETURNS = """
# Returns over cash
equity excess return:  equity_excess = change(equity) - accrual
bond excess return:    bond_excess = change(bond) - accrual
"""
# Each risk model gives the two annual variances, and the covariance.
_RISK = {
    "supplied": """
# Risk
Equity variance:        equity_variance = (equity_vol / 100) ** 2
Fixed income variance:  bond_variance = (bond_vol / 100) ** 2
Covariance:             cross = correlation * (equity_vol / 100) * (bond_vol / 100)
""",
    "ewma": """
# Risk
Equity variance:        equity_variance = days_a_year * ewma(log1p(equity_excess) ** 2, decay, seed_days)
Fixed income variance:  bond_variance = days_a_year * ewma(log1p(bond_excess) ** 2, decay, seed_days)
Covariance:             cross = days_a_year * ewma(log1p(equity_excess) * log1p(bond_excess), decay, seed_days)
""",
    # Three separate forecasts could imply a correlation beyond 1, hence the bound.
    "har": """
# Risk
Realised equity variance:        equity_today = (equity_vol / 100) ** 2
Realised fixed income variance:  bond_today = (bond_vol / 100) ** 2
Realised covariance:             cross_today = correlation * (equity_vol / 100) * (bond_vol / 100)
Equity variance:                 equity_variance = har(equity_today, har_window, seed_days, short, medium, long)
Fixed income variance:           bond_variance = har(bond_today, har_window, seed_days, short, medium, long)
Forecast covariance:             forecast = har(cross_today, har_window, seed_days, short, medium, long)
Bound on the covariance:         bound = sqrt(equity_variance * bond_variance)
Covariance:                      cross = min(max(forecast, -bound), bound)
""",
}
# Equity gets what meets its own target, and fixed income the rest. The mix is then scaled to the index's
# target. A perfect hedge can round to a variance just below zero.
_WEIGHTS = """
# Weights
Equity volatility:             equity_volatility = sqrt(equity_variance)
Fixed income volatility:       bond_volatility = sqrt(bond_variance)
Equity weight:                 e = capped(equity_target, equity_volatility, 1)
Fixed income weight:           b = 1 - e
Portfolio volatility:          mix = sqrt(max(e * e * equity_variance + b * b * bond_variance + 2 * e * b * cross, 0))
Leverage ratio:                leverage = capped(target, mix, max_leverage)
Adjusted equity weight:        equity_weight = leverage * e
Adjusted fixed income weight:  bond_weight = leverage * b

# Held for the next day
Equity exposure:        equity_held = lag(equity_weight, lag - 1)
Fixed income exposure:  bond_held = lag(bond_weight, lag - 1)
"""
_MODELS = {
    "supplied": ("supplied", "annual volatilities in percent, and their correlation"),
    "ewma": ("ewma, an open stand-in for truVol", "decayed products of log excess returns, no mean removed"),
    "har": ("har, an open stand-in for truVol", "each realised figure, forecast by a regression on its past"),
}


@cache
def _rulebook(risk: str) -> Rulebook:
    if risk == "ewma":
        shown = [Line("worst", "min(equity_excess, bond_excess)")]
        halts = {"worst <= -1": "A component's excess return is {worst:.2%}. Check the day's prices."}
    else:
        shown = [Line(f"given_{key}", key) for key in RISK_SERIES]
        halts = {
            "min(equity_vol, bond_vol) < 0 or abs(correlation) > 1": (
                f"The {'supplied' if risk == 'supplied' else 'realised'} volatilities are"
                " {given_equity_vol} and {given_bond_vol}, and the correlation is {given_correlation}."
                " Send volatilities in percent, not below 0, and a correlation from -1 to 1."
            )
        }
    return Rulebook(
        [*lines_of(_EXCESS_RETURNS + _RISK[risk] + _WEIGHTS), *shown],
        prices=("equity", "bond"),
        rates=("rate",) if risk == "ewma" else ("rate", *RISK_SERIES),
        weights=("equity_weight", "bond_weight"),
        held=("equity_held", "bond_held"),
        # Both components count in excess of the rate, so the whole exposure is borrowed.
        cash="-(equity_held + bond_held)",
        fee="fee",
        signals={
            "volatility": "mix",
            "equity_volatility": "equity_volatility",
            "bond_volatility": "bond_volatility",
            "covariance": "cross",
            "leverage": "leverage",
        },
        halts=halts,
    )


class Balanced(FormulaFamily[BalancedDefinition, FormulaState]):
    definition_type = BalancedDefinition

    def rulebook(self) -> Rulebook:
        return _rulebook(self.definition.risk)

    def parameters(self) -> dict[str, float]:
        spans = zip(("short", "medium", "long"), map(float, self.definition.har_spans), strict=True)
        return super().parameters() | dict(spans)

    def lag(self) -> int:
        return self.definition.lag

    def _explain_formulas(self, state: FormulaState, values: list[float], workings: Workings) -> None:
        workings.section("Parameters")
        workings.step("Risk model", *_MODELS[self.definition.risk])
        super()._explain_formulas(state, values, workings)
