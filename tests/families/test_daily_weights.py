"""Each family's weights and lags, on paths whose volatility can be written down."""

import math

import pytest

from closebell.messages.events import Rebalance
from closebell.messages.records import Rate
from tests.desk import Desk, prices, rates, sessions


def path(log_returns):
    closes = [100.0]
    for value in log_returns:
        closes.append(closes[-1] * math.exp(value))
    return closes


def zigzag(size, count):
    return [size * (-1) ** step for step in range(count)]


def growth(desk, dates, number):
    levels = desk.levels("X")
    return levels[dates[number]] / levels[dates[number - 1]]


def test_a_blend_starts_on_day_25_with_the_weight_announced_the_day_before_it_applies():
    dates = sessions("2024-01-02", 26)
    stock = path([*zigzag(0.01, 24), math.log(1.10)])
    desk = Desk({"id": "X", "family": "vol-blend", "stock": "A", "bond": "B"})
    desk.deliver([*prices("A", dates, stock), *prices("B", dates, [50] * 25 + [51])])
    weight = 0.0625 / (0.01 * math.sqrt(252 * 20 / 19))
    first = desk.of(Rebalance)[0]
    assert (first.date, first.effective) == (dates[24], dates[25])
    assert first.weights == pytest.approx({"A": weight, "B": 1 - weight})
    assert desk.levels("X") == pytest.approx({dates[24]: 1000, dates[25]: 1000 * (1.02 + 0.08 * weight)})


def test_a_blend_keeps_the_highest_of_five_volatilities():
    dates = sessions("2024-01-02", 60)
    stock = path([*[0.0] * 29, 0.1, *[0.0] * 29])
    desk = Desk({"id": "X", "family": "vol-blend", "stock": "A", "bond": "B"})
    desk.deliver([*prices("A", dates, stock), *prices("B", dates, [50] * 60)])
    cut = [event for event in desk.of(Rebalance) if event.weights["A"] < 1]
    # One jump stays in the window for 20 closes, and in the maximum for 4 more.
    assert [event.date for event in cut] == dates[30:54]
    assert [event.weights["A"] for event in cut] == pytest.approx([0.0625 / (0.1 * math.sqrt(252 / 20))] * 24)


@pytest.mark.parametrize(("returns", "cash_weight"), [("total", 1), ("excess", 0), ("unfunded", None)])
def test_risk_control_returns(returns, cash_weight):
    dates = sessions("2024-01-03", 64)
    assert (dates[63] - dates[62]).days == 1
    desk = Desk(
        {
            "id": "X",
            "family": "risk-control",
            "underlying": "A",
            "rate": "R",
            "target": 0.1,
            "returns": returns,
        }
    )
    desk.deliver([*prices("A", dates, path([*zigzag(0.01, 62), math.log(1.05)])), Rate(dates[0], "R", 3.6)])
    leverage = 0.1 / (0.01 * math.sqrt(252))
    cash = 0 if cash_weight is None else (cash_weight - leverage) * 0.0001
    assert desk.levels("X") == pytest.approx(
        {dates[62]: 1000, dates[63]: 1000 * (1 + 0.05 * leverage + cash)}
    )


def test_a_days_return_under_risk_control_uses_the_volatility_of_three_days_before():
    dates = sessions("2024-01-02", 75)
    log_returns = [*[0.001] * 69, 0.2, *[0.001] * 4]
    desk = Desk(
        {"id": "X", "family": "risk-control", "underlying": "A", "target": 0.1, "returns": "unfunded"}
    )
    desk.deliver(prices("A", dates, path(log_returns)))
    # The jump is day 70's, and the faster decay gives the higher variance.
    leverage = 0.1 / math.sqrt(252 * (0.94 * 0.001**2 + 0.06 * 0.2**2))
    assert growth(desk, dates, 72) == pytest.approx(math.exp(0.001), rel=1e-12)
    assert growth(desk, dates, 73) == pytest.approx(1 + leverage * math.expm1(0.001), rel=1e-12)


BALANCED = {"id": "X", "family": "balanced", "equity": "A", "bond": "B", "rate": "R"}
SUPPLIED = BALANCED | {"risk": "supplied", "equity_vol": "VA", "bond_vol": "VB", "correlation": "C"}


def supplied(dates, equity_vols, bond_vol, correlation):
    constants = [Rate(dates[0], *pair) for pair in (("VB", bond_vol), ("C", correlation), ("R", 3.6))]
    return [*rates("VA", dates, equity_vols), *constants]


def test_balanced_with_supplied_risk_earns_the_weights_of_two_closes_before():
    dates = sessions("2024-03-05", 3)
    records = [*prices("A", dates, [100, 100, 102]), *prices("B", dates, [50, 50, 49.5])]
    desk = Desk(SUPPLIED).deliver([*records, *supplied(dates, [20, 40, 80], 4.0, -0.5)])
    # Weights 1/4 and 3/4. Variance 0.05² + 0.03² - 0.05 × 0.03 = 0.0019.
    leverage = 0.0425 / math.sqrt(0.0019)
    change = leverage * (0.25 * (0.02 - 0.0001) + 0.75 * (-0.01 - 0.0001)) - 0.005 / 360
    assert desk.levels("X") == pytest.approx({dates[1]: 1000, dates[2]: 1000 * (1 + change)}, rel=1e-13)
    first = desk.of(Rebalance)[0]
    assert (first.date, first.effective) == (dates[0], dates[2])
    assert first.weights == pytest.approx({"A": leverage / 4, "B": leverage * 3 / 4})


@pytest.mark.parametrize(
    ("equity_vol", "bond_vol", "correlation", "weights"),
    [(0, 0.0, 0.0, [1.5, 0]), (10, 10.0, -1.0, [0.75, 0.75])],
)
def test_balanced_with_no_risk_takes_the_capped_leverage(equity_vol, bond_vol, correlation, weights):
    dates = sessions("2024-03-05", 1)
    records = [*prices("A", dates, [100]), *prices("B", dates, [50])]
    desk = Desk(SUPPLIED).deliver([*records, *supplied(dates, [equity_vol], bond_vol, correlation)])
    assert list(desk.of(Rebalance)[0].weights.values()) == weights


def test_a_correlation_in_percent_halts_the_index():
    dates = sessions("2024-03-05", 1)
    desk = Desk(SUPPLIED).deliver(
        [*prices("A", dates, [100]), *prices("B", dates, [50]), *supplied(dates, [20], 4.0, 35.0)]
    )
    assert "the correlation is 35.0" in desk.alerts("halted")[0].message


def test_balanced_with_the_ewma_stand_in():
    dates = sessions("2024-01-02", 62)
    records = [*prices("A", dates, path(zigzag(0.01, 61))), *prices("B", dates, path(zigzag(0.002, 61)))]
    desk = Desk(BALANCED).deliver([*records, Rate(dates[0], "R", 0.0)])
    # The two move as one, so their volatilities add.
    equity = 0.05 / (0.01 * math.sqrt(252))
    leverage = 0.0425 / (0.05 + (1 - equity) * 0.002 * math.sqrt(252))
    first = desk.of(Rebalance)[0]
    assert first.date == dates[60]
    assert first.weights == pytest.approx({"A": leverage * equity, "B": leverage * (1 - equity)})
    assert desk.levels("X") == {dates[61]: 1000.0}
