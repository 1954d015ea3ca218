"""An open stand-in for RBP: the revenue growth that a price requires, and the chance of reaching it."""

from collections.abc import Sequence
from math import erfc, fsum, log1p, sqrt

import numpy as np

from closebell.quant.linear import Array

YEARS = 10
# The search's bounds. A price that asks for more or less gets the bound.
LEAST_GROWTH, MOST_GROWTH = -0.5, 1.0
_HALVINGS = 60
# The industry's record counts as much as so many years of the company's own.
INDUSTRY_YEARS = 3
LEAST_DEVIATION = 0.02


def required_growth(multiple: Array, discount_rate: float, terminal_growth: float) -> Array:
    """The yearly growth at which ten years of cash flows, then a perpetuity, are worth `multiple` of today's."""
    perpetuity = (1 + terminal_growth) / (discount_rate - terminal_growth)
    low, high = np.full(len(multiple), LEAST_GROWTH), np.full(len(multiple), MOST_GROWTH)
    for _ in range(_HALVINGS):
        growth = (low + high) / 2
        step = (1 + growth) / (1 + discount_rate)
        worth = np.full(len(multiple), perpetuity)
        for _ in range(YEARS):
            worth = step * (1 + worth)
        low, high = np.where(worth < multiple, growth, low), np.where(worth < multiple, high, growth)
    required: Array = (low + high) / 2
    return required


def probabilities(required: Array, pasts: Sequence[Sequence[float]], industries: Sequence[str]) -> Array:
    """The chance of growing as fast as required, if ln(1 + growth) is normal. `pasts` holds such logarithms.

    The mean and variance are the company's own, shrunk toward its industry's. An industry with fewer
    than two observations borrows the whole universe's.
    """
    pooled: dict[str, list[float]] = {}
    for industry, past in zip(industries, pasts, strict=True):
        pooled.setdefault(industry, []).extend(past)
    overall = _moments([value for past in pasts for value in past])
    priors = {industry: _moments(past) if len(past) > 1 else overall for industry, past in pooled.items()}
    chances = []
    for growth, past, industry in zip(required.tolist(), pasts, industries, strict=True):
        (own_mean, own_variance), (prior_mean, prior_variance) = _moments(past), priors[industry]
        mean = _shrunk(own_mean, len(past), prior_mean)
        deviation = max(sqrt(_shrunk(own_variance, max(len(past) - 1, 0), prior_variance)), LEAST_DEVIATION)
        chances.append(erfc((log1p(growth) - mean) / deviation / sqrt(2)) / 2)
    return np.array(chances)


def _shrunk(own: float, years: int, prior: float) -> float:
    return (years * own + INDUSTRY_YEARS * prior) / (years + INDUSTRY_YEARS)


def _moments(values: Sequence[float]) -> tuple[float, float]:
    mean = fsum(values) / max(len(values), 1)
    return mean, fsum([(value - mean) * (value - mean) for value in values]) / max(len(values) - 1, 1)
