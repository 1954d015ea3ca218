"""`vol-blend`: stock and bond, with the stock cut back as its volatility passes a target.

It follows the Transparent Value Blended Index methodology.
"""

from functools import partial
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
        rules, growth, windows = self.definition, moves.growth[0], (state.log_returns, state.volatilities)

        # Steps 1 and 2 are the same for variants that differ in their target or bond, so one does them for all.
        key = (VolBlend, growth, rules.window, rules.max_window, rules.days_a_year)
        before, after = day.shared(key, partial(_roll, rules, windows, growth))
        returns, recent, modified = after if before == windows else _roll(rules, windows, growth)[1]
        state.log_returns, state.volatilities = returns, recent
        if modified is None:
            return None
        initial = recent[-1]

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


def _roll(
    rules: VolBlendDefinition, windows: tuple[Window, Window], growth: float
) -> tuple[tuple[Window, Window], tuple[Window, Window, float | None]]:
    """The windows as given, and a day later with the Modified Realized Volatility, once there is one."""
    returns, recent = windows

    # Step 1. Tomorrow's volatility comes from the returns that end today.
    returns = push(returns, log(growth), rules.window)
    if len(returns) == rules.window:
        recent = push(recent, annual_volatility(returns, rules.days_a_year), rules.max_window)

    # Step 2. The highest of the last few, tomorrow's included.
    return windows, (returns, recent, max(recent) if len(recent) == rules.max_window else None)
