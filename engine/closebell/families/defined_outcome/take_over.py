"""The series with which an index carries on from another calculation agent."""

import datetime as dt
from collections.abc import Mapping
from math import fsum

from closebell.errors import CalculationError
from closebell.families.defined_outcome.definition import PARTICIPATION, DefinedOutcomeDefinition
from closebell.families.defined_outcome.legs import OptionHolding
from closebell.families.defined_outcome.market import Market
from closebell.families.defined_outcome.series import Options, Series
from closebell.families.defined_outcome.start import ROLES, Start, StartSeries
from closebell.families.workings import Workings
from closebell.quant.options import Contract, neighbours


def series_of(
    rules: DefinedOutcomeDefinition,
    start: Start,
    basket: float,
    markets: Mapping[str, Market],
    workings: Workings | None,
) -> list[Series]:
    """Strikes and shares are kept as given. Fixed income is what the options leave of each series' value."""
    held, scale = [], start.level / fsum(given.value for given in start.series)
    for number, given in enumerate(start.series, 1):
        if workings:
            workings.section(f"Series {number}, taken over")
        series = Series(number, 0.0, _options(rules, given, markets, workings), launching=False)
        series.bond_shares = (given.value * scale - series.equity()) / basket
        held.append(series)
        if workings:
            series.explain(basket, workings)
    return held


def _options(
    rules: DefinedOutcomeDefinition,
    given: StartSeries,
    markets: Mapping[str, Market],
    workings: Workings | None,
) -> Options | None:
    if not (given.struck and given.expiry and given.spot and given.equity_shares):
        return None
    underlying, shape = given.underlying or rules.underlying, given.shape or rules.shape
    calls = given.participation or (rules.calls if shape == rules.shape else PARTICIPATION[shape])
    quantities = {"atm_put": -1.0, "otm_put": 1.0 if shape == "protection" else -1.0}
    quantities |= {"atm_call": calls, "otm_call": -calls}
    market, legs = markets[underlying], []
    for role in filter(given.legs.__contains__, ROLES[shape]):
        theirs = given.legs[role]
        leg = OptionHolding(role, theirs.strike, quantities[role])
        if theirs.bracket:
            leg.bracket = leg.used = _weighted(theirs.bracket, given.expiry, leg.strike)
            leg.due = False
        leg.mark(market, given.expiry, workings)
        if theirs.value is not None:
            leg.value = theirs.value
            if workings:
                workings.step(f"{leg.name} {leg.strike}", leg.value, "as `start` gives it")
        elif leg.valued != market.date:
            raise CalculationError(
                f"{market.symbol} has no usable quote on {market.date} for the {leg.name} of {given.expiry}."
                " Send that day's chain, or give the leg's `value` in `start`."
            )
        leg.cost = leg.value if theirs.cost is None else theirs.cost
        legs.append(leg)
    return Options(
        underlying,
        shape,
        given.struck,
        given.expiry,
        given.spot,
        given.bond_yield,
        given.credit,
        legs,
        given.equity_shares,
    )


def _weighted(contracts: list[tuple[dt.date, float]], expiry: dt.date, strike: float) -> list[Contract]:
    expiries, bracket = sorted({listed for listed, _ in contracts}), []
    for place, weight in neighbours([listed.toordinal() for listed in expiries], expiry.toordinal()):
        strikes = sorted({each for listed, each in contracts if listed == expiries[place]})
        bracket += [
            Contract(expiries[place], strikes[at], weight * w) for at, w in neighbours(strikes, strike)
        ]
    return bracket
