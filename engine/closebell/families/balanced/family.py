"""The daily rebalance of a `balanced` index."""

from math import sqrt

from closebell.families.balanced.definition import BalancedDefinition
from closebell.families.balanced.risk import RISK_MODELS, Risk
from closebell.families.daily import Allocation, DailyFamily, DailyState, Moves
from closebell.families.day import Day
from closebell.families.workings import Workings
from closebell.messages.events import Rebalance
from closebell.quant.windows import capped_weight


class BalancedState(DailyState, kw_only=True):
    risk: Risk
    # The adjusted weights of the last `lag` closes. The oldest earn the next return.
    announced: list[tuple[float, float]]


class Balanced(DailyFamily[BalancedDefinition, BalancedState]):
    definition_type = BalancedDefinition
    state_type = BalancedState

    def start(self) -> BalancedState:
        return BalancedState(legs=self.new_legs(), risk=RISK_MODELS[self.definition.risk](), announced=[])

    def warm_up(self) -> int:
        return self.start().risk.first_day(self.definition) + self.definition.lag - 1

    def rebalance(
        self, state: BalancedState, day: Day, moves: Moves, workings: Workings | None
    ) -> Rebalance | None:
        rules = self.definition
        effective = day.calendar.shift(day.date, rules.lag)
        if workings:
            for role, growth in zip(rules.legs(), moves.growth, strict=False):
                formula = f"{growth - 1} - {moves.accrual}"
                workings.step(f"{role} excess return", growth - 1 - moves.accrual, formula)
            workings.section(f"Weights for {effective}")
        covariance = state.risk.covariance(rules, moves, workings)
        if covariance is None:
            return None

        # Equity gets what meets its own target, and fixed income the rest.
        equity_vol, bond_vol = sqrt(covariance.equity), sqrt(covariance.bond)
        equity = capped_weight(rules.equity_target, equity_vol, 1.0)
        bond = 1 - equity

        # The mix is then scaled to the index's target. A perfect hedge can round to just below zero.
        variance = (
            equity * equity * covariance.equity
            + bond * bond * covariance.bond
            + 2 * equity * bond * covariance.cross
        )
        portfolio_vol = sqrt(max(variance, 0.0))
        leverage = capped_weight(rules.target, portfolio_vol, rules.max_leverage)
        adjusted = (leverage * equity, leverage * bond)

        state.announced = [*state.announced, adjusted][-rules.lag :]
        if len(state.announced) == rules.lag:
            due = state.announced[0]
            # Both components count in excess of the rate, so the whole exposure is borrowed.
            state.allocation = Allocation(due, -(due[0] + due[1]), rules.fee)

        if workings:
            workings.step("Equity volatility", equity_vol, f"√{covariance.equity}")
            workings.step("Fixed income volatility", bond_vol, f"√{covariance.bond}")
            workings.step("Covariance", covariance.cross)
            workings.step("Equity weight", equity, f"min(1, {rules.equity_target} / {equity_vol})")
            workings.step("Fixed income weight", bond, f"1 - {equity}")
            workings.step("Portfolio volatility", portfolio_vol, "√(w'Σw)")
            workings.step(
                "Leverage ratio", leverage, f"min({rules.max_leverage}, {rules.target} / {portfolio_vol})"
            )
            workings.step("Adjusted equity weight", adjusted[0], f"{leverage} × {equity}")
            workings.step("Adjusted fixed income weight", adjusted[1], f"{leverage} × {bond}")
        return Rebalance(
            index=rules.id,
            date=day.date,
            effective=effective,
            weights={state.legs[0].symbol: adjusted[0], state.legs[1].symbol: adjusted[1]},
            signals={
                "volatility": portfolio_vol,
                "equity_volatility": equity_vol,
                "bond_volatility": bond_vol,
                "covariance": covariance.cross,
                "leverage": leverage,
            },
        )
