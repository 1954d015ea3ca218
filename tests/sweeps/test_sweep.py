"""A sweep's result, its refusals, and the variants that the arrays leave to ordinary runs."""

import datetime as dt
import math
import random
import statistics
import tracemalloc

import numpy as np
import pytest

import closebell
from closebell import InputError
from closebell.sweeps import memory, runs
from tests.desk import sessions
from tests.sweeps.markets import assert_equals_runs, market

DAYS = sessions("2024-03-04", 4)
DATA = {
    "prices": [{"date": d, "symbol": "A", "close": c} for d, c in zip(DAYS, (100, 110, 55, 66), strict=True)]
}
LEVERED = {"id": "X", "family": "basket", "inputs": {"a": "A"}, "weights": {"a": "k + 0 * lag(a, n)"}}
LEVERED["parameters"] = {"k": 1, "n": 0}
DATES, MARKET = market(random.Random(5))
BLEND = {"id": "B1", "family": "vol-blend", "stock": "A", "bond": "B", "window": 5}
NONE = math.nan


def test_levels_are_dates_by_variants_with_the_last_key_fastest():
    result = closebell.sweep(LEVERED, {"k": np.array([0.5, 1]), "n": np.linspace(0, 2, 2)}, DATA)
    assert result.dates == DAYS
    assert result.variants == [{"k": k, "n": n} for k in (0.5, 1) for n in (0, 2)]
    expected = [
        [1000, NONE, 1000, NONE],
        [1050, NONE, 1100, NONE],
        [787.5, 1000, 550, 1000],
        [866.25, 1100, 660, 1200],
    ]
    np.testing.assert_allclose(result.levels, expected, rtol=1e-14)
    assert result.definition(1)["parameters"] == {"k": 0.5, "n": 2}


def test_a_variant_that_halts_spoils_no_other():
    result = closebell.sweep(LEVERED, {"n": [0, 9], "k": [1, 3]}, DATA)
    np.testing.assert_allclose(
        result.levels.T, [[1000, 1100, 550, 660], [1000, 1300, NONE, NONE], *[[NONE] * 4] * 2]
    )
    assert result.halted[1].startswith("halted on 2024-03-06, The level would be -650")
    assert result.halted[2] == "has no level: it is waiting for its warm-up: it has 4 of 10 trading days"
    assert result.warnings[-1].startswith(
        "3 of 4 variants did not reach the last day. The first, with n = 0, k = 3,"
    )


def test_an_input_that_halts_every_variant_is_named_as_a_run_names_it():
    data = DATA | {"actions": [{"date": DAYS[2], "symbol": "A", "action": "dividend", "amount": 500}]}
    result = closebell.sweep(LEVERED, {"k": [1, 0.5]}, data)
    assert_equals_runs(result, data)
    with pytest.raises(InputError) as caught:
        closebell.run(LEVERED, data)
    assert str(caught.value).endswith(result.halted[1])


@pytest.mark.parametrize("keep", ["levels", "statistics"])
def test_statistics_by_hand(keep):
    result = closebell.sweep(LEVERED, {"n": [0, 9]}, DATA, keep=keep)
    volatility = statistics.stdev(map(math.log, (1.1, 0.5, 1.2))) * math.sqrt(252)
    figures = {"last_level": 660, "total_return": -0.34, "volatility": volatility, "drawdown": -0.5}
    assert result.statistics[0] == {
        "first_date": DAYS[0],
        "last_date": DAYS[3],
        "days": 4,
        "annual_return": None,
    } | {name: pytest.approx(value) for name, value in figures.items()}
    assert result.statistics[1]["days"] == 0
    assert (result.dates, result.levels is None) == (DAYS, keep == "statistics")


