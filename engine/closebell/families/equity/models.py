"""The two proprietary inputs of the optimiser, as supplied or by their open stand-ins."""

import datetime as dt
from itertools import pairwise
from math import fsum, inf, log

import numpy as np

from closebell.errors import CalculationError
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.screen import Screen
from closebell.families.equity.state import EquityState
from closebell.families.equity.universe import Report, Universe
from closebell.families.workings import Workings
from closebell.quant.linear import Array, cholesky
from closebell.quant.reverse_dcf import probabilities, required_growth
from closebell.quant.risk_forecast import forecast
from closebell.quant.risk_model import STYLES, Companies, RiskModel, dummies, estimate, style_exposures

_OLDEST_ACCOUNTS = dt.timedelta(days=730)
# Reports closer than this overlap, as trailing figures that come each quarter do.
_ABOUT_A_YEAR = dt.timedelta(days=330)
_DAYS_A_YEAR = 365.25
# A year's growth is cut off at a doubling or a halving. More is a merger or a demerger.
_LARGEST_LOG_GROWTH = log(2)
_MARGIN_YEARS = 3
# In years of revenue.
_DEPOSITS = 2


def require_risk_data(rules: EquityDefinition, state: EquityState, screen: Screen, date: dt.date) -> None:
    if rules.risk_model:
        screen.require(state.supplied.rows.__contains__, "no supplied exposures", "always")
        screen.require(state.supplied.specific.__contains__, "no supplied specific risk", "always")
        screen.require(lambda _: state.supplied.covariances, "no supplied factor covariances")
        return
    counts = (~np.isnan(state.history.returns)).sum(axis=0).tolist()
    screen.require(lambda slot: counts[slot] >= rules.min_returns, f"fewer than {rules.min_returns} returns")
    _require_accounts(state, screen, date)
    reports = state.universe.reports
    screen.require(
        lambda slot: None not in (reports[slot][-1].book_value, reports[slot][-1].net_income),
        "no book value or no net income",
    )


def require_rbp_data(
    rules: EquityDefinition, state: EquityState, screen: Screen, date: dt.date, workings: Workings | None
) -> None:
    if is_rbp_supplied(rules, state):
        screen.require(
            lambda slot: state.universe.members[slot].rbp is not None, "no supplied RBP probability"
        )
        return
    _require_accounts(state, screen, date)
    if workings and any(_is_financial(rules, state.universe, slot) for slot in screen.slots):
        workings.corrected("banks and insurers are valued on their equity")
    screen.require(
        lambda slot: _cash_flow(rules, state.universe, slot) > 0,
        "no revenue or no profit, so no RBP probability",
        "never",
    )


def is_rbp_supplied(rules: EquityDefinition, state: EquityState) -> bool:
    listed = (listing.rbp is not None for listing in state.universe.members.values())
    return rules.rbp == "supplied" or (rules.rbp == "auto" and any(listed))


def risk_model(rules: EquityDefinition, state: EquityState, slots: list[int], caps: Array) -> RiskModel:
    if rules.risk_model:
        return _supplied_model(rules.risk_model, state, slots)
    reports = [state.universe.reports[slot] for slot in slots]
    pasts = map(_past_growth, reports)
    # Accounts are in each company's own currency, and market caps in the index's.
    rates = np.array([state.stocks.exchange_rate(slot) for slot in slots])
    companies = Companies(
        market_cap=caps,
        book_value=rates * np.array([each[-1].book_value for each in reports]),
        net_income=rates * np.array([each[-1].net_income for each in reports]),
        revenue_growth=np.array([fsum(past) / len(past) if past else np.nan for past in pasts]),
        debt=rates * np.array([max(each[-1].debt or 0.0, 0.0) for each in reports]),
        traded_value=state.history.traded_value[slots],
    )
    returns = state.history.window(slots)
    industries, membership = dummies([state.universe.members[slot].industry for slot in slots])
    exposures = np.hstack((style_exposures(companies, returns), membership))
    if rules.risk_estimate == "forecast":
        return forecast([*STYLES, *industries], exposures, returns, caps, membership)
    return estimate([*STYLES, *industries], exposures, returns, caps)


