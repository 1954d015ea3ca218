"""The optimised weighting, step by step."""

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import fsum

import numpy as np

from closebell.families.day import Day
from closebell.families.equity import models
from closebell.families.equity.definition import EquityDefinition
from closebell.families.equity.screen import Screen
from closebell.families.equity.state import EquityState
from closebell.families.workings import Workings
from closebell.messages.events.equity import Limit, Optimisation
from closebell.quant.linear import Array
from closebell.quant.optimiser import LIMITS, Problem, Solution, binds, measure, optimise
from closebell.quant.risk_model import STYLES, dummies

# A stock's trading cost stays within these multiples of the median stock's.
_COST_RANGE = (0.25, 10.0)
# So many stocks at each cap are named, which keeps the event small however tight the caps are.
_STOCKS_REPORTED = 200


def optimised_weights(
    rules: EquityDefinition, state: EquityState, screen: Screen, day: Day, workings: Workings | None
) -> tuple[list[int], Array, Optimisation] | None:
    """The benchmark's slots and the index's weight in each, or None if too few members are eligible."""
    stocks, universe = state.stocks, state.universe
    market_caps = {slot: universe.market_cap(stocks, slot) for slot in screen.slots}

    # Step 1. The members that the risk model covers and that have a score are eligible.
    models.require_risk_data(rules, state, screen, day.date)
    slots = screen.slots
    if rules.score == "rbp":
        models.require_rbp_data(rules, state, screen, day.date, workings)
    if screen.is_short():
        return None
    if rules.benchmark == "eligible":
        slots = screen.slots
    eligible = np.isin(slots, screen.slots)
    caps = np.array([market_caps[slot] for slot in slots])
    industries, membership = dummies([universe.members[slot].industry for slot in slots])
    risk = models.risk_model(rules, state, slots, caps)

    # Step 2. A stock's expected return is that of its quintile: of RBP within its industry, or of calm.
    if rules.score == "rbp":
        scores = models.rbp_probabilities(rules, state, screen.slots)
        groups = [universe.members[slot].industry for slot in screen.slots]
    else:
        scores, groups = -risk.stock_volatilities(), [""] * len(slots)
    ranks = quintiles(scores.tolist(), groups)
    expected = np.zeros(len(slots))
    expected[eligible] = [rules.expected_returns[rank - 1] for rank in ranks]

    # Step 3. Maximise that, less the cost of trading from today's weights. The first has no turnover limit.
    limits = {name: getattr(rules, f"max_{name}") for name in LIMITS}
    if state.level is None:
        del limits["turnover"]
    problem = Problem(
        expected=expected,
        cost=trading_costs(state.history.traded_value[slots], rules.trading_cost),
        benchmark=caps / fsum(caps.tolist()),
        held=stocks.shares[slots] * stocks.price[slots] / (stocks.value() or 1.0),
        eligible=eligible.astype(np.float64),
        risk=risk,
        styles=len(risk.factors if rules.risk_model else STYLES),
        industries=membership,
        limits=limits,
    )
    # A total-return twin sets the very same problem.
    solution = day.shared(("equity optimum", _digest(problem)), lambda: optimise(problem))

    symbols, weights = [stocks.symbols[slot] for slot in slots], solution.weights
    supplied = models.is_rbp_supplied(rules, state)
    optimisation = Optimisation(
        score=(
            "low volatility"
            if rules.score != "rbp"
            else "supplied RBP"
            if supplied
            else "reverse DCF stand-in for RBP"
        ),
        risk_model="supplied" if rules.risk_model else "open stand-in",
        coverage=fsum(caps.tolist()) / fsum(market_caps.values()),
        expected_return=fsum((expected * weights).tolist()),
        trading_cost=fsum((problem.cost * np.abs(weights - problem.held)).tolist()),
        limits=_report(problem, solution, symbols, industries),
        relaxed=[f"max_{name}" for name, limit in solution.limits.items() if limit != limits[name]],
    )
    if workings:
        workings.step("Score", optimisation.score)
        workings.step("Risk model", optimisation.risk_model)
        for row, score, rank in zip(np.flatnonzero(eligible).tolist(), scores.tolist(), ranks, strict=True):
            how = (
                f"score {score:.6g}, quintile {rank}, cost {problem.cost[row]:.6g},"
                f" benchmark {problem.benchmark[row]:.6g}, held {problem.held[row]:.6g}"
            )
            workings.step(f"{symbols[row]} weight", weights.item(row), how)
        for limit in optimisation.limits:
            how = f"limit {limit.limit}{', which binds' if limit.binds else ''}"
            workings.step(f"{limit.name.removeprefix('max_')} {limit.of}".strip(), limit.value, how)
    return slots, weights, optimisation


def quintiles(scores: Sequence[float], groups: Sequence[str]) -> list[int]:
    """1 to 5 within each group, 5 for the highest scores. A stock stands at the middle of its rank, or its tie's."""
    peers: dict[str, list[float]] = {}
    for score, group in sorted(zip(scores, groups, strict=True)):
        peers.setdefault(group, []).append(score)
    return [
        1
        + 5
        * (bisect_left(peers[group], score) + bisect_right(peers[group], score))
        // (2 * len(peers[group]))
        for score, group in zip(scores, groups, strict=True)
    ]


def trading_costs(traded_value: Array, median_cost: float) -> Array:
    """Cost falls with the root of the value traded a day. A stock with no volume counts as the median one."""
    known, multiples = traded_value > 0, np.ones(len(traded_value))
    if known.any():
        multiples[known] = np.sqrt(np.median(traded_value[known]) / traded_value[known]).clip(*_COST_RANGE)
    return median_cost * multiples


def _report(problem: Problem, solution: Solution, symbols: list[str], industries: list[str]) -> list[Limit]:
    """Every limit. Of those on single stocks, the ones that bind, or else the nearest."""
    values = measure(problem, solution.weights)
    labels = {"factor_exposure": problem.risk.factors, "industry_exposure": industries}
    report = []
    for name, limit in solution.limits.items():
        lines = list(zip(labels.get(name, [""]), values[name].tolist(), strict=False))
        if name in ("weight", "overweight"):
            lines = list(zip(symbols, values[name].tolist(), strict=True))
            lines = [line for line in lines if binds(line[1], limit)] or [
                max(lines, key=lambda line: line[1])
            ]
            lines = lines[:_STOCKS_REPORTED]
        report += [
            Limit(
                name=f"max_{name}",
                of=label,
                defined=problem.limits[name],
                limit=limit,
                value=value,
                binds=binds(value, limit),
            )
            for label, value in lines
        ]
    return report


def _digest(problem: Problem) -> bytes:
    digest = hashlib.sha256()
    for part in (*problem, *problem.risk):
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + part.tobytes())
        elif part is not problem.risk:
            digest.update(repr(part).encode())
    return digest.digest()
