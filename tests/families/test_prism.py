"""PRISM's multiplier tables, row by row, each reached from prices and rates."""

import math
import statistics

import pytest

from closebell.families.prism.signals import rank_with_cash
from closebell.messages.events import Rebalance
from tests.desk import Desk, prices, rates, sessions

PRISM = {
    "id": "X",
    "family": "prism",
    "equity": "EQ",
    "commodity": "CO",
    "bond": "FI",
    "rate": "R",
    "ten_year": "10Y",
    "three_month": "3M",
    "forward_pe": "PE",
}
COUNT = 205


def trend(drift, count=COUNT, wobble=0.002):
    return [100 * math.exp(drift * day + wobble * (day % 2)) for day in range(count)]


RISING, FALLING, COLLAPSING = trend(0.001), trend(-0.001), trend(-0.003)
# Above its level of 200 days ago, but below its average.
ROLLED_OVER = [100 + min(day, 100) - 0.8 * max(0, day - 100) + day % 2 / 10 for day in range(COUNT)]


def run(equity=RISING, bond=RISING, commodity=FALLING, ten_year=4.0, three_month=3.0, pe=20.0, count=COUNT):
    dates = sessions("2020-01-02", count)
    figures = {"R": 0.0, "10Y": ten_year, "3M": three_month, "PE": pe}
    records = [*prices("EQ", dates, equity), *prices("FI", dates, bond), *prices("CO", dates, commodity)]
    for symbol, values in figures.items():
        records += rates(symbol, dates, values if isinstance(values, list) else [values] * count)
    return Desk(PRISM).deliver(records), dates


def first_weights(**market):
    desk, dates = run(**market)
    (event,) = desk.of(Rebalance)
    assert event.date == dates[204]
    return event


def spike(on, value, elsewhere):
    """A rate that has `value` only so many days before the last."""
    return [value if day == COUNT - 1 - on else elsewhere for day in range(COUNT)]


@pytest.mark.parametrize(
    ("market", "expected"),
    [
        pytest.param({"equity": COLLAPSING}, 5, id="1: ranked last"),
        pytest.param({"pe": 26.0}, 5, id="2: the ten-year yields more than earnings"),
        pytest.param({}, 1, id="3: cheap and rising"),
        pytest.param({"pe": 25.0}, 1, id="3: the two yields are equal"),
        pytest.param({"ten_year": 4.1, "pe": 100 / 4.1}, 1, id="3: equal but for binary error"),
        pytest.param({"equity": ROLLED_OVER}, 5, id="4: cheap but falling"),
        pytest.param({"three_month": 4.5}, 5, id="5: the curve was inverted"),
        pytest.param({"three_month": 4.0}, 5, id="5: the curve was flat"),
        pytest.param({"ten_year": [3.1, 2.7, 3.2] * 68 + [3.0]}, 5, id="5: flat but for binary error"),
        pytest.param({"three_month": spike(120, 70.0, 3.0)}, 5, id="5: the curve's window ends at t-120"),
        pytest.param({"three_month": spike(179, 70.0, 3.0)}, 5, id="5: the curve's window starts at t-179"),
        pytest.param({"three_month": spike(119, 70.0, 3.0)}, 1, id="3: t-119 is too recent"),
        pytest.param({"three_month": spike(180, 70.0, 3.0)}, 1, id="3: t-180 is too old"),
    ],
)
def test_equity_multiplier(market, expected):
    assert first_weights(**market).signals["equity_multiplier"] == expected


def test_ranking_last_raises_the_equity_multiplier_even_in_an_uptrend():
    recovering = [200 - 10 * min(day, 12) + 0.1 * day for day in range(COUNT)]
    signals = first_weights(equity=recovering).signals
    assert (signals["equity_position"], signals["equity_rank"], signals["equity_multiplier"]) == (1, 4, 5)


@pytest.mark.parametrize(
    ("market", "expected"),
    [
        pytest.param({"bond": COLLAPSING}, 10, id="1: ranked last"),
        pytest.param({"bond": [*COLLAPSING[:-1], 99.0]}, 1, id="3: last on only four of five days"),
        pytest.param({"ten_year": 1.99, "three_month": 1.0}, 10, id="2: yields average under 2%"),
        pytest.param({"ten_year": spike(19, 1.0, 2.0), "three_month": 1.0}, 10, id="2: the average has t-19"),
        pytest.param({"ten_year": spike(20, 1.0, 2.0), "three_month": 1.0}, 1, id="3: but not t-20"),
        pytest.param({"ten_year": [1.7, 2.3] * 102 + [1.7], "three_month": 1.0}, 1, id="3: 2% on average"),
        pytest.param({"three_month": spike(0, 4.5, 3.0)}, 1, id="3: rising, though the curve is inverted"),
        pytest.param({"bond": ROLLED_OVER}, 1, id="3: falling, but the curve is not inverted"),
        pytest.param(
            {"bond": ROLLED_OVER, "three_month": spike(0, 4.0, 3.0)}, 1, id="3: falling, flat curve"
        ),
        pytest.param(
            {"bond": ROLLED_OVER, "three_month": spike(0, 4.5, 3.0)}, 10, id="4: falling and inverted"
        ),
    ],
)
def test_bond_multiplier(market, expected):
    assert first_weights(**market).signals["bond_multiplier"] == expected


def test_ties_share_the_better_rank_and_cash_takes_part():
    assert rank_with_cash([0.1, 0.1, -0.2]) == [1, 1, 4]
    assert rank_with_cash([0.0, -0.1, 1e-16]) == [1, 4, 1]


def volatility(closes):
    return statistics.stdev(
        after / before - 1 for before, after in zip(closes[-91:], closes[-90:], strict=False)
    )


def test_weights_are_inverse_to_scaled_volatility_with_a_leading_commodity():
    commodity, bond = trend(0.003, wobble=0.01), trend(0.001, wobble=0.001)
    inverses = {
        "EQ": 1 / (5 * volatility(RISING)),
        "FI": 1 / volatility(bond),
        "CO": 1 / volatility(commodity),
    }
    expected = {symbol: inverse / sum(inverses.values()) for symbol, inverse in inverses.items()}
    assert first_weights(bond=bond, commodity=commodity, pe=30.0).weights == pytest.approx(expected)


@pytest.mark.parametrize("commodity", [trend(0.0005), [3 * close - 200 for close in ROLLED_OVER]])
def test_the_commodity_needs_both_first_rank_and_an_uptrend(commodity):
    event = first_weights(commodity=commodity)
    assert [event.signals["commodity_rank"] == 1, event.signals["commodity_position"] == 1].count(True) == 1
    assert event.weights["CO"] == 0


def test_a_flat_asset_takes_nearly_all_and_nothing_is_infinite():
    assert first_weights(bond=[100.0] * COUNT).weights["FI"] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("ten_year", "scale"), [(1.5, 0.75), (2.5, 1.0)])
def test_the_first_level_is_on_day_268_and_both_multipliers_raised_scale_the_return(ten_year, scale):
    rising = trend(0.001, 269)
    desk, dates = run(rising, rising, trend(-0.001, 269), ten_year=ten_year, three_month=3.0, count=269)
    # Equity and bond are one path, calm enough to leave K at 1.
    change = scale * (rising[268] / rising[267] - 1)
    assert desk.levels("X") == pytest.approx({dates[267]: 1000, dates[268]: 1000 * (1 + change)}, rel=1e-13)
