"""`vol-blend`: stock and bond, with the stock cut back as its volatility passes a target.

It follows the Transparent Value Blended Index methodology.
"""

from math import log

from closebell.families.daily import Allocation, DailyDefinition, DailyFamily, DailyState, Moves
from closebell.families.day import Day
from closebell.families.definition import Days, Fraction, Multiple, SampleDays
from closebell.families.workings import Workings
from closebell.messages.events import Rebalance
from closebell.messages.records.base import Name
from closebell.quant.windows import Window, annual_volatility, capped_weight, push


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


class VolBlendState(DailyState, kw_only=True):
    log_returns: Window = ()
    volatilities: Window = ()


class VolBlend(DailyFamily[VolBlendDefinition, VolBlendState]):
    definition_type = VolBlendDefinition
    state_type = VolBlendState

    def start(self) -> VolBlendState:
        return VolBlendState(legs=self.new_legs())

    def warm_up(self) -> int:
        return self.definition.window + self.definition.max_window

    def rebalance(
        self, state: VolBlendState, day: Day, moves: Moves, workings: Workings | None
    ) -> Rebalance | None:
        if not moves.growth:
            return None
        rules = self.definition

        # Step 1. Tomorrow's volatility comes from the returns that end today.
        state.log_returns = returns = push(state.log_returns, log(moves.growth[0]), rules.window)
        if len(returns) < rules.window:
            return None
        initial = annual_volatility(returns, rules.days_a_year)

        # Step 2. The highest of the last few, tomorrow's included.
        state.volatilities = recent = push(state.volatilities, initial, rules.max_window)
        if len(recent) < rules.max_window:
            return None
        modified = max(recent)

        # Step 3. The stock gets what meets the target, and the bond the rest.
        weight = capped_weight(rules.target, modified, rules.max_weight)
        state.allocation = Allocation((weight, 1 - weight))

        if workings:
            workings.section(f"Weights for {day.next}")
            workings.step("Stock log returns", returns, f"the last {rules.window}, oldest first")
            workings.step(
                "Initial Realized Volatility", initial, f"their sample deviation × √{rules.days_a_year}"
            )
            workings.step("Modified Realized Volatility", modified, f"max{recent}")
            workings.step("Stock weight", weight, f"min({rules.max_weight}, {rules.target} / {modified})")
            workings.step("Bond weight", 1 - weight, f"1 - {weight}")
        stock, bond = state.legs
        return Rebalance(
            index=rules.id,
            date=day.date,
            effective=day.next,
            weights={stock.symbol: weight, bond.symbol: 1 - weight},
            signals={"volatility": modified, "initial_volatility": initial},
        )
