"""The `har` stand-in of `balanced`, and the realised figures that it reads."""

import csv
import math
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import closebell
from closebell.cli.main import main
from closebell.families.definition import BadKey
from closebell.families.registry import parse_definition
from closebell.messages.events import Rebalance
from closebell.quant.har import forecast
from tests.desk import Desk, prices, rates, sessions
from tests.families.suite import FamilySuite

HAR = {"id": "X", "family": "balanced", "equity": "S", "bond": "B", "rate": "R", "risk": "har"}
DATES = sessions("2023-01-03", 130)


def market(equity, bond, correlation):
    moves = np.random.default_rng(3).normal(1, 0.01, (2, len(DATES))).cumprod(axis=1)
    return [
        *prices("S", DATES, 100 * moves[0]),
        *prices("B", DATES, 50 * moves[1]),
        *rates("R", DATES[:1], [2]),
        *rates("S:VOL", DATES, equity),
        *rates("B:VOL", DATES, bond),
        *rates("B:S:CORR", DATES, correlation),
    ]


def figures():
    noise = (
        pd.DataFrame(np.random.default_rng(4).normal(0, 1, (len(DATES), 3))).ewm(alpha=0.2).mean().to_numpy()
    )
    return 16 * np.exp(noise[:, 0] / 2), 6 * np.exp(noise[:, 1] / 2), np.tanh(noise[:, 2] - 0.3)


def by_least_squares(series):
    past = pd.Series(series)
    design = pd.DataFrame(
        {"one": 1.0, 1: past, 5: past.rolling(5).mean(), 22: past.rolling(22).mean()}
    ).dropna()
    return design.iloc[-1] @ np.linalg.lstsq(design.iloc[:-1], past[design.index[1:]])[0]


class TestHar(FamilySuite):
    definitions = (HAR,)

    @classmethod
    def market(cls):
        return market(*figures())


def test_the_regression_recovers_known_coefficients():
    chance, series = random.Random(1), [1.0] * 22
    for _ in range(20_000):
        means = [sum(series[-span:]) / span for span in (1, 5, 22)]
        series.append(0.1 + 0.4 * means[0] + 0.3 * means[1] + 0.2 * means[2] + chance.gauss(0, 0.1))
    assert forecast([series], (1, 5, 22))[1][0] == pytest.approx([0.1, 0.4, 0.3, 0.2], abs=0.03)


def test_each_close_forecasts_from_its_window_of_past_days():
    equity, bond, correlation = figures()
    desk = Desk(HAR | {"har_window": 80}).deliver(market(equity, bond, correlation))
    # 22 days for the longest mean and 60 to fit on; the weights then wait a day.
    assert min(desk.levels("X")) == DATES[82]
    for event in desk.of(Rebalance):
        end = DATES.index(event.date) + 1
        window = slice(max(end - 102, 0), end)
        expected = [
            by_least_squares(x[window] / 1e4) for x in (equity**2, bond**2, equity * bond * correlation)
        ]
        signals = event.signals
        found = [signals["equity_volatility"] ** 2, signals["bond_volatility"] ** 2, signals["covariance"]]
        assert found == pytest.approx(expected, rel=1e-9)
    assert any("stand-in" in str(step.value) for step in desk.explain("X", DATES[100]).steps)


@pytest.mark.parametrize(
    ("volatility", "weights"), [(20, {"S": 0.2125, "B": 0.6375}), (0, {"S": 1.5, "B": 0})]
)
def test_constant_figures_forecast_themselves(volatility, weights):
    desk = Desk(HAR).deliver(market([volatility] * 130, [0] * 130, [0] * 130))
    assert desk.of(Rebalance)[-1].weights == pytest.approx(weights)


def test_a_forecast_beyond_all_experience_gives_way_to_the_monthly_mean():
    falling = list(range(99, -1, -1))
    assert forecast([falling], (1, 5, 22))[0] == [10.5]


def test_an_outlier_leaves_no_trace_once_it_is_out_of_the_window():
    equity, bond, correlation = figures()
    spiked = np.where(np.arange(130) == 10, 1e6, equity)
    one, two = (
        Desk(HAR | {"har_window": 60}).deliver(market(x, bond, correlation)) for x in (equity, spiked)
    )
    same = [a == b for a, b in zip(one.of(Rebalance), two.of(Rebalance), strict=True)]
    assert (same[0], same[-1]) == (False, True)


@pytest.mark.parametrize(
    ("keys", "words"), [({"har_window": 30}, "at least `seed_days`"), ({"seed_days": 3}, "too few")]
)
def test_too_short_a_fit_is_refused(keys, words):
    with pytest.raises(BadKey, match=words):
        parse_definition(HAR | keys)


