"""Where a `balanced` index gets its covariance."""

from math import log1p
from typing import NamedTuple

from msgspec import Struct, field

from closebell.errors import CalculationError
from closebell.families.balanced.definition import BalancedDefinition
from closebell.families.daily import Moves
from closebell.families.workings import Workings
from closebell.quant.windows import Ewma


class Covariance(NamedTuple):
    """Annual variances of the two components, and their covariance."""

    equity: float
    bond: float
    cross: float


class SuppliedRisk(Struct, tag="supplied"):
    """A licensee's own figures, which arrive as rate series."""

    def first_day(self, rules: BalancedDefinition) -> int:
        return 1

    def covariance(self, rules: BalancedDefinition, moves: Moves, workings: Workings | None) -> Covariance:
        equity, bond, correlation = (moves.rates[key] for key in ("equity_vol", "bond_vol", "correlation"))
        if min(equity, bond) < 0 or abs(correlation) > 1:
            raise CalculationError(
                f"The supplied volatilities are {equity} and {bond}, and the correlation is {correlation}."
                " Send volatilities in percent, not below 0, and a correlation from -1 to 1."
            )
        if workings:
            workings.step(
                "Risk model", "supplied", f"volatilities {equity}% and {bond}%, correlation {correlation}"
            )
        equity, bond = equity / 100, bond / 100
        return Covariance(equity * equity, bond * bond, correlation * equity * bond)


class EwmaRisk(Struct, tag="ewma"):
    """An open stand-in for truVol: exponentially weighted products of log excess returns, no mean removed."""

    products: tuple[Ewma, Ewma, Ewma] = field(default_factory=lambda: (Ewma(), Ewma(), Ewma()))

    def first_day(self, rules: BalancedDefinition) -> int:
        return 1 + rules.seed_days

    def covariance(
        self, rules: BalancedDefinition, moves: Moves, workings: Workings | None
    ) -> Covariance | None:
        if not moves.growth:
            return None
        excess = [growth - 1 - moves.accrual for growth in moves.growth]
        if min(excess) <= -1:
            raise CalculationError(
                f"A component's excess return is {min(excess):.2%}. Check the day's prices."
            )
        equity, bond = map(log1p, excess)
        today = (equity * equity, bond * bond, equity * bond)
        means = [
            ewma.add(x, rules.decay, rules.seed_days) for ewma, x in zip(self.products, today, strict=True)
        ]
        if workings:
            how = f"{rules.days_a_year} × EWMA of products of ln(1 + excess return), decay {rules.decay}"
            workings.step("Risk model", "ewma, an open stand-in for truVol", how)
        annual = [rules.days_a_year * mean for mean in means if mean is not None]
        return Covariance(*annual) if annual else None


Risk = SuppliedRisk | EwmaRisk
RISK_MODELS: dict[str, type[Risk]] = {"supplied": SuppliedRisk, "ewma": EwmaRisk}
