"""The stand-in risk model as a forecast, for portfolios that an optimiser has picked as well as for others.

The sample model takes stocks' residuals to be independent, and last year to stand for next quarter. But stocks
in one line of business move together, an optimiser buys them together, and volatility comes in spells. The
half-lives and the shrinkage are customary for a horizon of a few months, and were not fitted to any data here.
"""

from math import fsum, sqrt

import numpy as np
from numpy.typing import NDArray

from closebell.quant.linear import Array, cholesky, product, solve_normal
from closebell.quant.risk_model import LEAST_SPECIFIC_RISK, RiskModel, factor_returns
from closebell.quant.windows import TRADING_DAYS

# In trading days: for each volatility, and for the level of all of them together.
_HALF_LIFE, _REGIME_HALF_LIFE = 84, 42
_SHRINKAGE, _SIZE_GROUPS = 0.1, 10
_ITERATIONS = 30
# A group has at most one statistical factor for so many of its stocks, or of the days.
_PER_FACTOR = 3
# A stock that is nearly its whole industry shows too little of its own risk to be scaled back up in full.
_MOST_LEVERAGE = 0.5


def forecast(
    factors: list[str], exposures: Array, returns: Array, cap: Array, industries: Array
) -> RiskModel:
    """As `risk_model.estimate`, with further factors after those given. `industries` is ones and zeros."""
    returns = returns[~np.isnan(returns).all(axis=1)]
    known, weights = ~np.isnan(returns), np.sqrt(cap / cap.max())
    daily = factor_returns(exposures, returns, weights)
    residuals = returns - product("tk,ki->ti", daily, exposures.T)
    residuals = np.where(known, residuals - np.nanmean(residuals, axis=0), 0.0)

    # Step 1. What the residuals still share: within each industry, then across all stocks.
    groups = [*(np.flatnonzero(members) for members in industries.T), np.arange(len(cap))]
    found = [factor for group in groups for factor in _take_common_moves(residuals, group)]
    daily = np.column_stack([daily - daily.sum(axis=0) / len(daily), *(moves for moves, _ in found)])
    loadings = np.column_stack([exposures, *(each for _, each in found)])
    residuals *= known

    # Step 2. Volatilities weigh recent days most. Correlations need every day, and weigh all alike.
    squares = daily * daily
    variances = _recent_mean(squares, _HALF_LIFE)
    scales = np.sqrt(_ratio(variances, squares.sum(axis=0)))
    covariance = product("tk,tj->kj", daily * scales, daily * scales)

    # Step 3. A residual is too small by what the regressions fitted of the stock's own noise.
    own = _recent_mean(residuals * residuals, _HALF_LIFE)
    days = known.sum(axis=0)
    fitted = np.minimum(1 + (loadings[:, len(factors) :] != 0).sum(axis=1), days / 2)
    seen = _recent_mean(known.astype(np.float64), _HALF_LIFE) * (1 - fitted / days)
    specific = _shrunk(np.sqrt(own / seen / (1 - _leverage(exposures, weights))), cap)

    # Step 4. Many series together show a change of regime sooner than any one can.
    covariance *= _regime(squares, variances, np.ones(len(variances)))
    specific *= sqrt(_regime(residuals * residuals, own, cap))
    return RiskModel(
        [*factors, *(f"statistical {number + 1}" for number in range(len(found)))],
        loadings,
        cholesky(covariance * TRADING_DAYS),
        np.maximum(specific * sqrt(TRADING_DAYS), LEAST_SPECIFIC_RISK),
    )


def _take_common_moves(residuals: Array, group: NDArray[np.intp]) -> list[tuple[Array, Array]]:
    """Take out the group's principal components that noise could not have made. Gives their returns and loadings.

    Independent residuals have no eigenvalue above the Marchenko-Pastur edge, so no count has to be chosen.
    """
    sizes = np.sqrt(product("ti,ti->i", residuals, residuals))
    # What is left of a stock that was fitted exactly is rounding error.
    group = group[sizes[group] > 1e-9]
    days, count = len(residuals), len(group)
    if count < _PER_FACTOR:
        return []
    # The industry's own factor has taken one stock's worth of freedom.
    edge = (1 + sqrt(count / days)) ** 2 * count / (count - 1)
    scaled = np.ascontiguousarray(residuals[:, group] / sizes[group])
    found: list[tuple[Array, Array]] = []
    while len(found) < min(count, days) // _PER_FACTOR:
        moves = _strongest_move(scaled)
        shares = product("ti,t->i", scaled, moves)
        if product("i,i->", shares, shares) <= edge:
            break
        scaled -= moves[:, None] * shares
        # Loadings of unit length are of a size with the other exposures, which suits the solver.
        loadings = np.zeros(residuals.shape[1])
        loadings[group] = shares * sizes[group]
        length = sqrt(product("i,i->", loadings, loadings))
        found.append((moves * length, loadings / length))
    residuals[:, group] = scaled * sizes[group]
    return found


def _strongest_move(scaled: Array) -> Array:
    """The first principal component by day, of unit length. Power iteration keeps clear of LAPACK's rounding."""
    moves = np.zeros(len(scaled))
    moves[product("ti,ti->t", scaled, scaled).argmax()] = 1.0
    for _ in range(_ITERATIONS):
        moves = product("ti,i->t", scaled, product("ti,t->i", scaled, moves))
        moves /= sqrt(product("t,t->", moves, moves)) or 1.0
    return moves


def _leverage(exposures: Array, weights: Array) -> Array:
    """The share of a stock's own return that the regression gives to the factors."""
    count = exposures.shape[1]
    gram = product("ik,ij->kj", exposures * weights[:, None], exposures)
    inverse = solve_normal(np.broadcast_to(gram, (count, count, count)), np.eye(count))
    leverage = weights * product("ij,ij->i", product("ik,kj->ij", exposures, inverse), exposures)
    return leverage.clip(0, _MOST_LEVERAGE)


def _shrunk(specific: Array, cap: Array) -> Array:
    """Toward the mean of stocks of like size, the more so the further off: extremes are partly luck."""
    shrunk = specific.copy()
    for group in np.array_split(np.argsort(cap, kind="stable"), min(_SIZE_GROUPS, len(cap))):
        mean = fsum((specific[group] * cap[group]).tolist()) / fsum(cap[group].tolist())
        gaps = specific[group] - mean
        pull = _SHRINKAGE * np.abs(gaps)
        shrunk[group] -= gaps * _ratio(pull, pull + sqrt(fsum((gaps * gaps).tolist()) / len(group)))
    return shrunk


def _regime(squares: Array, variances: Array, weights: Array) -> float:
    """The mean ratio of the latest variances to those forecast."""
    weights = weights * (variances > 0)
    ratios = _ratio(_recent_mean(squares, _REGIME_HALF_LIFE), variances)
    return fsum((ratios * weights).tolist()) / (fsum(weights.tolist()) or 1.0)


def _recent_mean(values: Array, half_life: int) -> Array:
    weights = [0.5 ** (age / half_life) for age in reversed(range(len(values)))]
    return product("t,ti->i", np.array(weights) / fsum(weights), values)


def _ratio(above: Array, below: Array) -> Array:
    ratio: Array = np.divide(above, below, out=np.zeros(len(above)), where=below > 0)
    return ratio