def realised(*arguments, exits=0):
    result = CliRunner().invoke(main, ["realised", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == exits, result.output
    if exits:
        return result.output
    with Path("out/realised/rates.csv").open() as file:
        return {(row["date"], row["symbol"]): float(row["value"]) for row in csv.DictReader(file)}


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    return Path("data")


# The exchange closed at 13:00 on 3 July.
TRADES = """time,symbol,price
2024-07-03T12:59:00-04:00,S,200
2024-07-03T15:00:00-04:00,S,999
2024-07-03T12:00:00-04:00,B,50
2024-07-04T12:00:00-04:00,B,999
2024-07-05T20:00:00Z,S,99
2024-07-05T09:00:00-04:00,S,999
2024-07-05T09:30:00-04:00,S,101
2024-07-05T09:44:00-04:00,S,999
2024-07-05T09:45:00-04:00,S,103
2024-07-05T09:31:00-04:00,B,49
2024-07-05T15:50:00-04:00,B,51
"""


def test_realised_figures_come_from_quarter_hours_and_the_night_with_its_actions(data):
    (data / "trades.csv").write_text(TRADES)
    (data / "actions.csv").write_text(
        "date,symbol,action,ratio,amount\n2024-07-05,S,split,2,\n2024-07-05,S,dividend,,1\n"
    )
    stock = [math.log(102 / 100), math.log(103 / 101), math.log(99 / 103)]
    bond = [math.log(49 / 50), 0, math.log(51 / 49)]
    assert realised("S", "B", "--data", data) == pytest.approx(
        {
            ("2024-07-05", "S:VOL"): 100 * 252**0.5 * math.hypot(*stock),
            ("2024-07-05", "B:VOL"): 100 * 252**0.5 * math.hypot(*bond),
            ("2024-07-05", "B:S:CORR"): np.dot(stock, bond) / math.hypot(*stock) / math.hypot(*bond),
        }
    )


def test_realised_says_what_it_lacks_and_overwrites_no_other_rates(data):
    (data / "trades.csv").write_text(TRADES)
    (data / "rates.csv").write_text("date,symbol,value\n2024-07-03,R,5\n")
    assert "Did you mean 'S'?" in realised("SS", "--data", data, exits=2)
    assert "holds other rates" in realised("S", "--data", data, "--out", data, exits=2)
    (data / "trades.csv").write_text("".join(TRADES.splitlines(keepends=True)[:2]))
    assert "two trading days in a row" in realised("S", "--data", data, exits=2)


def test_trades_become_an_index_that_finds_their_volatility(data):
    chance, price, trades, closes = random.Random(5), {"S": 100.0, "B": 50.0}, [], []
    for date in sessions("2023-07-05", 90):
        for time in pd.date_range(f"{date} 09:30", periods=27, freq="15min", tz="America/New_York"):
            for symbol, volatility in (("S", 0.2), ("B", 0.06)):
                price[symbol] *= math.exp(chance.gauss(0, volatility / (252 * 27) ** 0.5))
                trades.append(f"{time.isoformat()},{symbol},{price[symbol]}\n")
        closes += [f"{date},{symbol},{close}\n" for symbol, close in price.items()]
    (data / "trades.csv").write_text(f"time,symbol,price\n{''.join(trades)}")
    (data / "prices.csv").write_text(f"date,symbol,close\n{''.join(closes)}")
    (data / "rates.csv").write_text("date,symbol,value\n2023-07-05,R,5\n")
    realised("S", "B", "--data", data)
    signals = closebell.run(HAR, [data, "out/realised"]).events[-1]["signals"]
    assert (signals["equity_volatility"], signals["bond_volatility"]) == pytest.approx((0.2, 0.06), rel=0.1)


def test_real_trades_give_what_pandas_resampling_gives(shared, data):
    found = realised("AAPL", "MSFT", "--data", shared / "data/intraday")
    trades = pd.read_csv(shared / "data/intraday/trades.csv.gz", parse_dates=["time"])
    apple = trades[trades.symbol == "AAPL"].set_index("time").price
    marks = apple.resample("15min", closed="right", label="right").last().dropna()
    squares = np.log(marks).diff() ** 2
    expected = (100 * np.sqrt(252 * squares.groupby(squares.index.date).sum()))[1:]
    assert len(expected) == 4
    assert [found[str(date), "AAPL:VOL"] for date in expected.index] == pytest.approx(list(expected))
