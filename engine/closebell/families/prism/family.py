"""What a `prism` index holds and announces."""

from functools import cache

from closebell.families.daily.formula_family import FormulaFamily, FormulaState
from closebell.families.daily.overlay import with_overlay
from closebell.families.daily.rulebook import Rulebook
from closebell.families.prism.definition import PrismDefinition
from closebell.families.prism.signals import ASSETS, PAGE
from closebell.formulas import Line


@cache
def _rulebook(plain_means: bool) -> Rulebook:
    held = [f"leverage * lag(scale, weight_lag - 1) * lag({x}_weight, weight_lag - 1)" for x in ASSETS]
    signals = {"equity_multiplier": "equity_mult", "bond_multiplier": "bond_mult", "scale": "scale"}
    signals |= {"yield_curve": "curve", "average_yield": "average_yield", "earnings_yield": "earnings_yield"}
    for x in ASSETS:
        signals |= {f"{x}_volatility": f"{x}_volatility", f"{x}_position": f"{x}_position"}
        signals[f"{x}_rank"] = f"{x}_rank" if x == "commodity" else f"{x}_average_rank"
    return Rulebook(
        [
            *with_overlay(PAGE, plain_means),
            Line("worst", "min(equity_excess, bond_excess, commodity_excess)"),
        ],
        prices=ASSETS,
        rates=("rate", "ten_year", "three_month", "forward_pe"),
        weights=[f"{x}_weight" for x in ASSETS],
        held=held,
        # Only the equity is a total-return level, so only its exposure is borrowed.
        cash=f"-({held[0]})",
        signals=signals | {"volatility": "lagged", "leverage": "leverage"},
        halts={
            "worst <= -1": "A sub-index's excess return is {worst:.2%}. Check the day's prices.",
            "from_day(forward_pe, first_weights_day) == 0": (
                "`forward_pe` is 0, so there is no earnings yield. Correct that record."
            ),
        },
    )


class Prism(FormulaFamily[PrismDefinition, FormulaState]):
    definition_type = PrismDefinition

    def rulebook(self) -> Rulebook:
        return _rulebook(bool(self.definition.windows))

    def parameters(self) -> dict[str, float]:
        rules = self.definition
        return super().parameters() | rules.spans() | {"first_weights_day": float(rules.first_weights_day())}

    def lag(self) -> int:
        return self.definition.weight_lag