def test_memory_beyond_the_result_is_flat():
    data = {
        "prices": [
            {"date": date, "symbol": "A", "close": 100 + n % 7}
            for n, date in enumerate(sessions("2020-01-02", 1000))
        ]
    }

    def beyond(count):
        tracemalloc.start()
        closebell.sweep(LEVERED, {"k": np.linspace(0, 1, count)}, data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - count * 8000

    assert beyond(5000) < beyond(500) + 2e6


def test_progress_counts_the_variants():
    told = []
    closebell.sweep(LEVERED, {"n": [0, 1], "k": [1, 0.5]}, DATA, progress=lambda *counts: told.append(counts))
    assert told == [(2, 4), (4, 4)]


@pytest.mark.parametrize(
    ("table", "grid", "told"),
    [
        (BLEND, {"targt": [0.1]}, "Did you mean 'target'?"),
        (BLEND, {"target": [0.1, 6.25]}, "With target = 6.25: `target` is 6.25"),
        (BLEND, {"target": [0.1, NONE]}, "With target = nan"),
        (BLEND, {"window": [5, 2.5]}, "With window = 2.5"),
        (BLEND, {"window": []}, "no values"),
        (BLEND, {"base_date": ["2024-03-04", "2024-03-09"]}, "XNYS is closed"),
        (BLEND, {"bond": ["B", "CC"]}, "B1 reads 'CC', which is not in the data. Did you mean 'C'?"),
        (
            BLEND,
            {"window": range(2, 10**6), "max_window": range(1, 10**6)},
            "999,997,000,002 variants needs at least",
        ),
        (LEVERED, {"n": [1, -1]}, "With n = -1: `weights.a`"),
        (LEVERED, {"k": [1], "parameters.k": [2]}, "one key twice"),
        ([BLEND, LEVERED], {"k": [1]}, "Say which index to sweep"),
    ],
)
def test_what_cannot_be_swept_is_refused(table, grid, told):
    with pytest.raises(InputError) as caught:
        closebell.sweep(table, grid, MARKET)
    assert told in str(caught.value)


def test_levels_that_would_not_fit_are_refused_and_statistics_are_not(monkeypatch):
    monkeypatch.setattr(memory, "room", lambda: 12_000)
    grid = {"target": np.linspace(0.05, 0.1, 10)}
    with pytest.raises(InputError, match=r"10 variants over \d+ days needs .* or keep only their statistics"):
        closebell.sweep(BLEND, grid, MARKET)
    assert len(closebell.sweep(BLEND, grid, MARKET, keep="statistics").statistics) == 10


@pytest.mark.parametrize(
    ("table", "grid"),
    [
        (BLEND, {"stock": ["A", "C"], "base_date": [None, DATES[2], DATES[30]]}),
        (BLEND, {"calendar": ["XNYS", "24/5"], "target": [0.05, 0.1]}),
        (LEVERED, {"weights.a": ["k", "mean(a, k) / a", "k * 1000 / level"], "k": [1, 2]}),
        (LEVERED | {"signals": {"w": "(previous(w) + k) / 2"}, "weights": {"a": "w"}}, {"k": [1, 2]}),
        (LEVERED | {"fee_points": 50, "rebalance": "week-end"}, {"k": [1, 0.5]}),
        ({"family": "basket", "rate": "R"}, {"day_count": [360, 365], "fee": 0.001}),
        ({"family": "basket", "inputs": {"a": "A"}, "weights": {"a": "lever"}}, {"lever": [1, 2]}),
        (LEVERED, {}),
    ],
)
def test_any_key_can_vary(table, grid):
    assert_equals_runs(closebell.sweep(table, grid, MARKET), MARKET)


def test_an_index_may_read_another():
    on_top = {
        "id": "RC",
        "family": "risk-control",
        "underlying": "B1",
        "target": 0.1,
        "rate": "R",
        "seed_days": 5,
    }
    assert_equals_runs(closebell.sweep([BLEND, on_top], {"target": [0.02, 0.04]}, MARKET), MARKET, BLEND)
    assert (
        closebell.sweep([BLEND, on_top], {"window": 3}, MARKET, index="B1", to=DATES[20]).dates[-1]
        == DATES[20]
    )


def test_a_closure_in_the_file_counts(tmp_path):
    path = tmp_path / "defs.toml"
    index = 'id = "X"\nfamily = "basket"\ninputs.a = "A"\nweights.a = 1'
    path.write_text(f'[[index]]\n{index}\n[[closure]]\ndate = {DAYS[2]}\nreason = "Storm"\n')
    result = closebell.sweep(path, {"weights.a": [0.5]}, DATA)
    assert dict(zip(result.dates, result.levels[:, 0], strict=True)) == pytest.approx(
        {DAYS[0]: 1000, DAYS[1]: 1050, DAYS[3]: 840}
    )


def test_another_family_runs_across_the_cores(monkeypatch):
    monkeypatch.setattr(runs, "_WORTH_SHARING_OUT", 0)
    members = [{"date": DATES[5] - dt.timedelta(30), "universe": "U", "symbol": symbol} for symbol in "AB"]
    data = MARKET | {"universe": members}
    table = {"id": "E", "family": "equity", "universe": "U", "weighting": "equal", "schedule": "on-change"}
    result = closebell.sweep(table, {"weighting": ["equal", "price"], "base_value": [10, 100]}, data)
    assert not result.halted
    assert_equals_runs(result, data)
