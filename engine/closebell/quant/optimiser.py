"""Chooses long-only weights for the most expected return, net of trading costs, within limits.

It is a second-order cone programme, solved by Clarabel. Factor exposures are variables of their own,
so the work grows with the stocks times the factors, and no covariance of stocks is ever formed.
"""

from collections.abc import Mapping
from math import fsum
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from closebell.errors import CalculationError
from closebell.quant.linear import Array, product
from closebell.quant.risk_model import RiskModel

# When no weights meet every limit, they give way in this order.
LIMITS = ("turnover", "factor_exposure", "industry_exposure", "tracking_error", "overweight", "weight")
# Weights are whole numbers of these.
UNITS = 100_000_000
# An interior-point method leaves this much in stocks that the optimum has none of.
_DUST = 1e-7
# A relaxed limit is this much wider than the least that can be met, which leaves the solver some room.
HEADROOM = 1.05
# A value within this share of its limit binds.
_BINDING = 1e-3
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


class Problem(NamedTuple):
    """Every array is by stock of the benchmark. `held` may add up to less than 1: the rest must be sold.

    Only the first `styles` factors are limited as factors. `limits` has the names in `LIMITS`, and one that is
    absent does not apply.
    """

    expected: Array
    cost: Array
    benchmark: Array
    held: Array
    # 1 for a stock that may be held, and 0 for one that only counts toward the benchmark.
    eligible: Array
    risk: RiskModel
    styles: int
    # By stock and industry, 1 or 0.
    industries: Array
    limits: Mapping[str, float]


class Solution(NamedTuple):
    weights: Array
    # As applied, after any relaxation.
    limits: dict[str, float]


def optimise(problem: Problem) -> Solution:
    limits = {name: problem.limits[name] for name in LIMITS if name in problem.limits}
    weights = _best(problem, limits)
    if weights is None:
        limits = _relaxed(problem, limits)
        weights = _best(problem, limits)
    if weights is None:
        raise CalculationError(
            "The optimiser found no weights within its limits, even after relaxing them."
            " Check the market caps and the risk model, or widen the limits."
        )
    return Solution(weights, limits)


def measure(problem: Problem, weights: Array) -> dict[str, Array]:
    """What some weights give each limit: one value, or one for each factor, industry or stock."""
    active = weights - problem.benchmark
    traded = fsum(np.abs(weights - problem.held).tolist()) + _sold_outside(problem)
    return {
        "turnover": np.array([traded / 2]),
        "factor_exposure": product("i,ik->k", active, problem.risk.exposures[:, : problem.styles]),
        "industry_exposure": product("i,ik->k", active, problem.industries),
        "tracking_error": np.array([problem.risk.volatility(active)]),
        "overweight": np.maximum(active, 0.0),
        "weight": weights,
    }


def binds(value: float, limit: float) -> bool:
    return abs(value) >= limit * (1 - _BINDING)


def _sold_outside(problem: Problem) -> float:
    return max(1 - fsum(problem.held.tolist()), 0.0)


def _best(problem: Problem, limits: dict[str, float]) -> Array | None:
    """Rounded weights that have been checked against every limit, or None."""
    # Aim just inside each limit, so that rounding cannot cross it; and further inside if it does.
    for margin in (1e-5, 3e-4, 1e-2):
        # Each weight's rounding adds to turnover, where in an exposure they mostly cancel.
        spare = {"turnover": len(problem.held) / UNITS / 4}
        aims = {name: limit * (1 - margin) - spare.get(name, 0.0) for name, limit in limits.items()}
        for name in {"weight", "overweight"} & set(aims):
            aims[name] = limits[name]
        found = _solve(problem, aims)
        if found is None:
            return None
        weights = _rounded(found[: len(problem.held)], _most_units(problem, limits))
        values = measure(problem, weights)
        within = all((np.abs(values[name]) <= limit).all() for name, limit in limits.items())
        if within and abs(fsum(weights.tolist()) - 1) < 0.5 / UNITS:
            return weights
    return None


def _relaxed(problem: Problem, limits: dict[str, float]) -> dict[str, float]:
    """Widen each limit as little as those that give way after it allow. One that can be met stays as it is."""
    settled: dict[str, float] = {}
    for name in reversed(limits):
        found = _solve(problem, settled | {name: limits[name]}, widen=name)
        least = 1.0 if found is None else found[-1]
        # Six figures, so that the event shows a limit that a person can read.
        settled[name] = (
            limits[name] if least < 1 - _BINDING else float(f"{limits[name] * least * HEADROOM:.6g}")
        )
    return {name: settled[name] for name in limits}


