"""Where a `balanced` index gets its covariance."""

from math import log1p, sqrt
from typing import NamedTuple

from msgspec import Struct, field

from closebell.errors import CalculationError
from closebell.families.balanced.definition import RISK_SERIES, BalancedDefinition
from closebell.families.daily import Moves
from closebell.families.workings import Workings
from closebell.quant.windows import Ewma, Window, push


class Covariance(NamedTuple):
    """Annual variances of the two components, and their covariance."""

    equity: float
    bond: float
    cross: float


def _given(moves: Moves, kind: str) -> Covariance:
    equity, bond, correlation = (moves.rates[key] for key in RISK_SERIES)
    if min(equity, bond) < 0 or abs(correlation) > 1:
        raise CalculationError(
            f"The {kind} volatilities are {equity} and {bond}, and the correlation is {correlation}."
            " Send volatilities in percent, not below 0, and a correlation from -1 to 1."
        )
    equity, bond = equity / 100, bond / 100
    return Covariance(equity * equity, bond * bond, correlation * equity * bond)


class SuppliedRisk(Struct, tag="supplied"):
    """A licensee's own figures, which arrive as rate series."""

    def first_day(self, rules: BalancedDefinition) -> int:
        return 1

    def covariance(self, rules: BalancedDefinition, moves: Moves, workings: Workings | None) -> Covariance:
        if workings:
            how = "volatilities {}% and {}%, correlation {}".format(
                *(moves.rates[key] for key in RISK_SERIES)
            )
            workings.step("Risk model", "supplied", how)
        return _given(moves, "supplied")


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


class HarRisk(Struct, tag="har"):
    """An open stand-in for truVol: each realised variance, and the covariance, forecast by a HAR regression."""

    realised: tuple[Window, ...] = ((), (), ())

    def first_day(self, rules: BalancedDefinition) -> int:
        return max(rules.har_spans) + rules.seed_days

    def covariance(
        self, rules: BalancedDefinition, moves: Moves, workings: Workings | None
    ) -> Covariance | None:
        # Imported here, since the other risk models need no numpy.
        from closebell.quant.har import forecast

        size, today = max(rules.har_spans) + rules.har_window, _given(moves, "realised")
        self.realised = tuple(push(past, x, size) for past, x in zip(self.realised, today, strict=True))
        if len(self.realised[0]) < self.first_day(rules):
            return None
        (equity, bond, cross), coefficients = forecast(self.realised, rules.har_spans)
        if workings:
            days = len(self.realised[0]) - max(rules.har_spans)
            workings.step("Risk model", "har, an open stand-in for truVol", f"fitted on the last {days} days")
            how = "the intercept, then the slopes on the means of {}, {} and {} days".format(*rules.har_spans)
            names = ("equity variance", "fixed income variance", "covariance")
            for name, value, fit in zip(names, today, coefficients, strict=True):
                workings.step(f"Realised {name}", value)
                workings.step(f"HAR fit of the {name}", fit, how)
        # Three separate forecasts could imply a correlation beyond 1.
        bound = sqrt(equity * bond)
        return Covariance(equity, bond, min(max(cross, -bound), bound))


Risk = SuppliedRisk | EwmaRisk | HarRisk
RISK_MODELS: dict[str, type[Risk]] = {"supplied": SuppliedRisk, "ewma": EwmaRisk, "har": HarRisk}
