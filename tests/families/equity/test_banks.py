"""The reverse DCF values banks and insurers on their equity."""

import re
from math import log1p
from statistics import NormalDist

import pytest
from scipy.optimize import brentq

from closebell.messages.records import Exposure, FactorCovariance, Fundamental, Member, Price, SpecificRisk
from tests.desk import Desk, day
from tests.families.equity.markets import index

CAPS = {"A": 1400.0, "B": 1600.0, "C": 1800.0, "D": 2000.0, "E": 2200.0}
BANKS = index("optimised", risk_model="M", max_tracking_error=1.0, max_overweight=1.0, max_weight=0.5)


def companies(date, industry, **accounts):
    """Alike but for their prices. Revenue stands still at 1,000, and 100 is left after interest and tax."""
    records = [FactorCovariance(date, "M", "f", "f", 0.01)]
    for symbol, cap in CAPS.items():
        records += [
            Member(date, "U", symbol, industry=industry, market_cap=cap),
            Price(date, symbol, 10.0),
            Exposure(date, "M", symbol, "f", 1.0),
            SpecificRisk(date, "M", symbol, 0.2),
        ]
        figures = {"revenue": 1000.0, "operating_income": 200.0, "net_income": 100.0, "book_value": 900.0}
        records += [
            Fundamental(day(f"{year}-02-15"), symbol, day(f"{year - 1}-12-31"), **figures | accounts)
            for year in (2023, 2024)
        ]
    return records


def chance(worth, cash_flow):
    def value(growth):
        flows = [cash_flow * ((1 + growth) / 1.09) ** year for year in range(1, 11)]
        return sum(flows) + flows[-1] * 1.025 / (0.09 - 0.025)

    return 1 - NormalDist(0, 0.02).cdf(log1p(brentq(lambda growth: value(growth) - worth, -0.5, 1)))


def scores(industry, accounts, **keys):
    date = day("2024-03-01")
    steps = Desk(BANKS | keys).deliver(companies(date, industry, **accounts)).explain("X", date).steps
    return [float(found[1]) for step in steps if (found := re.match(r"score (\S+),", step.formula))]


@pytest.mark.parametrize(
    ("industry", "accounts", "keys"),
    [
        ("Regional Banks", {"cash": 9000.0, "debt": 500.0}, {}),
        ("Reinsurance", {"cash": 100.0, "debt": 400.0}, {}),
        ("Financials", {"cash": 3000.0, "debt": 8000.0}, {}),
        ("4010", {"cash": 9000.0}, {}),
        ("4030", {"debt": 300.0}, {"financial_industries": ["4030"]}),
    ],
)
def test_a_banks_probability_falls_with_its_price_whatever_its_cash_and_debt(industry, accounts, keys):
    expected = [chance(cap, 100) for cap in CAPS.values()]
    assert scores(industry, accounts, **keys) == pytest.approx(expected, rel=1e-4)
    assert expected[0] > 0.3 > 0.05 > expected[-1]


@pytest.mark.parametrize("industry", ["Industrials", "Financials"])
def test_another_company_is_valued_with_its_net_debt_on_its_operating_income(industry):
    expected = [chance(cap + 300, 150) for cap in CAPS.values()]
    assert scores(industry, {"cash": 100.0, "debt": 400.0}) == pytest.approx(expected, rel=1e-4)
