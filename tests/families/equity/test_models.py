"""The stand-ins recover what was put into simulated data."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from closebell.families.equity.optimised import quintiles, trading_costs
from closebell.quant.linear import cholesky
from closebell.quant.reverse_dcf import probabilities, required_growth
from closebell.quant.risk_model import dummies, estimate, factor_returns, standardised


@pytest.mark.parametrize("growth", [-0.2, 0.0, 0.025, 0.09, 0.4])
def test_the_reverse_dcf_recovers_the_growth_that_a_price_was_made_from(growth):
    flows = [(1 + growth) ** year for year in range(1, 11)]
    perpetuity = flows[-1] * 1.025 / (0.09 - 0.025)
    worth = sum(flow / 1.09**year for year, flow in enumerate(flows, 1)) + perpetuity / 1.09**10
    assert required_growth(np.array([worth]), 0.09, 0.025)[0] == pytest.approx(growth, abs=1e-12)


def test_a_price_beyond_any_growth_gets_the_bound():
    assert required_growth(np.array([-5.0, 1e9]), 0.09, 0.025) == pytest.approx([-0.5, 1.0])


def test_a_short_history_is_shrunk_toward_the_industry():
    # The industry's three years have a mean of 0.1 and a variance of 0.01.
    pasts = [[0.0, 0.1], [0.2], []]
    chances = probabilities(np.full(3, math.expm1(0.12)), pasts, ["I"] * 3)
    expected = [
        NormalDist((2 * 0.05 + 3 * 0.1) / 5, math.sqrt((0.005 + 3 * 0.01) / 4)),
        NormalDist((0.2 + 3 * 0.1) / 4, 0.1),
        NormalDist(0.1, 0.1),
    ]
    assert chances == pytest.approx([1 - each.cdf(0.12) for each in expected])


def test_quintiles_are_within_each_industry_and_ties_share_one():
    assert quintiles([*range(10), 0.5], ["A"] * 10 + ["B"]) == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 3]
    assert quintiles([0, 0, 0, 0, 1], ["A"] * 5) == [3, 3, 3, 3, 5]


def test_trading_costs_fall_with_the_root_of_liquidity():
    costs = trading_costs(np.array([1e-3, 25.0, 100.0, 400.0, 1e9, 0.0]), 0.001)
    assert costs == pytest.approx([0.01, 0.002, 0.001, 0.0005, 0.00025, 0.001])


def test_a_style_has_a_cap_weighted_mean_of_zero_and_no_outlier():
    values, caps = np.array([*range(99), 1e9, np.nan]), np.arange(1.0, 102)
    scores = standardised(values, caps)
    assert (scores @ caps, scores[:100].std(), scores[100]) == pytest.approx((0, 1, 0), abs=1e-9)
    assert scores[99] == scores[98] < 2


def test_the_risk_model_recovers_known_factors():
    random, stocks, days = np.random.default_rng(1), 1200, 1000
    _, industries = dummies([f"I{number % 4}" for number in range(stocks)])
    exposures = np.hstack((random.standard_normal((stocks, 8)), industries))
    volatilities = np.array([*np.linspace(0.03, 0.08, 8), 0.16, 0.18, 0.2, 0.22])
    correlations = np.eye(12)
    correlations[8:, 8:] += 0.7 * (1 - np.eye(4))
    correlations[0, 1] = correlations[1, 0] = -0.5
    covariance = correlations * np.outer(volatilities, volatilities)
    factors = random.multivariate_normal(np.zeros(12), covariance / 252, days)
    specific, caps = random.uniform(0.1, 0.3, stocks), random.lognormal(0, 1, stocks)
    returns = factors @ exposures.T + random.standard_normal((days, stocks)) * specific / 252**0.5
    returns[random.random(returns.shape) < 0.02] = np.nan

    found = factor_returns(exposures, returns, np.sqrt(caps))
    assert min(np.corrcoef(found[:, k], factors[:, k])[0, 1] for k in range(12)) > 0.96
    model = estimate(list("abcdefghijkl"), exposures, returns, caps)
    estimated = model.root @ model.root.T
    deviations = np.sqrt(estimated.diagonal())
    assert deviations == pytest.approx(volatilities, rel=0.08)
    assert estimated / np.outer(deviations, deviations) == pytest.approx(correlations, abs=0.11)
    assert model.specific == pytest.approx(specific, rel=0.1)


def test_each_days_regression_is_least_squares_on_the_stocks_that_have_a_return():
    random = np.random.default_rng(2)
    exposures = np.hstack((random.standard_normal((30, 2)), dummies(["A"] * 28 + ["B"] * 2)[1]))
    returns, weights = random.normal(0, 0.01, (3, 30)), random.uniform(1, 9, 30)
    # On the last day an industry has no stock at all.
    returns[1, :5] = returns[2, 28:] = np.nan
    for found, day in zip(factor_returns(exposures, returns, weights), returns, strict=True):
        rows = ~np.isnan(day)
        scale = np.sqrt(weights[rows])
        assert found == pytest.approx(np.linalg.lstsq(exposures[rows] * scale[:, None], day[rows] * scale)[0])


def test_a_singular_covariance_has_a_root_and_an_impossible_one_has_none():
    singular = np.array([[4.0, 2, 0, 6], [2, 1, 0, 3], [0, 0, 0, 0], [6, 3, 0, 10]])
    assert cholesky(singular) @ cholesky(singular).T == pytest.approx(singular)
    for impossible in ([[1.0, 2], [2, 1]], [[-1.0]], [[1.0, 0.5], [0.1, 1]]):
        with pytest.raises(ValueError, match="not positive semi-definite"):
            cholesky(np.array(impossible))
