"""Sweeps of random definitions on imperfect data equal ordinary runs, to the bit."""

import random

import pytest

import closebell
from closebell.sweeps import arrays, engine
from tests.sweeps.markets import assert_equals_runs, market

SERIES = ("a", "b", "change(a)", "log_return(b)", "close(a)", "y", "accrual", "days", "k", "month", "a / b")
SHAPES = (
    *(f"{name}({{0}}, n)" for name in ("mean", "sum", "stdev", "highest", "lowest", "lag", "change")),
    *("ewma({0}, 0.8, n)", "covariance({0}, {1}, n)", "streak({0} > {1})", "cumsum({0})", "peak({0})"),
    *("hold({0}, rebalancing)", "rank({0}, {1}, k)", "({0} + k * {1})", "({0} * {1})", "min({0}, {1})"),
    *("({0} if fresh(b) else {1})", "total({0}, {1}, k)", "round({0}, 3)", "({0} / {1})", "fill({0}, k)"),
)


def formula(chance, depth=2):
    if not depth:
        return chance.choice(SERIES)
    return chance.choice(SHAPES).format(formula(chance, depth - 1), formula(chance, chance.randrange(depth)))


def basket(chance, rate):
    table = {
        "inputs": {"a": "A", "b": "C"},
        "rates": {"y": "Y"},
        "parameters": {"k": 1, "n": 3},
        "signals": {"s": formula(chance), "w": "k * s / (1 + abs(s))"},
        "rate": rate,
        "fee": chance.choice((0, 0.01)),
        "price_return": chance.choice(([], ["A"])),
    }
    grid = {"k": [0.3, -1.5, 2.0], "n": [2, 5]}
    if chance.random() < 0.25:
        return table | {"growth": "growth(a) ** w + accrual"}, grid | {"fee_points": [0, 40]}
    table |= {"weights": {"a": "w", "b": chance.choice((0.4, "1 - w"))}}
    table["returns"] = chance.choice(("total", "excess", "unfunded"))
    if chance.random() < 0.25:
        return table, grid | {"fee_points": [0, 40]}
    return table, grid | {"rebalance": chance.sample(("daily", "week-end", "month-end", "year-end"), 2)}


def overlay(chance):
    return chance.choice(({"windows": [3, 7]}, {"seed_days": 5}, {"seed_days": 1, "decays": [0.5, 0.9]}))


def vol_blend(chance, _):
    table = {"stock": "A", "bond": "C", "max_weight": chance.choice((1, 2))}
    return table, {"window": [2, 9], "target": [0.03, 0.2], "max_window": [1, 4]}


def risk_control(chance, rate):
    table = {"underlying": "C", "rate": rate, "max_leverage": 2} | overlay(chance)
    return table, {"target": [0.05, 0.3], "returns": ["total", "excess", "unfunded"], "lag": [0, 2]}


def balanced(chance, rate):
    table = {"equity": "A", "bond": "B", "rate": rate, "seed_days": 6}
    if risk := chance.choice((None, "supplied", "har")):
        table |= {
            "risk": risk,
            "equity_vol": "V",
            "bond_vol": "S",
            "correlation": "RHO",
            "har_spans": [1, 5, 50],
        }
    return table, {"fee": [0, 0.01], "equity_target": [0.05, 0.3], "lag": [1, 3]}


def prism(chance, rate):
    table = {"equity": "A", "bond": "B", "commodity": "C", "rate": rate, "ten_year": "Y", "three_month": "S"}
    windows = (
        "trend_window",
        "trend_days",
        "volatility_window",
        "return_window",
        "rank_window",
        "curve_window",
    )
    table |= {key: chance.randint(2, 6) for key in (*windows, "curve_lag", "yield_window")} | overlay(chance)
    grid = {
        "target": [0.03, 0.055, 0.1],
        "low_yield": [2, 3.1],
        "bond_multiplier": [3, 10],
        "weight_lag": [1, 2],
    }
    return table | {"forward_pe": "PE"}, grid


@pytest.mark.parametrize(
    ("make", "seed"),
    [(basket, seed) for seed in range(24)]
    + [(make, seed) for make in (vol_blend, risk_control, balanced, prism) for seed in range(4)],
)
def test_a_sweep_equals_runs(make, seed, monkeypatch):
    chance = random.Random(f"{make.__name__} {seed}")
    dates, data = market(chance)
    rate = chance.choice(("R", [{"symbol": "R"}, {"symbol": "S", "from": dates[40], "spread": 0.26161}]))
    table, grid = make(chance, rate)
    table |= {"family": make.__name__.replace("_", "-"), "day_count": chance.choice((360, 365))}
    table |= chance.choice(({}, {}, {"base_date": dates[62], "base_value": 100}))
    left, by_runs = [], engine.by_runs
    monkeypatch.setattr(engine, "by_runs", lambda *given: left.extend(given[2]) or by_runs(*given))
    monkeypatch.setattr(arrays, "_CELLS", 150)
    result = closebell.sweep(table, grid, data)
    assert_equals_runs(result, data)
    # Only a variant that halts needs an ordinary run, so the levels above did come from the arrays.
    assert {number for number, _ in left} <= set(result.halted)
    assert make is basket or not result.halted
