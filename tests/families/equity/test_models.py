"""The stand-ins recover what was put into simulated data."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from closebell.families.equity.optimised import quintiles, trading_costs
from closebell.quant.linear import cholesky
from closebell.quant.reverse_dcf import probabilities, required_growth
from closebell.quant.risk_forecast import forecast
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


def hidden_groups(seed, link):
    """A year of returns in 4 industries of 60. In each, the first 15 share a move that no exposure shows."""
    random = np.random.default_rng(seed)
    industries = np.repeat(np.eye(4), 60, axis=0)
    exposures = np.hstack((random.standard_normal((240, 2)), industries))
    hidden = industries * (np.arange(240) % 60 < 15)[:, None]
    loadings = np.hstack((exposures * [0.03, 0.03, 0.15, 0.15, 0.15, 0.15], link * hidden, 0.2 * np.eye(240)))
    returns = random.standard_normal((252, 250)) @ loadings.T / 252**0.5
    returns[random.random(returns.shape) < 0.01] = np.nan
    return (list("abcdef"), exposures, returns, np.ones(240)), industries, loadings


def test_the_forecast_finds_groups_that_the_sample_model_misses():
    given, industries, loadings = hidden_groups(3, link=0.15)
    # Long the hidden groups, and short the rest of their industries.
    active = np.where(np.arange(240) % 60 < 15, 1 / 60, 0) - 1 / 240
    true = np.linalg.norm(active @ loadings)
    assert true / estimate(*given).volatility(active) > 2
    assert true / forecast(*given, industries).volatility(active) == pytest.approx(1, abs=0.12)


def test_it_finds_next_to_none_in_noise_and_is_right_about_single_stocks():
    given, industries, loadings = hidden_groups(4, link=0)
    model = forecast(*given, industries)
    assert len(model.factors) <= 6 + 1
    assert np.mean(model.specific) == pytest.approx(0.2, rel=0.02)
    assert model.stock_volatilities() == pytest.approx(np.linalg.norm(loadings, axis=1), rel=0.2)


def test_it_follows_a_change_of_regime_sooner_than_the_sample():
    (factors, exposures, returns, caps), industries, loadings = hidden_groups(5, link=0)
    calm = np.linalg.norm(loadings, axis=1).mean()
    returns[-63:] *= 2
    # The last quarter is a quarter of the sample, and 0.657 of the weight at a half-life of 42 days.
    for model, share in (
        (estimate(factors, exposures, returns, caps), 0.25),
        (forecast(factors, exposures, returns, caps, industries), 0.657),
    ):
        assert np.mean(model.stock_volatilities()) == pytest.approx(calm * (1 + 3 * share) ** 0.5, rel=0.05)


@pytest.mark.parametrize("stocks", [1, 2, 5, 30])
def test_thin_industries_flat_prices_and_short_windows_give_finite_risks(stocks):
    random = np.random.default_rng(stocks)
    _, industries = dummies([f"I{min(number, 3)}" for number in range(stocks)])
    exposures = np.hstack((random.standard_normal((stocks, 7)), np.zeros((stocks, 1)), industries))
    returns = random.normal(0, 0.01, (40, stocks))
    returns[:, 0], returns[:20, -1] = 0.0, np.nan
    model = forecast(
        [*map(str, range(exposures.shape[1]))], exposures, returns, np.arange(1.0, stocks + 1), industries
    )
    assert ((model.stock_volatilities() >= 0.05) & (model.stock_volatilities() < 0.5)).all()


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
