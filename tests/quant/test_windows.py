import math
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from closebell.quant.performance import Performance
from closebell.quant.windows import Ewma, annual_volatility, capped_weight, push
from tests.desk import day


@given(st.lists(st.floats(-0.2, 0.2), min_size=2, max_size=90))
def test_volatility_agrees_with_exact_arithmetic(returns):
    expected = statistics.stdev(returns) * math.sqrt(252)
    assert annual_volatility(tuple(returns)) == pytest.approx(expected, rel=1e-12, abs=1e-15)


def test_equal_returns_have_exactly_no_volatility():
    assert annual_volatility((0.1,) * 3) == 0.0
    assert capped_weight(0.05, 0.0, 1.5) == 1.5


def test_a_window_keeps_its_newest_values():
    assert push((1.0,), 2.0, 2) == (1.0, 2.0)
    assert push((1.0, 2.0), 3.0, 2) == (2.0, 3.0)


def test_ewma_starts_from_a_weighted_mean_and_then_recurses():
    ewma = Ewma()
    # (0.25 × 7 + 0.5 × 14 + 21) / 1.75 = 17, then (17 + 3) / 2.
    assert [ewma.add(x, 0.5, 3) for x in (7.0, 14.0, 21.0, 3.0)] == [None, None, 17.0, 10.0]


def test_performance_by_hand():
    performance = Performance(day("2020-01-01"), 100.0)
    performance.extend(day("2021-01-01"), [120.0, 90.0])
    performance.extend(day("2024-01-01"), [146.41])
    assert performance.total_return == pytest.approx(0.4641)
    assert performance.annual_return == pytest.approx(0.10)
    assert performance.drawdown == pytest.approx(-0.25)
    logs = [math.log(1.2), math.log(0.75), math.log(146.41 / 90)]
    assert performance.volatility == pytest.approx(statistics.stdev(logs) * math.sqrt(252))
