"""Realised against forecast tracking error on real stocks. With -s it prints figures of docs/families/optimiser.md."""

from itertools import pairwise

import numpy as np
import pandas as pd

import closebell
from closebell.families.equity import models
from tests.families.equity.test_real_data import OPTIMISED, LargeCap

RANDOM, STOCKS = 100, 50


def measure(shared, monkeypatch, **keys):
    """Each kind of portfolio's forecast and realised tracking error over all the quarters, as root mean squares."""
    made, risk_model = [], models.risk_model

    def watched(rules, state, slots, caps):
        made.append(
            ([state.stocks.symbols[slot] for slot in slots], caps, risk_model(rules, state, slots, caps))
        )
        return made[-1][2]

    monkeypatch.setattr(models, "risk_model", watched)
    found = closebell.run(OPTIMISED | keys, shared / "data/large-cap").events
    market, random = LargeCap(shared / "data/large-cap"), np.random.default_rng(0)
    selections, rebalances = (
        [e for e in found if e["type"] == kind] for kind in ("selection", "constituents")
    )
    quarters = {}
    for (this, following), held, (symbols, caps, model) in zip(
        pairwise(selections), rebalances, made, strict=False
    ):
        reference, start, end = map(pd.Timestamp, (this["date"], this["effective"], following["effective"]))
        prices, paid = (
            table.loc[start:end, symbols].to_numpy() for table in (market.adjusted, market.dividends)
        )
        picked = np.array([random.permutation(len(caps)) < STOCKS for _ in range(RANDOM)]).T
        portfolios = {
            "benchmark": caps[:, None],
            "optimised": market.weights(held, reference).reindex(symbols, fill_value=0).to_numpy()[:, None],
            "random, equal": picked * 1.0,
            "random, by cap": picked * caps[:, None],
        }
        returns = {}
        for kind, sizes in portfolios.items():
            weights = sizes / sizes.sum(axis=0)
            shares = weights / market.adjusted.loc[reference, symbols].to_numpy()[:, None]
            returns[kind] = ((prices + paid) @ shares)[1:] / (prices @ shares)[:-1] - 1
            if kind != "benchmark":
                forecasts = [model.volatility(each - caps / caps.sum()) for each in weights.T]
                variances = 252 * (returns[kind] - returns["benchmark"]).var(axis=0, ddof=1)
                quarters.setdefault(kind, []).append((np.mean(np.square(forecasts)), variances.mean()))
    table = {kind: np.sqrt(np.mean(pairs, axis=0)) for kind, pairs in quarters.items()}
    for kind, (forecast, realised) in table.items():
        print(
            f"| {keys} | {len(quarters[kind])} | {kind} | {forecast:.2%} | {realised:.2%} | {realised / forecast:.2f} |"
        )
    return [realised / forecast for forecast, realised in table.values()]


def test_realised_tracking_error_is_near_the_forecast(shared, monkeypatch):
    ratios = measure(shared, monkeypatch, risk_estimate="forecast")
    assert [0.85 < ratio < 1.2 for ratio in ratios] == [True] * 3
