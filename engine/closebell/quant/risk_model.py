"""A factor risk model, and an open stand-in that estimates one from returns and company figures."""

from collections.abc import Sequence
from math import fsum, log, sqrt
from typing import NamedTuple

import numpy as np

from closebell.quant.linear import Array, cholesky, product, solve_normal
from closebell.quant.windows import TRADING_DAYS

STYLES = ("size", "value", "earnings_yield", "growth", "leverage", "momentum", "volatility", "liquidity")
# Momentum leaves out the last month, in which prices tend to reverse.
_MONTH = 21
# So much of each tail of a descriptor is pulled in.
_TAIL = 0.025
# A stock that is alone in its industry is fitted exactly, but is not without risk of its own.
LEAST_SPECIFIC_RISK = 0.05


class RiskModel(NamedTuple):
    """The stocks' annual covariance is X F X' + diag(specific²), and is never written out.

    `exposures` is X, by stock and factor, and F is `root` times its transpose.
    """

    factors: list[str]
    exposures: Array
    root: Array
    specific: Array

    def volatility(self, weights: Array) -> float:
        """Of a portfolio; or the tracking error, if the weights are active ones."""
        common = product("k,kj->j", product("i,ik->k", weights, self.exposures), self.root)
        own = weights * self.specific
        return sqrt(fsum([*(common * common).tolist(), *(own * own).tolist()]))

    def stock_volatilities(self) -> Array:
        common = product("ik,kj->ij", self.exposures, self.root)
        return np.sqrt(product("ij,ij->i", common, common) + self.specific * self.specific)


class Companies(NamedTuple):
    """One figure for each stock. NaN stands for a growth rate or a value traded that is not known."""

    market_cap: Array
    book_value: Array
    net_income: Array
    revenue_growth: Array
    debt: Array
    traded_value: Array


def style_exposures(companies: Companies, returns: Array) -> Array:
    """The eight styles, by stock, in the order of `STYLES`. `returns` is by day and stock, with NaN for none."""
    cap = companies.market_cap
    known = ~np.isnan(returns)
    filled, counts = np.where(known, returns, 0.0), known.sum(axis=0)
    deviations = np.where(known, filled - filled.sum(axis=0) / counts, 0.0)
    descriptors = (
        _logs(cap),
        companies.book_value / cap,
        companies.net_income / cap,
        companies.revenue_growth,
        companies.debt / (companies.debt + cap),
        _logs((1 + filled[:-_MONTH]).prod(axis=0)),
        np.sqrt((deviations * deviations).sum(axis=0) / (counts - 1)),
        _logs(companies.traded_value / cap),
    )
    return np.column_stack([standardised(descriptor, cap) for descriptor in descriptors])


def standardised(descriptor: Array, cap: Array) -> Array:
    """With its tails pulled in, a cap-weighted mean of 0 and a deviation of 1. An unknown value becomes 0."""
    scores, known = np.zeros(len(cap)), ~np.isnan(descriptor)
    if known.any():
        values = descriptor[known].clip(*np.quantile(descriptor[known], (_TAIL, 1 - _TAIL)))
        if values.min() < values.max():
            centre = fsum((values * cap[known]).tolist()) / fsum(cap[known].tolist())
            scores[known] = (values - centre) / values.std()
    return scores


def dummies(labels: Sequence[str]) -> tuple[list[str], Array]:
    """The distinct labels, and a column of ones and zeros for each."""
    names = sorted(set(labels))
    columns = {name: column for column, name in enumerate(names)}
    return names, np.eye(len(names))[[columns[label] for label in labels]]


def factor_returns(exposures: Array, returns: Array, weights: Array) -> Array:
    """Each day's weighted regression of the returns on the exposures, over the stocks that have one."""
    known, weighted = ~np.isnan(returns), exposures * weights[:, None]
    whole = product("ik,ij->kj", weighted, exposures)
    grams = np.empty((len(returns), *whole.shape))
    for day, present in enumerate(known):
        gone = ~present
        grams[day] = whole - product("ik,ij->kj", weighted[gone], exposures[gone])
        # A factor none of whose stocks has a return is left with rounding error, which must not be fitted.
        empty = grams[day].diagonal() <= 1e-9 * whole.diagonal()
        grams[day, empty] = grams[day, :, empty] = 0.0
    return solve_normal(grams, product("ti,ik->tk", np.where(known, returns, 0.0), weighted))


def estimate(factors: list[str], exposures: Array, returns: Array, cap: Array) -> RiskModel:
    """The stand-in. Large stocks have less noise of their own, so each weighs as the root of its market cap."""
    returns = returns[~np.isnan(returns).all(axis=1)]
    daily = factor_returns(exposures, returns, np.sqrt(cap / cap.max()))
    centred = daily - daily.sum(axis=0) / len(daily)
    covariance = product("tk,tj->kj", centred, centred) * (TRADING_DAYS / (len(daily) - 1))
    residuals = returns - product("tk,ki->ti", daily, exposures.T)
    specific = np.sqrt(TRADING_DAYS * np.nanvar(residuals, axis=0, ddof=1))
    return RiskModel(factors, exposures, cholesky(covariance), np.maximum(specific, LEAST_SPECIFIC_RISK))


def _logs(values: Array) -> Array:
    # numpy's own logarithm differs in the last bit from one processor to another.
    return np.array([log(value) if value > 0 else np.nan for value in values.tolist()])
