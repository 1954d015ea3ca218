"""The daily rebalance of a `prism` index."""

from math import fsum

from msgspec import Struct, field

from closebell.errors import CalculationError
from closebell.families.daily import Allocation, DailyFamily, DailyState, Moves
from closebell.families.daily.overlay import Overlay
from closebell.families.day import Day
from closebell.families.prism.definition import PrismDefinition
from closebell.families.prism.signals import SubIndex, bond_multiplier, equity_multiplier, rank_with_cash
from closebell.families.workings import Workings
from closebell.messages.events import Rebalance
from closebell.quant.windows import Window, annual_volatility, mean, push

VOLATILITY_FLOOR = 1e-8
_PLAIN_EQUITY_AND_BOND_SCENARIO = 3


class Mix(Struct):
    """Final weights of equity, bond and commodity, and the scale that step 5 puts on their return."""

    weights: tuple[float, ...]
    scale: float


class PrismState(DailyState, kw_only=True):
    assets: list[SubIndex]
    spreads: Window = ()
    yields: Window = ()
    # The mixes of the last `weight_lag` closes. The oldest earns the next return.
    announced: list[Mix] = field(default_factory=list)
    overlay: Overlay = field(default_factory=Overlay)


class Prism(DailyFamily[PrismDefinition, PrismState]):
    definition_type = PrismDefinition
    state_type = PrismState

    def start(self) -> PrismState:
        return PrismState(legs=self.new_legs(), assets=[SubIndex() for _ in self.definition.legs()])

    def warm_up(self) -> int:
        rules = self.definition
        return rules.first_weights_day() + rules.weight_lag - 1 + rules.returns_needed()

    def rebalance(
        self, state: PrismState, day: Day, moves: Moves, workings: Workings | None
    ) -> Rebalance | None:
        rules = self.definition
        spread = moves.rates["ten_year"] - moves.rates["three_month"]
        state.spreads = push(state.spreads, spread, rules.curve_lag + rules.curve_window)
        state.yields = push(state.yields, moves.rates["ten_year"], rules.yield_window)
        if not moves.growth:
            return None

        # The bond and the commodity arrive as excess-return levels. The equity pays the rate here.
        equity, bond, commodity = moves.growth
        excess = (equity - 1 - moves.accrual, bond - 1, commodity - 1)
        if min(excess) <= -1:
            raise CalculationError(
                f"A sub-index's excess return is {min(excess):.2%}. Check the day's prices."
            )
        if workings:
            workings.step("equity excess return", excess[0], f"{equity - 1} - {moves.accrual}")
        self._follow_assets(state, excess)
        if state.count < rules.first_weights_day():
            return None

        mix, signals = self._weigh(state, moves, workings)
        leverage = self._control_risk(state, day, excess, workings)
        state.announced = [*state.announced, mix][-rules.weight_lag :]
        if leverage is not None:
            due = state.announced[0]
            exposures = tuple(leverage * due.scale * weight for weight in due.weights)
            state.allocation = Allocation(exposures, cash=-exposures[0])
            signals |= {"volatility": state.overlay.volatilities[0], "leverage": leverage}
        return Rebalance(
            index=rules.id,
            date=day.date,
            effective=day.calendar.shift(day.date, rules.weight_lag),
            weights={leg.symbol: weight for leg, weight in zip(state.legs, mix.weights, strict=True)},
            signals=signals,
        )

    def _follow_assets(self, state: PrismState, excess: tuple[float, ...]) -> None:
        """Steps 1 and 2."""
        rules = self.definition
        for asset, excess_return in zip(state.assets, excess, strict=True):
            asset.advance(rules, excess_return)
        if state.count > rules.return_window:
            ranks = rank_with_cash([asset.long_return(rules) for asset in state.assets])
            for asset, rank in zip(state.assets, ranks, strict=True):
                asset.ranks = push(asset.ranks, float(rank), rules.rank_window)

    def _weigh(
        self, state: PrismState, moves: Moves, workings: Workings | None
    ) -> tuple[Mix, dict[str, float]]:
        """Steps 3 and 4."""
        rules = self.definition
        equity, bond, commodity = state.assets
        if moves.rates["forward_pe"] == 0:
            raise CalculationError("`forward_pe` is 0, so there is no earnings yield. Correct that record.")
        earnings_yield = 100 / moves.rates["forward_pe"]
        curve, average_yield = mean(state.spreads[: rules.curve_window]), mean(state.yields)
        equity_scenario, equity_mult = equity_multiplier(
            rules, curve, mean(equity.ranks), moves.rates["ten_year"] - earnings_yield, equity.position
        )
        bond_scenario, bond_mult = bond_multiplier(
            rules, mean(bond.ranks), average_yield, state.spreads[-1], bond.position
        )

        volatilities = [annual_volatility(asset.returns, rules.days_a_year) for asset in state.assets]
        scaled = [
            max(volatility, VOLATILITY_FLOOR) * multiplier
            for volatility, multiplier in zip(volatilities, (equity_mult, bond_mult, 1.0), strict=True)
        ]
        inverses = [rules.target / volatility for volatility in scaled]
        if not (commodity.ranks[-1] == 1 and commodity.position == 1):
            inverses[2] = 0.0
        weights = tuple(inverse / fsum(inverses) for inverse in inverses)
        # 5A asks whether the multipliers add up to 15, which is to say that both are raised.
        defensive = _PLAIN_EQUITY_AND_BOND_SCENARIO not in (equity_scenario, bond_scenario)
        mix = Mix(weights, rules.defensive_scale if defensive else 1.0)

        signals = {"equity_multiplier": equity_mult, "bond_multiplier": bond_mult, "scale": mix.scale}
        signals |= {"yield_curve": curve, "average_yield": average_yield, "earnings_yield": earnings_yield}
        for role, asset, volatility in zip(rules.legs(), state.assets, volatilities, strict=True):
            signals[f"{role}_volatility"] = volatility
            signals[f"{role}_position"] = float(asset.position)
            signals[f"{role}_rank"] = asset.ranks[-1] if asset is commodity else mean(asset.ranks)
        if workings:
            self._explain_assets(state, volatilities, workings)
            workings.section("Step 3: volatility scalars")
            how = (
                f"mean ten-year less three-month rate of the {rules.curve_window} days to t-{rules.curve_lag}"
            )
            workings.step("Yield curve", curve, how)
            workings.step("Today's spread", state.spreads[-1], "ten-year less three-month rate")
            workings.step("Earnings yield", earnings_yield, f"100 / {moves.rates['forward_pe']}")
            workings.step("10Y moving average", average_yield, f"mean of the last {rules.yield_window} days")
            workings.step("Equity Mult", equity_mult, f"scenario {equity_scenario}")
            workings.step("Fixed Income Mult", bond_mult, f"scenario {bond_scenario}")
            workings.section("Step 4: inverse volatility weighting")
            for role, volatility, inverse, weight in zip(
                rules.legs(), scaled, inverses, weights, strict=True
            ):
                how = f"{rules.target} / {volatility}" if inverse else "it is not both first and rising"
                workings.step(f"{role} inverse weight", inverse, how)
                workings.step(f"{role} final weight", weight, f"{inverse} / {fsum(inverses)}")
        return mix, signals

    def _control_risk(
        self, state: PrismState, day: Day, excess: tuple[float, ...], workings: Workings | None
    ) -> float | None:
        """Steps 5 and 6: the reference index's return, and the K for the next day."""
        rules = self.definition
        if len(state.announced) < rules.weight_lag:
            return None
        due = state.announced[0]
        average = fsum(weight * value for weight, value in zip(due.weights, excess, strict=True))
        if workings:
            workings.section("Step 5: reference index")
            terms = " + ".join(
                f"{weight} × {value}" for weight, value in zip(due.weights, excess, strict=True)
            )
            workings.step("Weighted average return", average, terms)
            workings.step("Reference index return", due.scale * average, f"{due.scale} × {average}")
            workings.section(f"Step 6: risk control for {day.next}")
        return state.overlay.leverage(rules, 1 + due.scale * average, workings)

    def _explain_assets(self, state: PrismState, volatilities: list[float], workings: Workings) -> None:
        rules = self.definition
        workings.section("Steps 1 and 2: trend, volatility and rank")
        for role, asset, volatility in zip(rules.legs(), state.assets, volatilities, strict=True):
            workings.step(
                f"{role} sub-index", asset.levels[-1], "excess-return level, from 1 on the first day"
            )
            workings.step(f"{role} moving average", asset.moving_average(rules), f"{rules.trend_window} days")
            counts = f"up count {asset.up_count}, down count {asset.down_count}"
            workings.step(f"{role} position indicator", asset.position, counts)
            workings.step(f"{role} volatility", volatility, f"{rules.volatility_window} days")
            workings.step(f"{role} long return", asset.long_return(rules), f"{rules.return_window} days")
            workings.step(f"{role} average rank", mean(asset.ranks), f"mean{asset.ranks}, today's last")