def _most_units(problem: Problem, limits: Mapping[str, float]) -> Array:
    """The most of each stock that passes both caps, by the very arithmetic that checks them."""
    weight, overweight = limits.get("weight", 1.0), limits.get("overweight", 1.0)
    most: Array = np.rint(np.minimum(weight, problem.benchmark + overweight) * UNITS)
    most -= (most / UNITS > weight) | (most / UNITS - problem.benchmark > overweight)
    return most * problem.eligible


def _rounded(weights: Array, most: Array) -> Array:
    """Whole units that add up to 1, within the caps. Those that rounding hurt most get what is left over."""
    exact = np.where(weights < _DUST, 0.0, weights) * UNITS
    units = np.minimum(np.rint(exact), most)
    while short := UNITS - int(units.sum()):
        free = np.flatnonzero((units > 0) & (units < most) if short > 0 else units > 0)
        if not len(free):
            break
        sign = 1 if short > 0 else -1
        order = free[np.argsort(sign * (units[free] - exact[free]), kind="stable")][: abs(short)]
        step = sign * max(abs(short) // len(order), 1)
        units[order] = (units[order] + step).clip(0, most[order])
    rounded: Array = units / UNITS
    return rounded


def _solve(problem: Problem, limits: Mapping[str, float], widen: str | None = None) -> Array | None:
    """The variables at the optimum: weights w, amounts traded t, active exposures f, and a multiple s.

    With `widen`, the aim is the least multiple of that limit that can be met. Otherwise s is idle.
    """
    risk, held, benchmark = problem.risk, problem.held, problem.benchmark
    stocks, factors = risk.exposures.shape
    widths = {"w": stocks, "t": stocks, "f": factors, "s": 1}
    blocks: list[list[Any]] = []
    bounds: list[Array] = []

    def add(bound: Any, limit: str | None = None, **terms: Any) -> int:
        """Rows of bound + limit - Σ terms × variables, which is what a cone constrains. Gives their number."""
        rows: int = next(iter(terms.values())).shape[0]
        if limit is not None and limit not in limits:
            return 0
        if limit is not None and limit == widen:
            terms["s"] = np.full((rows, 1), -limits[limit])
        elif limit is not None:
            bound = bound + limits[limit]
        blocks.append([sparse.coo_array(terms.get(name, (rows, width))) for name, width in widths.items()])
        bounds.append(np.broadcast_to(bound, rows))
        return rows

    each, ones = sparse.eye_array(stocks, format="csr"), np.ones((1, stocks))
    allowed, barred = np.flatnonzero(problem.eligible), np.flatnonzero(problem.eligible == 0)
    styles, industries = np.eye(problem.styles, factors), problem.industries.T
    industry_weights = product("ki,i->k", industries, benchmark)

    # Fully invested in eligible stocks, and f = X'(w - benchmark).
    equal = add(1.0, w=ones) + add(0.0, w=each[barred])
    equal += add(product("ik,i->k", risk.exposures, benchmark), w=risk.exposures.T, f=-np.eye(factors))
    # Long only; t is at least |w - held|, and no trade is larger than the index; then the linear limits.
    below = add(0.0, w=-each[allowed]) + add(held, w=each, t=-each) + add(-held, w=-each, t=-each)
    below += add(2.0, t=each) + add(-0.5, s=-np.ones((1, 1))) + add(1e6 if widen else 1.0, s=np.ones((1, 1)))
    below += add(0.0, "weight", w=each[allowed]) + add(benchmark[allowed], "overweight", w=each[allowed])
    below += add(-_sold_outside(problem) / 2, "turnover", t=ones / 2)
    for sign in (1, -1):
        below += add(0.0, "factor_exposure", f=sign * styles)
        below += add(sign * industry_weights, "industry_exposure", w=sign * industries)
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(below)]
    # The length of (root' f, specific × active weights) is the tracking error.
    if add(0.0, "tracking_error", f=np.zeros((1, factors))):
        length = add(0.0, f=risk.root.T) + add(risk.specific * benchmark, w=sparse.diags_array(risk.specific))
        cones.append(clarabel.SecondOrderConeT(1 + length))

    cost = np.zeros(sum(widths.values()))
    if widen:
        cost[-1] = 1.0
    else:
        cost[:stocks], cost[stocks : 2 * stocks] = -problem.expected, problem.cost
        cost /= np.abs(cost).max() or 1.0
    matrix, no_squares = sparse.block_array(blocks, format="csc"), sparse.csc_array((len(cost), len(cost)))
    result = clarabel.DefaultSolver(
        no_squares, cost, matrix, np.concatenate(bounds), cones, _settings()
    ).solve()
    return np.array(result.x) if result.status in _SOLVED else None


def _settings() -> Any:
    """One thread, one method and no time limit, so the same problem always takes the same steps."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.max_threads = 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-9
    return settings