def rbp_probabilities(rules: EquityDefinition, state: EquityState, slots: list[int]) -> Array:
    universe = state.universe
    if is_rbp_supplied(rules, state):
        return np.array([universe.members[slot].rbp for slot in slots])
    multiples = []
    for slot in slots:
        latest = universe.reports[slot][-1]
        net_debt = (
            0.0 if _is_financial(rules, universe, slot) else (latest.debt or 0.0) - (latest.cash or 0.0)
        )
        cap = universe.market_cap(state.stocks, slot) / state.stocks.exchange_rate(slot)
        multiples.append((cap + net_debt) / _cash_flow(rules, universe, slot))
    required = required_growth(np.array(multiples), rules.discount_rate, rules.terminal_growth)
    pasts = [_past_growth(universe.reports[slot]) for slot in slots]
    return probabilities(required, pasts, [universe.members[slot].industry for slot in slots])


def _require_accounts(state: EquityState, screen: Screen, date: dt.date) -> None:
    reports, oldest = state.universe.reports, date - _OLDEST_ACCOUNTS
    screen.require(
        lambda slot: slot in reports and reports[slot][-1].period_end >= oldest, "no accounts in two years"
    )


def _yearly(reports: list[Report]) -> list[tuple[Report, float]]:
    """Reports at least about a year apart, each with its revenue, going back from the latest that has any."""
    kept: list[tuple[Report, float]] = []
    for report in reversed(reports):
        apart = not kept or kept[-1][0].period_end - report.period_end >= _ABOUT_A_YEAR
        if apart and report.revenue and report.revenue > 0:
            kept.append((report, report.revenue))
    return kept


def _past_growth(reports: list[Report]) -> list[float]:
    """ln(1 + growth) of revenue, a year."""
    growths = (
        log(after / before) * _DAYS_A_YEAR / (later.period_end - earlier.period_end).days
        for (later, after), (earlier, before) in pairwise(_yearly(reports))
    )
    return [min(max(growth, -_LARGEST_LOG_GROWTH), _LARGEST_LOG_GROWTH) for growth in growths]


def _is_financial(rules: EquityDefinition, universe: Universe, slot: int) -> bool:
    """Whether its cash and debt are its stock in trade. The price has no say, or a dearer one could score higher."""
    industry, latest = universe.members[slot].industry, universe.reports[slot][-1]
    name = industry.lower()
    if industry in rules.financial_industries or "bank" in name or "insur" in name:
        return True
    cash, debt, revenue = latest.cash or 0.0, latest.debt or 0.0, latest.revenue or inf
    if "financ" in name:
        # The sector also has exchanges, brokers and rating agencies.
        return cash + debt > revenue
    # Net cash beyond all its equity is other people's: deposits, or premiums.
    return cash - debt > max(_DEPOSITS * revenue, latest.book_value or inf)


def _cash_flow(rules: EquityDefinition, universe: Universe, slot: int) -> float:
    """The latest revenue at the last few years' mean margin: after interest for a bank, else before it."""
    years, on_equity = _yearly(universe.reports[slot])[:_MARGIN_YEARS], _is_financial(rules, universe, slot)
    margins = []
    for report, revenue in years:
        operating, net = (report.operating_income or 0.0) * (1 - rules.tax_rate), report.net_income or 0.0
        margins.append(((net or operating) if on_equity else (operating or net)) / revenue)
    return years[0][1] * fsum(margins) / len(margins) if years else 0.0


def _supplied_model(name: str, state: EquityState, slots: list[int]) -> RiskModel:
    supplied = state.supplied
    given = {(factor, other): value for factor, other, value in supplied.covariances}
    for factor in supplied.factors:
        if (factor, factor) not in given:
            raise CalculationError(
                f"The risk model {name} has exposures to {factor}, but no variance for it."
                f" Send a factor covariance of {factor} with itself."
            )
    # Either half of the matrix will do.
    covariance = np.array(
        [
            [given.get((row, column), given.get((column, row), 0.0)) for column in supplied.factors]
            for row in supplied.factors
        ]
    )
    try:
        root = cholesky(covariance)
    except ValueError:
        raise CalculationError(
            f"The factor covariances of the risk model {name} are not symmetric and positive semi-definite."
            " Correct them."
        ) from None
    exposures = supplied.exposures[[supplied.rows[slot] for slot in slots]]
    return RiskModel(supplied.factors, exposures, root, np.array([supplied.specific[slot] for slot in slots]))
