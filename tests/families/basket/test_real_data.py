"""Baskets on thirty years of real closes, against bt and against a shipped family."""

import pytest

import closebell

MONTHLY = {"family": "basket", "inputs": {"stock": "SPY", "bond": "IEF"}, "rebalance": "month-end"}
DEFINITIONS = [
    MONTHLY | {"id": "60/40", "weights": {"stock": 0.6, "bond": 0.4}},
    MONTHLY
    | {
        "id": "INVERSE",
        "signals": {"s": "1 / stdev(change(stock), 60)", "b": "1 / stdev(change(bond), 60)"},
        "weights": {"stock": "s / (s + b)", "bond": "b / (s + b)"},
    },
    {"id": "BLEND", "family": "vol-blend", "stock": "XLP", "bond": "SHY"},
    {
        "id": "BLEND-BASKET",
        "family": "basket",
        "inputs": {"stock": "XLP", "bond": "SHY"},
        "signals": {"share": "min(1, 0.0625 / highest(stdev(log_return(stock), 20) * sqrt(252), 5))"},
        "weights": {"stock": "share", "bond": "1 - share"},
    },
]


@pytest.fixture(scope="module")
def result(shared):
    return closebell.run(DEFINITIONS, shared / "data/multi-asset/prices.csv.gz")


def test_a_blend_written_as_a_basket_gives_the_family_s_levels(result):
    assert len(result.series("BLEND")) > 4500
    assert result.series("BLEND-BASKET") == pytest.approx(result.series("BLEND"), rel=1e-12, abs=0)


@pytest.mark.parametrize("index", ["60/40", "INVERSE"])
def test_a_monthly_basket_matches_bt(shared, result, index):
    bt, pd = pytest.importorskip("bt"), pytest.importorskip("pandas")
    table = pd.read_csv(shared / "data/multi-asset/prices.csv.gz", parse_dates=["date"])
    closes = table.pivot(index="date", columns="symbol", values="close")[["SPY", "IEF"]].dropna()
    if index == "60/40":
        weights = pd.DataFrame({"SPY": 0.6, "IEF": 0.4}, closes.index)
    else:
        inverses = 1 / closes.pct_change().rolling(60).std().dropna()
        weights = inverses.div(inverses.sum(axis=1), axis=0)
    steps = [
        bt.algos.RunMonthly(run_on_end_of_period=True),
        bt.algos.WeighTarget(weights),
        bt.algos.Rebalance(),
    ]
    test = bt.Backtest(bt.Strategy(index, steps), closes.loc[weights.index], integer_positions=False)
    test.run()
    expected = {stamp.date(): 10 * level for stamp, level in test.strategy.prices[weights.index].items()}
    ours = result.series(index)
    assert min(ours) == min(expected)
    assert len(expected) > 4400
    assert {date: ours[date] for date in expected} == pytest.approx(expected, rel=1e-9, abs=0)
